"""The result of `design`: the run sheet, its summary and its saved form."""

import html
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from doeframe.core import FloatArray, IndexArray, Status, counted
from doeframe.core.results import Result, describe_bound

# A summary shows this many runs and terms; the sheet and the JSON have them all.
_MOST_SHOWN = 200
_WIDTH = 100


@dataclass(frozen=True, eq=False, repr=False)
class Design(Result):
    """The runs of an experiment, with their certificate.

    Attributes
    ----------
    runs : one row for each run, in the order to make them and in real units. The columns are
        `block` or `whole_plot` if there are any, the factors, the other columns of the existing
        runs and of a table of candidates, and `weight` in an approximate design.
    factors : each factor's name, with its kind and settings in words.
    terms : the columns of the model.
    value : the criterion's value of exactly these runs.
    efficiency_bound : a lower bound on `value` over the best value among `candidates`, or None.
    candidates : in words, the settings that the bound covers.
    weights : each point's share of the runs, in an approximate design.
    groups : the block or whole plot of each run, counted from 1.
    existing : how many of the first runs were already made.
    notes : what was decided for the user, and what limits the result.
    seed, version, spec : what makes the design again; `design(result.spec)` does so.
    """

    runs: pd.DataFrame
    factors: dict[str, str]
    terms: tuple[str, ...]
    criterion: str
    value: float
    efficiency_bound: float | None
    status: Status
    candidates: str
    weights: FloatArray | None
    groups: IndexArray | None
    existing: int
    notes: tuple[str, ...]
    seed: int
    version: str
    spec: dict[str, Any]

    def sheet(self) -> pd.DataFrame:
        """The run sheet: `runs`, numbered, with an empty column for the response."""
        sheet = self.runs.copy()
        if "run" not in sheet:
            sheet.insert(0, "run", range(1, len(sheet) + 1))
        if self.weights is None and "response" not in sheet:
            sheet["response"] = None
        return sheet

    def __repr__(self) -> str:
        return ""
