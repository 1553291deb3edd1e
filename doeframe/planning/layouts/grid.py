"""The search under a layout on a grid that is too large to list. The kind is one more axis."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from doeframe.core import (
    Clock,
    FactorGrid,
    FloatArray,
    GridConstraint,
    GridSearch,
    IndexArray,
    Layout,
    Problem,
)
from doeframe.experiment import Candidates
from doeframe.experiment.layout.arrangement import Arrangement
from doeframe.experiment.repeats import is_among
from doeframe.planning.grid_space import GridSpace
from doeframe.planning.layouts.kinds import KindList, Kinds
from doeframe.planning.layouts.posed import list_layout, loosened, slack_of
from doeframe.planning.layouts.space import LayoutSpace
from doeframe.planning.listing import Question
from doeframe.planning.spaces import Ceiling, Chosen
from doeframe.solving.search import search_grid

# Random designs are drawn until they hold so many points, from which a first one is made.
_SAMPLE_POINTS = 6000


class LayoutGrid(LayoutSpace):
    """Its ceiling is the plain grid's, which ignores the layout."""

    def __init__(self, question: Question, places: Arrangement, kinds: Kinds) -> None:
        self.question, self.places, self._kinds = question, places, kinds
        self._plain = GridSpace(
            replace(question, replicates=True), None, question.experiment.grid()
        )
        self.grid, sides = self._plain.grid, self._plain.grid.sides
        self._units = np.column_stack(
            [*(places.sharing(side.members) for side in sides), np.arange(len(places))]
        )
        is_given = [places.is_given[:, side.members].all(axis=1) for side in sides]
        self._pinned = np.column_stack([*np.where(is_given, 0, -1), kinds.of_places])
        self._levels = (*self.grid.levels, len(kinds))
        self._sample, self._drawn = self._draw(np.random.default_rng(0))
        self.freedom = self._free(self._settings(self._sample), complete=self.grid.complete)

    @property
    def problem(self) -> Problem:
        return self._plain.problem

    @property
    def examples(self) -> FloatArray:
        return self._plain.examples

    def approximate(self, clock: Clock) -> Chosen:
        return self._plain.approximate(clock)

    def ceiling(self, own: FloatArray, clock: Clock) -> Ceiling:
        ceiling = self._plain.ceiling(own, clock)
        return ceiling._replace(is_partial=ceiling.is_partial or bool(self.places.is_given.any()))

    def _searched(
        self, loose: set[str], clock: Clock, rng: np.random.Generator, offered: FloatArray | None
    ) -> Chosen:
        experiment, aim = self.question.experiment, self.question.search_aim or self.question.aim
        options, sample = experiment.spec.search, self._sample

        slack = slack_of(self._layout_on(sample), loose)

        def relisted(points: IndexArray) -> Layout:
            return loosened(self._layout_on(points), slack)

        grid = FactorGrid(
            self._levels,
            tuple(experiment.terms[column] for column in aim.columns),
            lambda points: experiment.regressors(self._settings(points))[:, aim.columns],
            (GridConstraint(tuple(range(len(self._levels))), self._allows),),
        )
        rows = experiment.regressors(self._settings(sample))
        problem = replace(self.question, replicates=True).problem(rows, aim)
        found = search_grid(
            GridSearch(grid, sample, problem, layout=replace(relisted(sample), relisted=relisted)),
            initializer=options.initializer,
            refiner=options.refiner,
            like=self._drawn,
            clock=clock,
            rng=rng,
        )
        return Chosen(self._settings(found.design))

    def _settings(self, points: IndexArray) -> FloatArray:
        return self._kinds.filled(points[:, -1], self.grid.settings(points[:, :-1]))

    def _allows(self, points: IndexArray) -> NDArray[np.bool_]:
        experiment, settings = self.question.experiment, self._settings(points)
        given = ~np.isnan(self._kinds.cells[points[:, -1]])
        allowed = experiment.feasible(settings, given)
        if not self.question.replicates:
            cells = self._kinds.cells
            made = np.vstack([self.places.existing, cells[~np.isnan(cells).any(axis=1)]])
            allowed &= given.all(axis=1) | ~is_among(experiment, settings, made)
        return allowed

    def _layout_on(self, points: IndexArray) -> Layout:
        candidates = Candidates(self._settings(points), "", False)
        listed = KindList(candidates, points[:, -1], np.full(len(points), -1))
        replicates = self.question.replicates
        layout = list_layout(self.places, self._kinds, listed, replicates=replicates, at_most=False)
        return replace(layout, levels=points, units=self._units, pinned=self._pinned)

    def _draw(self, rng: np.random.Generator) -> tuple[IndexArray, IndexArray | None]:
        """The allowed points of random designs, and the places among them of one that is whole."""
        runs, own = len(self.places), self._plain.sample
        copies = max(2, _SAMPLE_POINTS // runs)
        points = np.empty((copies, runs, len(self._levels)), dtype=np.intp)
        for axis, units in enumerate(self._units.T[:-1]):
            points[:, :, axis] = own[rng.integers(len(own), size=(copies, runs)), axis][:, units]
        # Whole points of the plain grid meet its constraints, however few others do.
        is_shared = [np.bincount(units).max() > 1 for units in self._units.T[:-1]]
        whole = own[rng.integers(len(own), size=(copies // 2, runs))]
        points[: copies // 2, :, :-1] = np.where(is_shared, points[: copies // 2, :, :-1], whole)
        drawn = np.where(self._pinned >= 0, self._pinned, points).reshape(-1, len(self._levels))
        allowed = self._allows(drawn)
        sample, places = np.unique(drawn[allowed], axis=0, return_inverse=True)
        numbers = np.full(len(drawn), -1)
        numbers[allowed] = places.ravel()
        return sample, next((row for row in numbers.reshape(copies, runs) if row.min() >= 0), None)
