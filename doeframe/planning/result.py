"""The result of `design`: the run sheet, its summary and its saved form."""

import html
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain, takewhile
from typing import Any, Self

import numpy as np
import pandas as pd

from doeframe.core import Clock, Factor, FloatArray, IndexArray, Status, counted, listed
from doeframe.core.results import (
    CriterionName,
    Result,
    describe_bound,
    describe_coverage,
    efficiency,
)
from doeframe.core.wording import aligned, prose
from doeframe.experiment import load_experiment
from doeframe.experiment.layout.labels import after_existing, table_labels
from doeframe.experiment.scenarios.words import model_in_words
from doeframe.planning.spaces import Ceiling
from doeframe.scoring.scored_runs import ScoredRuns
from doeframe.scoring.summary import conditions, efficiency_lines, titled
from doeframe.scoring.verdict import listed_only
from doeframe.tables import cell_text, fold, read_table
from doeframe.tables.table import free_name, json_cell
from doeframe.version import __version__

# A summary shows this many runs and terms; the sheet and the JSON have them all.
_MOST_SHOWN = 200

IN_TIME_ORDER = "are listed in its order, not at random."


@dataclass(frozen=True, eq=False, repr=False)
class Design(Result):
    """The runs of an experiment, with their certificate.

    Attributes
    ----------
    runs : one row for each run, in the order to make them and in real units. The columns are
        the layout's labels (or `block` or `whole_plot`), the factors, the other columns of the
        existing runs and of a table of candidates, and `weight` in an approximate design.
        A choice design has a row for each alternative, labelled by `set` and `alternative`;
        `weights`, `groups` and `existing` go by those rows.
    factors : each factor's name, with its kind and settings in words.
    terms : the columns of the model.
    formula : a formula that gives those terms, if the model is a keyword or a formula.
    value : the criterion's value of exactly these runs.
    efficiency_bound : a lower bound on `value` over the best value among `candidates`, or None.
    candidates : in words, the settings that the bound covers.
    weights : each point's share of the runs, in an approximate design.
    groups : the block or whole plot of each run, or its group in the first grouping, from 1.
    existing : how many of the first runs were already made.
    notes : what was decided for the user, and what limits the result.
    seed, version, spec : what makes the design again; `design(result.spec)` does so.
    scenarios : under a prior or with rivals, the efficiency in some cases against their own best.
    responses : the names of what a run measures, if the model gives any.
    """

    runs: pd.DataFrame
    factors: dict[str, str]
    terms: tuple[str, ...]
    formula: str | None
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
    scenarios: dict[str, float] = field(default_factory=dict, kw_only=True)
    responses: tuple[str, ...] = field(default=(), kw_only=True)
    _dual: FloatArray | None = field(default=None, kw_only=True)
    _known_scored: ScoredRuns | None = field(default=None, kw_only=True)

    @property
    def _scored(self) -> ScoredRuns:
        """The runs under their experiment, for diagnostics. A saved design reads its spec again."""
        if self._known_scored is not None:
            return self._known_scored
        experiment = load_experiment(self.spec)
        if experiment.has_choices:
            from doeframe.scoring.choices.given import saved_choices

            return saved_choices(experiment, read_table(self.runs), self.existing, self.weights)
        settings = experiment.encode(self.runs)
        new = read_table(self.runs.iloc[self.existing :])
        labels = after_existing(
            experiment, table_labels(experiment, new, settings[self.existing :])
        )
        return ScoredRuns(experiment, settings, self.existing, labels, self.weights)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_known_scored": None}  # a compiled model cannot be pickled

    def sheet(self) -> pd.DataFrame:
        """The run sheet: `runs`, numbered, with an empty column for each response."""
        sheet = self.runs.copy()
        others = {fold(name): name for name in sheet.columns if name not in self.factors}
        run = free_name("run", self.factors)
        numbers: list[Any] = list(range(1, len(sheet) + 1))
        if run in others:  # the existing runs keep their numbers, as do those of a layout
            given = sheet.pop(others[run])
            made = given if given[self.existing :].notna().all() else given[: self.existing]
            last = int(np.nanmax([len(made), pd.to_numeric(made, errors="coerce").max()]))
            numbers = [*made, *range(last + 1, last + 1 + len(sheet) - len(made))]
        sheet.insert(0, run, numbers)
        names = [free_name(name, [run, *self.factors]) for name in self.responses or ["response"]]
        empty = [name for name in names if self.weights is None and fold(name) not in others]
        return sheet.join(pd.DataFrame(np.nan, sheet.index, empty))

    def to_dict(self) -> dict[str, Any]:
        """The fields in JSON's types. `runs` has the factors, and `other_columns` the rest."""
        columns = {str(name): list(map(json_cell, cells)) for name, cells in self.runs.items()}
        settings = zip(*(columns.pop(name) for name in self.factors), strict=True)
        runs = [dict(zip(self.factors, run, strict=True)) for run in settings]
        saved = super().to_dict() | {"runs": runs, "other_columns": columns}
        if "layout" in self.spec or self._alternatives:
            saved["label_columns"] = list(takewhile(columns.__contains__, map(str, self.runs)))
        return saved

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """The design that `to_dict` describes."""
        columns = {name: [run[name] for run in saved["runs"]] for name in saved["factors"]}
        others = list(saved["other_columns"].items())
        weights, groups, bound = saved["weights"], saved["groups"], saved["efficiency_bound"]
        if any(len(part) != len(saved["runs"]) for part in (weights, groups) if part is not None):
            raise ValueError("its weights or groups do not match its runs")
        leading = (
            len(saved["label_columns"]) if "label_columns" in saved else int(groups is not None)
        )
        return cls(
            runs=pd.DataFrame(dict(others[:leading]) | columns | dict(others[leading:])),
            factors=dict(saved["factors"]),
            terms=tuple(saved["terms"]),
            formula=saved["formula"],
            criterion=CriterionName.from_dict(saved),
            value=float(saved["value"]),
            efficiency_bound=None if bound is None else float(bound),
            status=Status(saved["status"]),
            candidates=str(saved["candidates"]),
            weights=None if weights is None else np.array(weights, dtype=float),
            groups=None if groups is None else np.array(groups, dtype=np.intp),
            existing=int(saved["existing"]),
            notes=tuple(saved["notes"]),
            seed=int(saved["seed"]),
            version=str(saved["version"]),
            spec=dict(saved["spec"]),
            scenarios={case: float(own) for case, own in dict(saved.get("scenarios", {})).items()},
            responses=tuple(map(str, saved.get("responses", ()))),
        )

    def __repr__(self) -> str:
        width = max(map(len, self.factors))
        factors = [f"  {name:{width}}  {words}" for name, words in self.factors.items()]
        shown = self._shown()
        table = [list(map(str, shown.columns)), *shown.to_numpy().tolist()]
        hidden = len(self._listed) - len(shown)
        terms = textwrap.indent(prose([self._model()]), "  ")
        model = [f"Model: {counted(len(self.terms), 'term')}", terms]
        sections = [
            [self._title()],
            ["Factors", *factors],
            *titled(conditions(self.spec)),
            [] if self._has_rivals else model,
            *titled(model_in_words(self.spec)),
            [prose([self._caption()]), textwrap.indent(aligned(table), "  ")],
            [f"  and {hidden:,} more, which the run sheet has"] if hidden else [],
            efficiency_lines(self.scenarios),
            [prose(self._verdict())],
        ]
        return "\n\n".join(filter(None, map("\n".join, sections)))

    def _repr_html_(self) -> str:
        factors = [f"{name}: {words}" for name, words in self.factors.items()]
        constraints, stated = (
            chain(*titled(words(self.spec))) for words in (conditions, model_in_words)
        )
        model = [] if self._has_rivals else [f"Model: {self._model()}"]
        before = [self._title(), *factors, *constraints, *model, *stated]
        after = [*efficiency_lines(self.scenarios), *self._verdict()]
        head, foot = (
            "<p>" + "<br>".join(map(html.escape, lines)) + "</p>"
            for lines in ([*before, self._caption()], after)
        )
        return head + self._shown().to_html(index=False) + foot

    @property
    def _has_rivals(self) -> bool:
        return isinstance(model := self.spec.get("model"), Mapping) and "rivals" in model

    @property
    def _alternatives(self) -> int:
        """How many a choice set has; 0 for any other model."""
        model = self.spec.get("model")
        return (
            int(model["alternatives"]) if isinstance(model, Mapping) and "utility" in model else 0
        )

    def _model(self) -> str:
        """The expanded terms; those of a formula, as a formula that gives them again."""
        terms = list(self.terms[:_MOST_SHOWN])
        if len(self.terms) > _MOST_SHOWN:
            terms.append("...")
        if self.formula is None:
            return ", ".join(terms)
        return " + ".join(terms) + ("" if "1" in self.terms else " - 1")

    def _title(self) -> str:
        count, made = (
            rows // (self._alternatives or 1) for rows in (len(self.runs), self.existing)
        )
        run, point = ("choice set",) * 2 if self._alternatives else ("run", "point")
        if self.weights is not None:
            size = f"Approximate design on {counted(count, point)}"
        elif made:
            size = f"Design of {counted(count - made, f'new {run}')}"
        else:
            size = f"Design of {counted(count, run)}"
        own = self.runs.iloc[self.existing :]
        groupings = [groups["by"] for groups in self.spec.get("groups", ())]
        if self.groups is not None and not groupings:
            size += f" in {counted(len(set(self.groups[self.existing :])), self._group_noun)}"
        elif groupings:
            counts = (
                (len(own[by].drop_duplicates()), by[-1].replace("_", " ")) for by in groupings
            )
            size += f" in {listed(counted(*count) for count in counts)}"
        size += f" after {made:,} existing" if made else ""
        return f"{size}, for the {self.criterion}-criterion"

    @property
    def _group_noun(self) -> str:
        return "whole plot" if self.spec.get("whole_plots") else "block"

    def _caption(self) -> str:
        if self._alternatives:
            order = "in random order" if self.weights is None else "with each set's share"
            order = "in the layout's order" if "layout" in self.spec else order
            size = counted(self._alternatives, "alternative")
            none = ' and "none of these"' if "opt_out" in self.spec["model"] else ""
            return f"Sets of {size}{none}, {order} (seed {self.seed})"
        if self.weights is not None:
            return f"Points, with each one's share of the runs (seed {self.seed})"
        if len(self._listed) < len(self.runs):
            return (
                "Settings, with the count of runs at each. The run sheet has them in random order "
                f"(seed {self.seed})"
            )
        which = "Existing runs, then new ones" if self.existing else "Runs,"
        order = "in random order"
        if "layout" in self.spec:
            order = "in the layout's order, randomised among rows that are alike"
        elif self.groups is not None:
            order += f" within each {self._group_noun}"
        if any(note.endswith(IN_TIME_ORDER) for note in self.notes) and "layout" not in self.spec:
            order = "in order of time"
        return f"{which} {order} (seed {self.seed})"

    @property
    def _listed(self) -> pd.DataFrame:
        """The sheet less its empty columns; if new runs repeat, each setting with its count."""
        sheet = self.sheet().dropna(axis="columns", how="all")
        runs, is_new = sheet.iloc[:, 1:], np.arange(len(sheet)) >= self.existing
        if self.weights is not None or not runs[is_new].duplicated().any():
            return sheet
        codes = [pd.factorize(runs[name], sort=name in self.factors)[0] for name in runs]
        # Existing runs keep their order, and a row each.
        places = np.minimum(np.arange(len(sheet)), self.existing)
        _, firsts, counts = np.unique(
            np.column_stack([places, *codes]), axis=0, return_index=True, return_counts=True
        )
        settings = runs.iloc[firsts].copy()
        if self.existing:
            settings.insert(0, sheet.columns[0], np.where(is_new, "new", sheet.iloc[:, 0])[firsts])
        settings.insert(settings.shape[1], "count", counts, allow_duplicates=True)
        return settings

    def _shown(self) -> pd.DataFrame:
        """The first of those rows, as text."""
        shown = self._listed[:_MOST_SHOWN].copy()
        if self.weights is not None:
            shown = shown.iloc[:, 1:-1].assign(
                **{shown.columns[-1]: self.weights[: len(shown)].round(5)}
            )
        elif self._alternatives:
            shown = shown.iloc[:, 1:]
        return shown.astype(object).map(cell_text)

    def _verdict(self) -> list[str]:
        among = listed_only(self.candidates, self.notes)
        bound = describe_bound(self.efficiency_bound, self.status, among)
        lines = [f"{self.criterion}-value {self.value:.6g}. {bound}"]
        if self.efficiency_bound is not None:
            lines.append(describe_coverage(self.candidates, self.existing))
        return [*lines, *self.notes]


