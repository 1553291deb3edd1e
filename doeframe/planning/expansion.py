"""The result of `expand`: settings with their regressors."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

from doeframe.core import FloatArray, counted, listed
from doeframe.core.results import FORMAT, Result
from doeframe.core.wording import aligned, prose
from doeframe.tables import cell_text
from doeframe.tables.table import json_cell

# A summary shows this many rows of each table, and the columns that fit in this many characters.
_SHOWN_ROWS, _SHOWN_WIDTH = 6, 94


@dataclass(frozen=True, eq=False, repr=False)
class Expansion(Result):
    """Settings and their regressors, row for row. As an array, it is its `regressors`.

    Attributes
    ----------
    settings : the factors in real units, then any other columns of a table of candidates.
    regressors : shape (n, m), or (n, r, m) for runs of rank r; coded as `design` codes them.
    terms : the names of the m columns.
    source : in words, which rows these are.
    notes : what to know before using the regressors.
    """

    settings: pd.DataFrame
    regressors: FloatArray
    terms: tuple[str, ...]
    source: str
    notes: tuple[str, ...]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.regressors, dtype=dtype, copy=copy)

    def to_frame(self) -> pd.DataFrame:
        """The regressors with the terms as column names, and the index of `settings`.

        A run of rank r has r rows.
        """
        rows = self.regressors.reshape(-1, len(self.terms))
        index = self.settings.index.repeat(len(rows) // max(len(self.settings), 1))
        return pd.DataFrame(
            rows,
            self.settings.index if self.regressors.ndim == 2 else index,
            list(self.terms),
            copy=True,
        )

    def to_dict(self) -> dict[str, Any]:
        """The fields in JSON's types. `settings` has a mapping for each row."""
        names = [str(name) for name in self.settings.columns]
        rows = self.settings.itertuples(index=False, name=None)
        return {
            "format": FORMAT,
            "settings": [dict(zip(names, map(json_cell, row), strict=True)) for row in rows],
            "regressors": self.regressors.tolist(),
            "terms": list(self.terms),
            "source": self.source,
            "notes": list(self.notes),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """The expansion that `to_dict` describes."""
        settings, terms = pd.DataFrame(saved["settings"]), tuple(saved["terms"])
        regressors = np.array(saved["regressors"], dtype=float)
        ends = regressors.shape[:: max(regressors.ndim - 1, 1)]
        if (
            regressors.ndim > 3
            or ends != (len(settings), len(terms))
            or not np.isfinite(regressors).all()
        ):
            raise ValueError("its regressors are not a number for each setting and term")
        return cls(settings, regressors, terms, str(saved["source"]), tuple(saved["notes"]))

    def __repr__(self) -> str:
        rows = self.regressors.reshape(-1, len(self.terms))
        first = self.settings.iloc[:_SHOWN_ROWS].itertuples(index=False, name=None)
        settings = [list(map(cell_text, row)) for row in first]
        regressors = [[f"{x:.4g}" for x in row] for row in rows[:_SHOWN_ROWS]]
        sections = [
            prose([f"Regressors of {self.source}."]),
            prose([f"{counted(len(self.terms), 'term')}: {listed(self.terms, most=60)}"]),
            self._preview(
                "Settings",
                list(map(str, self.settings.columns)),
                settings,
                (len(self.settings), len(self.settings.columns)),
            ),
            self._preview("Regressors", list(self.terms), regressors, self.regressors.shape),
            prose(self.notes),
        ]
        return "\n\n".join(filter(None, sections))

    def _preview(
        self, title: str, head: list[str], rows: list[list[str]], shape: tuple[int, ...]
    ) -> str:
        """The top left corner of a table, under its whole size."""
        table = [["", *head], *([str(number), *row] for number, row in enumerate(rows))]
        ends = np.cumsum([max(map(len, column)) + 2 for column in zip(*table, strict=True)])
        if (fitting := max(2, int(np.sum(ends <= _SHOWN_WIDTH)))) < len(ends):
            table = [[*row[:fitting], "..."] for row in table]
        lines = aligned(table)
        if math.prod(shape[:-1]) > len(rows):
            lines += "\n..."
        size = " × ".join(f"{length:,}" for length in shape)
        return f"{title}, {size}\n{textwrap.indent(lines, '  ')}"
