"""The candidates under a layout. Rows with the same fixed cells are of one kind, with one list."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from doeframe.core import Factor, FloatArray, IndexArray, InputError, counted
from doeframe.core.layout.effects import numbered
from doeframe.experiment import Candidates, Experiment
from doeframe.experiment.candidates.listed import (
    Fineness,
    list_candidates,
    most_candidates,
)
from doeframe.experiment.layout.arrangement import FIXED_CELLS, Arrangement
from doeframe.experiment.repeats import is_among, unused
from doeframe.experiment.scenarios.members import Stacked

# A factor that a rule reads gets up to so many levels, as that of a curve does.
_RULED_LEVELS = 401

# A longer list is searched as a grid.
_LONGEST_LIST = 100_000


@dataclass(frozen=True)
class Kinds:
    """The distinct rows of fixed `cells`, with NaN where free; and the kind of each place."""

    cells: FloatArray
    of_places: IndexArray

    @classmethod
    def of(cls, places: Arrangement) -> Self:
        numbers = numbered(np.nan_to_num(places.given, nan=np.inf))
        return cls(places.given[np.unique(numbers, return_index=True)[1]], numbers)

    def __len__(self) -> int:
        return len(self.cells)

    def filled(self, kinds: IndexArray, settings: FloatArray) -> FloatArray:
        """The settings with the fixed cells of their kinds."""
        return np.where(np.isnan(self.cells[kinds]), settings, self.cells[kinds])


@dataclass(frozen=True)
class KindList:
    """Candidates with the kind of each, and its row in a table of candidates or else −1."""

    candidates: Candidates
    kinds: IndexArray
    sources: IndexArray

    @property
    def settings(self) -> FloatArray:
        return self.candidates.settings

    def positions(self, settings: FloatArray, kinds: IndexArray) -> IndexArray:
        """Where each of these settings stands among those of its kind, or −1."""
        keys = np.column_stack([np.append(kinds, self.kinds), np.vstack([settings, self.settings])])
        own, had = np.split(numbered(keys), [len(settings)])
        places = np.full(len(keys), -1)
        places[had] = np.arange(len(had))
        return places[own]

    def including(self, settings: FloatArray, kinds: IndexArray) -> "KindList":
        """With those of these settings that their kinds lack."""
        new = np.unique(numbered(np.column_stack([kinds, settings])), return_index=True)[1]
        if len(new := new[self.positions(settings[new], kinds[new]) < 0]) == 0:
            return self
        candidates = replace(self.candidates, settings=np.vstack([self.settings, settings[new]]))
        sources = np.pad(self.sources, (0, len(new)), constant_values=-1)
        return KindList(candidates, np.append(self.kinds, kinds[new]), sources)


def listed_kinds(
    experiment: Experiment, places: Arrangement, kinds: Kinds, *, replicates: bool
) -> KindList | None:
    """The candidates of every kind; None if they are too many to list."""
    is_whole = np.asarray(~np.isnan(kinds.cells).any(axis=1))
    made = np.vstack([places.existing, kinds.cells[is_whole]])
    most = min(most_candidates(experiment.model), _LONGEST_LIST)
    if isinstance(experiment, Stacked):
        most = min(most, 6 * experiment.most_candidates)
    most //= max(1, int(np.sum(~is_whole)))
    table = experiment.candidates() if experiment.from_table else None
    if table is not None and not replicates:
        table = unused(experiment, table, made)
    lists: dict[bytes, Candidates | None] = {}
    parts, sources, known = [], [], []
    for kind, cells in enumerate(kinds.cells):
        rows = np.array([-1])
        if is_whole[kind]:
            settings = cells[None]
            if table is not None and replicates:
                rows = np.append(_matching(experiment, table.settings, cells), rows)[:1]
        elif table is not None:
            rows = _matching(experiment, table.settings, cells)
            settings = table.settings[rows]
        else:
            # Only a fixed cell that shares a constraint with a free one changes the list.
            free = set(np.flatnonzero(np.isnan(cells)).tolist())
            tied = set().union(*(c.factors for c in experiment.constraints if c.factors & free))
            key = np.where([j in tied or j in free for j in range(len(cells))], cells, 0).tobytes()
            if key not in lists:
                lists[key] = _lattice(experiment, places, cells, most, replicates=replicates)
            if (lattice := lists[key]) is None:
                return None
            known.append(lattice)
            settings = kinds.filled(np.full(len(lattice.settings), kind), lattice.settings)
            settings = settings[experiment.model.has_mean(settings)]
            if not replicates:
                settings = settings[~is_among(experiment, settings, made)]
        if len(settings) == 0:
            raise InputError(
                f"No {'row of the table of candidates' if table else 'allowed setting'} is left "
                f"for the layout's row {np.argmax(kinds.of_places == kind) + 1}."
            )
        parts.append(settings)
        sources.append(np.resize(rows, len(settings)))
    description = f"{counted(sum(map(len, parts)), 'setting')} with {FIXED_CELLS}"
    if np.isnan(kinds.cells).all():
        description = (table or known[0]).description
    complete = all(lattice.complete for lattice in known)
    return KindList(
        Candidates(
            np.vstack(parts), description, complete, None if table is None else table.others
        ),
        np.repeat(np.arange(len(kinds)), list(map(len, parts))),
        np.concatenate(sources),
    )


def _matching(experiment: Experiment, settings: FloatArray, cells: FloatArray) -> IndexArray:
    free, reach = np.isnan(cells), [1e-6 * (f.high - f.low) for f in experiment.factors]
    near = np.flatnonzero((free | np.isclose(settings, cells, 1e-6, reach)).all(axis=1))
    return near[is_among(experiment, np.where(free, 0.0, settings[near]), np.nan_to_num([cells]))]


def _lattice(
    experiment: Experiment, places: Arrangement, cells: FloatArray, most: int, *, replicates: bool
) -> Candidates | None:
    """The list for the factors that these cells leave free."""
    factors = [_held_at(f, cell) for f, cell in zip(experiment.factors, cells, strict=True)]
    free = set(np.flatnonzero(np.isnan(cells)).tolist())
    constraints = [constraint for constraint in experiment.constraints if constraint.factors & free]
    read = {position for rule in places.rules for position in rule.factors}
    ruled = Fineness(
        lambda axis: not read.isdisjoint(axis.members),
        _RULED_LEVELS,
        experiment.finenesses[0].points,
    )
    least = 1 if replicates and not any(r.kind == "gap" for r in places.rules) else 2 * len(places)
    try:
        return list_candidates(
            experiment.model,
            factors,
            constraints,
            max(most, 1),
            least=least,
            limits=(ruled, *experiment.finenesses),
        )
    except InputError as error:
        if len(free) == len(factors):
            raise
        row = np.argmax(((places.given == cells) | np.isnan(cells)).all(axis=1)) + 1
        raise type(error)(f"With the fixed cells of the layout's row {row}: {error}") from None


def _held_at(factor: Factor, cell: float) -> Factor:
    if np.isnan(cell):
        return factor
    return replace(factor, low=cell, high=cell, levels=np.array([cell]), step=None)


def sampled_list(experiment: Experiment, places: Arrangement, *, replicates: bool) -> KindList:
    """For places without fixed cells: all the candidates or, of too many, a sample."""
    candidates = experiment.candidates()
    if candidates is None:
        settings = experiment.spanning_settings()
        settings = np.unique(np.vstack([settings, experiment.pushed_out(settings)]), axis=0)
        description = f"{len(settings):,} of {experiment.grid().description}"
        candidates = Candidates(settings, description, False)
    if not replicates:
        candidates = unused(experiment, candidates, places.existing)
    count = len(candidates.settings)
    return KindList(candidates, np.zeros(count, dtype=np.intp), np.full(count, -1))