def certified(
    scored: ScoredRuns, ceiling: Ceiling, clock: Clock, seed: int, asked: object, **fields: Any
) -> Design:
    """The result for these runs, where the spec's `runs` is `asked`. `fields` are the others."""
    experiment, bound = scored.experiment, efficiency(scored.bounded_value, ceiling.value)
    return Design(
        factors={factor.name: factor_in_words(factor) for factor in experiment.factors},
        terms=tuple(experiment.terms),
        formula=experiment.formula,
        criterion=scored.criterion_name,
        value=scored.value,
        efficiency_bound=bound,
        status=Status.of(bound, clock),
        candidates=ceiling.covers(experiment),
        weights=scored.weights,
        existing=scored.existing,
        seed=seed,
        version=__version__,
        spec=experiment.resolved() | {"runs": asked, "seed": seed},
        scenarios={} if scored.across is None else scored.across.efficiencies,
        responses=experiment.model.responses,
        _dual=ceiling.dual,
        _known_scored=scored,
        **fields,
    )


def factor_in_words(factor: Factor) -> str:
    """A factor's kind and settings.

    >>> factor_in_words(Factor("time", 10, 30, hard_to_change=True))
    'continuous, 10 to 30; hard to change'
    """
    ends = f"{cell_text(float(factor.low))} to {cell_text(float(factor.high))}"
    if factor.categories:
        settings = listed(factor.categories, last="or")
    elif factor.step:
        settings = f"{ends} in steps of {cell_text(float(factor.step))}"
    elif 0 < len(factor.levels) <= 12:
        settings = listed(map(cell_text, factor.levels), last="or")
    else:
        settings = f"{len(factor.levels):,} levels from {ends}" if len(factor.levels) else ends
    words = f"{factor.kind}, {settings}"
    if factor.hard_to_change:
        words += "; hard to change"
    if factor.mixture_total is not None:
        words += f"; part of a mixture that sums to {cell_text(float(factor.mixture_total))}"
    return words
