"""The search and the ceiling on a grid that is too large to list."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from doeframe.core import (
    OPTIMALITY_GAP,
    Clock,
    FloatArray,
    GridSearch,
    Grouping,
    IndexArray,
    InputError,
    Problem,
    report_progress,
    squared_norms,
)
from doeframe.core.layout.effects import numbered
from doeframe.experiment import SettingGrid
from doeframe.planning.listing import Listing, Question
from doeframe.planning.offgrid.freedom import Freedom
from doeframe.planning.offgrid.peaks import widened
from doeframe.planning.spaces import Ceiling, Chosen, Space, approximate_on, covering
from doeframe.solving import time_shares
from doeframe.solving.grid_ceiling import GridCeiling, spanning_sample
from doeframe.solving.search import search_grid

# The search for an approximate optimum on an unlisted grid: its rounds, the climbs in each, and
# the levels of one factor that a sweep tries.
_GRID_ROUNDS, _GRID_CLIMBS, _GRID_LEVELS = 6, 1000, 8


class GridSpace(Space):
    """A product of levels that is searched one factor at a time."""

    def __init__(self, question: Question, grouping: Grouping | None, grid: SettingGrid) -> None:
        self.question, self.grid = question, grid
        self.grouping = grouping and replace(grouping, hard_factors=grid.hard_axes)
        self.sample = spanning_sample(grid, question.runs or 1, question.replicates, self.grouping)
        settings = grid.settings(self.sample)
        self._sampled = Listing(question, settings, grid.regressors(self.sample))
        self.freedom = Freedom.beyond(question.experiment, settings, complete=grid.complete)
        self._searched: Ceiling | None = None

    @property
    def problem(self) -> Problem:
        return self._sampled.problem

    @property
    def examples(self) -> FloatArray:
        return self._sampled.settings

    def approximate(self, clock: Clock) -> Chosen:
        listing = self.optimum(clock.share(time_shares.BEFORE_ASCENT))
        return approximate_on(listing, self.freedom, clock)

    def optimum(self, clock: Clock) -> Listing:
        """A list that holds the best approximate design found."""
        self._ceiling.termwise(clock.share(time_shares.BOUND))
        listing, rng = self._sampled, np.random.default_rng(0)
        for _ in range(_GRID_ROUNDS):
            peaks = self._peaks(listing.problem.basis @ listing.root(clock), rng)
            peaks = peaks[listing.sensitivities(peaks, clock) > 1 + OPTIMALITY_GAP]
            if len(peaks) == 0 or clock.expired:
                break
            listing = listing.improved(peaks, clock)
        return widened(listing, self.freedom, clock)[0] if self.movable else listing

    def search(
        self, clock: Clock, rng: np.random.Generator, offered: FloatArray | None = None
    ) -> Chosen:
        report_progress("Finding the bound")
        ceiling = self._ceiling(
            clock.share(time_shares.BOUND),
            in_region=self._in_region,
            strata=self._strata(self._sampled.settings[:0]),
        )
        self._searched = Ceiling(ceiling, self.grid.description, is_partial=self._is_partial)
        return Chosen(self._search(ceiling, offered, clock, rng), ceiling=ceiling)

    def explore(
        self, start: FloatArray | None, clock: Clock, rng: np.random.Generator
    ) -> FloatArray:
        return self._search(None, start, clock, rng)

    def _search(
        self,
        ceiling: float | None,
        offered: FloatArray | None,
        clock: Clock,
        rng: np.random.Generator,
    ) -> FloatArray:
        options, grid, problem = self.question.experiment.spec.search, self.grid, self.problem
        if (aim := self.question.search_aim) is not None:
            grid, problem = (
                grid.with_terms(aim.columns),
                self.question.problem(self._sampled.rows, aim),
            )
        grouping = self.question.grouped(self.grouping, aim or self.question.aim)
        found = search_grid(
            GridSearch(grid, self.sample, problem, grouping, ceiling),
            offered=None if offered is None else grid.points(offered),
            initializer=options.initializer,
            refiner=options.refiner,
            clock=clock,
            rng=rng,
        )
        return grid.settings(found.design)

    def prove(self, start: FloatArray | None, clock: Clock, rng: np.random.Generator) -> Chosen:
        raise InputError(
            f"A proof needs a list of candidates, and {self.grid.description} are too many to "
            "list. Leave out `prove`, or use fewer factors or levels."
        )

    def ceiling(self, own: FloatArray, clock: Clock) -> Ceiling:
        if self._searched and self._searched.value is None:
            return self._searched
        experiment = self.question.experiment
        on_grid = experiment.feasible(own) & self.freedom.is_listed(own, self._sampled.settings)
        extra = own[~on_grid]
        between = self._coarse and not clock.expired
        if self._searched and not (len(extra) or between):
            return self._searched
        if between:
            best = widened(self._sampled, self.freedom, clock.share(time_shares.GRID_PEAKS))[0]
            extra = np.vstack([extra, best.support(clock)])
        rows = experiment.regressors(extra)
        in_region = self._in_region and bool(experiment.feasible(own).all())
        is_held = self.grouping is not None and self.grouping.holds(own[:, self._hard])
        value = self._ceiling(
            clock, rows, in_region=in_region, strata=self._strata(extra) if is_held else None
        )
        covered = covering(self.grid.description, between=between, own=len(extra) > 0)
        return Ceiling(
            value,
            covered,
            is_partial=self._is_partial and (self.grouping is not None or not between),
        )

    @property
    def _hard(self) -> list[bool]:
        return [factor.hard_to_change for factor in self.question.experiment.factors]

    def _strata(self, extra: FloatArray) -> Callable[[IndexArray], IndexArray] | None:
        def labels(points: IndexArray) -> IndexArray:
            return numbered(np.vstack([self.grid.settings(points), extra])[:, self._hard])

        return labels if any(self._hard) else None

    @cached_property
    def _ceiling(self) -> GridCeiling:
        tables = self.grid.tables(self.question.experiment.model)
        return GridCeiling(self.grid, self.sample, self.problem, self.grouping, tables)

    @property
    def _in_region(self) -> bool:
        """Whether the existing runs are all allowed settings."""
        experiment, count = self.question.experiment, len(self.question.existing)
        settings = np.empty((0, 0)) if experiment.existing is None else experiment.existing.settings
        return count == 0 or (count == len(settings) and bool(experiment.feasible(settings).all()))

    @property
    def _is_partial(self) -> bool:
        return bool(self.freedom) and self.freedom.is_curved

    @property
    def _coarse(self) -> bool:
        return self.movable and self.freedom.is_coarse

    def _peaks(self, root: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Points of the grid whose ‖f′root‖² no tried change of one factor raises."""
        grid = self.grid
        points = grid.sample(_GRID_CLIMBS, rng)
        heights = squared_norms(grid.regressors(points), root)
        for axis in np.tile(np.arange(len(grid.levels)), 3):
            for level in rng.permutation(grid.levels[axis])[:_GRID_LEVELS]:
                trial = points.copy()
                trial[:, axis] = level
                movers = np.flatnonzero(grid.feasible(trial))
                reached = squared_norms(grid.regressors(trial[movers]), root)
                higher = reached > heights[movers]
                points[movers[higher], axis], heights[movers[higher]] = level, reached[higher]
        return grid.settings(points)
