"""Reading someone's table as runs of an experiment: its settings, groups and weights."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from doeframe.core import FloatArray, IndexArray, InputError, counted, listed
from doeframe.core.wording import plural
from doeframe.experiment import Experiment
from doeframe.experiment.doubts import looks_coded, unusable_runs
from doeframe.experiment.layout.arrangement import groups_by
from doeframe.experiment.layout.labels import (
    after_existing,
    column_named,
    group_column,
    label_column,
    layout_labels,
    table_labels,
)
from doeframe.experiment.layout.sheet import Labels
from doeframe.experiment.repeats import identities
from doeframe.experiment.settings import require_near
from doeframe.scoring.scored_runs import ScoredRuns
from doeframe.tables import Table

# What doeframe and other tools call these columns, without case, spaces or marks.
_WEIGHTS = ("weight", "weights", "proportion")
_COUNTS = ("rep", "reps", "replicates", "count")

# Printed weights are rounded. A column further than this from a sum of 1 is something weighed.
_WEIGHT_SLACK = 0.02


@dataclass
class GivenRuns:
    """One table being read. `notes` gathers what had to be assumed."""

    experiment: Experiment
    table: Table
    coded: bool = False
    notes: list[str] = field(default_factory=list)

    def scored(self) -> ScoredRuns:
        settings, weights, numbers = self._settings(), self._weights(), self._numbers()
        if column := self._column(_COUNTS):  # as often a label as a number of runs
            self.notes.append(f"The column {column!r} is not counted: each row is one run.")
        self.notes += unusable_runs(self.experiment, self.table)
        made = self.experiment.existing
        if made is None or weights is not None:
            return ScoredRuns(
                self.experiment, settings, 0, self._labels(settings, 0), weights, numbers
            )
        count = len(made.settings)
        order = self._made_first(made.settings, settings)
        if order is not None:
            self.table = self.table.take(order)
            # With no new run there is nothing to bound but the table as a design of its own.
            existing = count if count < len(settings) else 0
            labels = self._labels(settings[order], count)
            return ScoredRuns(
                self.experiment, settings[order], existing, labels, None, numbers[order]
            )
        self.notes.append(
            f"The table's runs are scored as an addition to the spec's "
            f"{counted(count, 'existing run')}."
            if len(settings) == self.experiment.spec.runs
            else f"The table does not hold the spec's {counted(count, 'existing run')}, "
            "so its runs are scored as an addition to them."
        )
        labels = after_existing(self.experiment, self._labels(settings, 0))
        settings, numbers = np.vstack([made.settings, settings]), np.pad(numbers, (count, 0))
        return ScoredRuns(self.experiment, settings, count, labels, None, numbers)

    def _settings(self) -> FloatArray:
        numeric = [factor.name for factor in self.experiment.factors if not factor.categories]
        table = self.table.with_signs_read(numeric) if self.coded else self.table
        settings = self.experiment.encode(table).copy()
        scaled = [
            (factor, column)
            for factor, column in zip(self.experiment.factors, settings.T, strict=True)
            if not factor.categories
        ]
        if self.coded:
            for factor, column in scaled:
                ends = (1 - column) / 2 * factor.low + (1 + column) / 2 * factor.high
                column[:] = ends if factor.mixture_total is None else column * factor.mixture_total
        elif looks_coded(self.experiment.factors, settings):
            self.notes.append(
                "The settings were read in real units. If they are coded, say so with --coded "
                "(coded=True in Python)."
            )
        require_near(self.table, self.experiment.factors, settings)
        try:
            self.experiment.regressors(settings)
        except InputError as error:
            raise InputError(f"In {self.table.name}: {error}") from None
        return settings

    def _column(self, names: tuple[str, ...]) -> str | None:
        """The column with one of these meanings. A label of the layout has none."""
        column, layout = (
            column_named(self.experiment.factors, self.table, names),
            self.experiment.spec.layout,
        )
        return None if column and layout and layout.rows.table.find(column) else column

    def _numbers(self) -> IndexArray:
        """The table's own run numbers, if it has usable ones."""
        column = column_named(self.experiment.factors, self.table, ("run", "runorder"))
        texts = set() if column is None else set(self.table.texts(column))
        if column and len(texts) == len(self.table) and all(map(_is_count, texts)):
            return self.table.texts(column).astype(np.intp)
        return np.arange(len(self.table)) + 1

    def _weights(self) -> FloatArray | None:
        column = self._column(_WEIGHTS)
        if column is None:
            return None
        if self.experiment.spec.runs != "approximate":
            try:
                total = self.table.numbers(column).sum()
            except InputError:
                return None
            if abs(total - 1) > _WEIGHT_SLACK:
                self.notes.append(
                    f"The column {column!r} does not sum to 1, so it weights nothing."
                )
                return None
        weights = self.table.numbers(column)
        if weights.min() < 0 or weights.max() == 0:
            place = self.table.place(int(weights.argmin()), column)
            raise InputError(f"{place}: weights must be 0 or more, and not all 0.")
        spec = self.experiment.spec
        if self.experiment.existing or spec.layout or any(r.kind == "gap" for r in spec.rules):
            raise InputError(
                f"{self.table.name} has weights, which cannot be scored with existing runs, "
                f"groups, a layout or gaps. Give one row for each run, without the column "
                f"{column!r}."
            )
        if self.experiment.possible or self.experiment.spec.center_points:
            raise InputError(
                f"{self.table.name} has weights, but `possible` and `center_points` need a number "
                f"of runs. Give one row for each run, without the column {column!r}."
            )
        self.notes.append(f"The column {column!r} gives each point's share of the runs.")
        return weights / float(weights.sum())

    def _made_first(self, made: FloatArray, settings: FloatArray) -> IndexArray | None:
        """The table's rows with the existing runs first, or None if it holds only new runs."""
        wanted, rows = identities(self.experiment, made, settings)
        spec, existing = self.experiment.spec, self.experiment.existing
        if existing and spec.layout and not spec.layout.is_shorthand:  # they keep their labels
            before = table_labels(self.experiment, existing.table, made)
            own = table_labels(self.experiment, self.table, settings)
            both = [name for name in own if self.table.find(name) and existing.table.find(name)]
            keys = {name: np.append(before[name], own[name]) for name in both}
            keys[""] = np.append(wanted, rows)
            wanted, rows = np.split(groups_by(keys, list(keys), len(keys[""])), [len(made)])
        is_same = np.array_equal(np.sort(rows), np.sort(wanted))
        if len(rows) == spec.runs and not (is_same or spec.at_most):
            return None  # new runs may well repeat the existing ones
        free = np.ones(len(rows), dtype=bool)
        first = np.empty(len(wanted), dtype=np.intp)
        for runs, preferred in self._likely_places(wanted, rows):
            for run in runs:
                places = preferred[free[preferred] & (rows[preferred] == wanted[run])]
                if len(places) == 0:
                    return None
                first[run], free[places[0]] = places[0], False
        return np.concatenate([first, np.flatnonzero(free)])

    def _likely_places(
        self, wanted: IndexArray, rows: IndexArray
    ) -> Iterator[tuple[IndexArray, IndexArray]]:
        """Each group of existing runs, with the table's rows in the order to look for them.

        Equal settings can stand in several groups. A group of the table that holds just those runs
        comes first, so the order of the rows does not decide.
        """
        experiment, named = self.experiment, self.experiment.spec.named_columns
        columns = list(filter(None, (label_column(experiment, self.table, name) for name in named)))
        if not columns:
            yield np.arange(len(wanted)), np.argsort(self._numbers(), kind="stable")
            return
        before = {name: texts[: len(wanted)] for name, texts in self._spec_labels().items()}
        made = groups_by(before, named, len(wanted))
        texts = [" ".join(cells) for cells in zip(*map(self.table.texts, columns), strict=True)]
        names = sorted(set(texts), key=lambda text: (len(text), text))
        ranks = np.array([*map({name: rank for rank, name in enumerate(names)}.get, texts)])
        contents = [sorted(rows[ranks == rank]) for rank in range(len(names))]
        for group in np.unique(made):
            runs = np.flatnonzero(made == group)
            own = contents.index(sorted(wanted[runs])) if sorted(wanted[runs]) in contents else -1
            if own >= 0:
                contents[own] = []
            yield runs, np.lexsort((ranks, ranks != own))

    def _labels(self, settings: FloatArray, made: int) -> Labels:
        """The labels of the table's rows, of which the first `made` are existing runs."""
        experiment, table, layout = self.experiment, self.table, self.experiment.spec.layout
        if layout is None:
            if column := group_column(experiment, table):
                self.notes.append(
                    f"The column {column!r} is not counted: the spec has no blocks or whole_plots."
                )
            return {}
        labels, own = dict(table_labels(experiment, table, settings)), self._spec_labels()
        for name in labels:
            if column := label_column(experiment, table, name):
                missing = labels[name] == ""
                missing[: 0 if layout.is_shorthand else made] = False
                table.refuse_missing(missing[:, None], [column], "Every run needs its group.")
            elif name in layout.label_columns:
                if len(layout) != len(table) - made:
                    places = f"{name}s hold" if layout.is_shorthand else "layout holds"
                    raise InputError(
                        f"{table.name} has {counted(len(table) - made, 'new run')}, but the "
                        f"spec's {places} {len(layout)}. Add a column {name!r} to the table."
                    )
                labels[name] = own[name][-len(table) :]
                sizes = np.bincount(groups_by(layout_labels(experiment), [name], len(layout)))
                self.notes.append(
                    f"The table has no column {name!r}, so its rows were taken in order, "
                    + (
                        f"in groups of {listed(sizes)}."
                        if layout.is_shorthand
                        else "as the layout's."
                    )
                )
        for stratum in experiment.spec.strata:
            wanted = np.bincount(groups_by(layout_labels(experiment), stratum.by, len(layout)))
            found = np.bincount(groups_by(labels, stratum.by, len(table))[made:])
            if found.any() and sorted(found[found > 0]) != sorted(wanted):
                self.notes.append(
                    f"The table's groups of {listed(found[found > 0])} runs count, not the "
                    f"spec's {plural(stratum.noun)}."
                )
        return labels

    def _spec_labels(self) -> Labels:
        """Of the existing runs and the layout's rows, as `design` takes them."""
        return after_existing(self.experiment, layout_labels(self.experiment))


def _is_count(text: str) -> bool:
    return bool(re.fullmatch(r"[1-9][0-9]{0,8}", text))
