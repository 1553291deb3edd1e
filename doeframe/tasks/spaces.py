"""Where the runs of an experiment are sought: in a list of candidates, or on a grid unlisted."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from doeframe.core import (
    OPTIMALITY_GAP,
    Clock,
    Criterion,
    FloatArray,
    GridRefiner,
    Grouping,
    IndexArray,
    InputError,
    Problem,
    Refiner,
    SingularError,
    squared_norms,
)
from doeframe.experiment import Candidates, Experiment
from doeframe.registry import resolve
from doeframe.tasks.grid_bound import grid_ceiling, sampled_problem
from doeframe.tasks.group_bound import grouped_ceiling
from doeframe.tasks.offgrid.freedom import Freedom
from doeframe.tasks.offgrid.objectives import DesignValue
from doeframe.tasks.offgrid.optimum import Listing, Request, widened
from doeframe.tasks.search import Found, search, search_grid

# On a product grid of more points, changing one factor at a time finds the better designs.
_LONGEST_LIST = 20_000

# Points of the region that stand in for the peaks under fixed blocks, which are not climbed to.
_BLOCK_SAMPLE = 1024

# The search for an approximate optimum on an unlisted grid: its rounds, the climbs in each, and
# the levels of one factor that a sweep tries.
_GRID_ROUNDS, _GRID_CLIMBS, _GRID_LEVELS = 6, 1000, 8

# The part of a search's time that its bound may take.
BOUND_SHARE = 0.25


class Ceiling(NamedTuple):
    """No design on `candidates` has a larger `value`. `dual` is for the experiment's regressors."""

    value: float | None
    candidates: str
    dual: FloatArray | None = None


class Chosen(NamedTuple):
    """New runs in the order of their groups, their places in a list, and what the search knew."""

    settings: FloatArray
    positions: IndexArray | None = None
    ceiling: float | None = None
    proved: Ceiling | None = None


class Space(ABC):
    """The candidates for one request.

    Attributes
    ----------
    problem : its basis and criterion serve for any settings.
    freedom : the factors that have settings between the candidates.
    """

    request: Request
    grouping: Grouping | None
    problem: Problem
    freedom: Freedom

    @staticmethod
    def of(
        experiment: Experiment,
        *,
        runs: int | None,
        existing: FloatArray,
        grouping: Grouping | None,
        replicates: bool,
        clock: Clock,
    ) -> "Space":
        """The space that suits. `existing` holds settings; `runs` is None for weights."""
        with clock.paused():
            criterion = resolve(Criterion, experiment.spec.criterion)
        criterion = criterion.bind(experiment.region())
        request = Request(experiment, criterion, runs, experiment.regressors(existing), replicates)
        candidates = None if runs and _suits_grid(experiment, clock) else experiment.candidates()
        try:
            if candidates is None:
                return GridSpace(request, grouping)
            return ListSpace(request, grouping, candidates)
        except SingularError:
            experiment.require_estimable()  # which can name the factors to blame
            raise

    @property
    def movable(self) -> bool:
        """Whether to refine. Without replicates, runs would crowd together into near repeats."""
        return bool(self.freedom) and self.request.replicates

    @abstractmethod
    def optimum(self, clock: Clock) -> Listing:
        """A list that holds the best approximate design found."""

    @abstractmethod
    def search(self, clock: Clock, rng: np.random.Generator) -> Chosen:
        """The best exact design found."""

    @abstractmethod
    def prove(self, start: FloatArray | None, clock: Clock, rng: np.random.Generator) -> Chosen:
        """The best exact design among the candidates and the settings of `start`."""

    @abstractmethod
    def ceiling(self, own: FloatArray, clock: Clock) -> Ceiling:
        """The ceiling over the candidates and these settings."""


class ListSpace(Space):
    """Candidates that are all in memory."""

    def __init__(self, request: Request, grouping: Grouping | None, candidates: Candidates) -> None:
        self.request, self.grouping, self.candidates = request, grouping, candidates
        experiment, settings = request.experiment, candidates.settings
        self.freedom = Freedom.beyond(experiment, settings, complete=candidates.complete)
        self._listed = Listing(request, settings, experiment.regressors(settings))
        self.problem = self._listed.problem
        self._widened: tuple[Listing, float] | None = None

    def optimum(self, clock: Clock) -> Listing:
        listing = self._wide(clock)[0]
        if listing is not self._listed:
            best = listing.relaxation(clock)
            # Near a singular optimum the added points crowd together, and no digits would do.
            if not DesignValue(listing.problem, best.weights).value(best.support.values) > 0:
                return self._listed
        return listing

    def _wide(self, clock: Clock) -> tuple[Listing, float]:
        if self._widened is None:
            # A sensitivity is convex in a factor of degree 1, so on a box it peaks at a corner.
            climb = self.movable and self.freedom.is_curved
            climb &= not self.request.experiment.spec.has_fixed_blocks
            self._widened = (
                widened(self._listed, self.freedom, clock) if climb else (self._listed, 1.0)
            )
            self.problem = self._widened[0].problem
        return self._widened

    def search(self, clock: Clock, rng: np.random.Generator) -> Chosen:
        listing, bound_clock = self._listed, clock.share(BOUND_SHARE)
        if self.movable:
            best = self.optimum(bound_clock)
            # A new hard-to-change setting would come with too few runs to fill a whole plot.
            if best is not listing and not self.freedom.hard.any():
                listing = listing.including(best.support(bound_clock))
        found = self._search(listing, None, False, clock, rng)
        return Chosen(listing.settings[found.design], found.design, found.ceiling)

    def prove(self, start: FloatArray | None, clock: Clock, rng: np.random.Generator) -> Chosen:
        listing = self._listed if start is None else self._listed.including(start)
        positions = None if start is None else listing.positions(start)
        found = self._search(listing, positions, True, clock, rng)
        covered = _covering(self.candidates.description, own=listing is not self._listed)
        proved = Ceiling(found.ceiling, covered, None if self.grouping else listing.dual(clock))
        return Chosen(listing.settings[found.design], found.design, proved=proved)

    def ceiling(self, own: FloatArray, clock: Clock) -> Ceiling:
        listing, excess = self._wide(clock)
        beyond = own[listing.positions(own) < 0]
        experiment = self.request.experiment
        fixed_blocks = experiment.spec.has_fixed_blocks
        between = self.movable and (self.freedom.is_coarse or not fixed_blocks)
        if between and fixed_blocks:
            listing = listing.including(
                np.vstack([beyond, experiment.sample_region(_BLOCK_SAMPLE)])
            )
        elif self.grouping is not None or not self.request.replicates:
            listing = listing.including(beyond)
        elif len(beyond):
            height = listing.sensitivities(beyond, clock).max()
            if height > excess + OPTIMALITY_GAP and not clock.expired:
                listing, height = listing.including(beyond), 1.0
            excess = max(excess, height)
        off_list = len(beyond) > 0 or self.movable
        covered = _covering(self.candidates.description, between=between, own=off_list)
        problem, relaxation = listing.problem, listing.relaxation(clock)
        certificate = relaxation.certificate
        if certificate is None:
            return Ceiling(None, covered)
        if self.grouping is not None:
            return Ceiling(grouped_ceiling(problem, relaxation, self.grouping, clock), covered)
        value = problem.ceiling(certificate.dual, excess * certificate.sensitivities)
        return Ceiling(value, covered, listing.dual(clock))

    def _search(
        self,
        listing: Listing,
        start: IndexArray | None,
        prove: bool,
        clock: Clock,
        rng: np.random.Generator,
    ) -> Found:
        experiment, grouping = self.request.experiment, self.grouping
        if grouping is not None and experiment.spec.whole_plots:
            hard = [factor.hard_to_change for factor in experiment.factors]
            strata = np.unique(listing.settings[:, hard], axis=0, return_inverse=True)[1]
            grouping = replace(grouping, strata=strata.ravel())
        options = experiment.spec.search
        fillable = listing.problem.least_support <= len(
            listing.settings
        )  # if not, `search` says so
        return search(
            listing.problem,
            grouping=grouping,
            start=start,
            initializer=options.initializer,
            refiner=options.refiner,
            prove=prove,
            relaxation=listing.relaxation(clock.share(BOUND_SHARE)) if fillable else None,
            clock=clock,
            rng=rng,
        )


class GridSpace(Space):
    """A product of levels that is searched one factor at a time."""

    def __init__(self, request: Request, grouping: Grouping | None) -> None:
        experiment = request.experiment
        self.request, self.grid = request, experiment.grid()
        self.grouping = grouping and replace(grouping, hard_factors=self.grid.hard_axes)
        self._sample, self.problem = sampled_problem(
            self.grid,
            request.criterion,
            None,
            request.runs or 1,
            request.existing,
            request.replicates,
            self.grouping,
        )
        settings = self.grid.settings(self._sample)
        self.freedom = Freedom.beyond(experiment, settings, complete=self.grid.complete)
        self._sampled = Listing(request, settings, self.grid.regressors(self._sample))
        self._searched: Ceiling | None = None

    def optimum(self, clock: Clock) -> Listing:
        listing, rng = self._sampled, np.random.default_rng(0)
        for _ in range(_GRID_ROUNDS):
            peaks = self._peaks(listing.problem.basis @ listing.root(clock), rng)
            peaks = peaks[listing.sensitivities(peaks, clock) > 1 + OPTIMALITY_GAP]
            if len(peaks) == 0 or clock.expired:
                break
            listing = listing.improved(peaks, clock)
        return widened(listing, self.freedom, clock)[0] if self.movable else listing

    def search(self, clock: Clock, rng: np.random.Generator) -> Chosen:
        request, options = self.request, self.request.experiment.spec.search
        found = search_grid(
            self.grid,
            request.criterion,
            region=None,
            runs=request.runs or 0,
            existing=request.existing,
            replicates=request.replicates,
            grouping=self.grouping,
            initializer=options.initializer,
            refiner=options.refiner,
            clock=clock,
            rng=rng,
        )
        self._searched = Ceiling(found.ceiling, self.grid.description)
        return Chosen(self.grid.settings(found.design), ceiling=found.ceiling)

    def prove(self, start: FloatArray | None, clock: Clock, rng: np.random.Generator) -> Chosen:
        raise InputError(
            f"A proof needs a list of candidates, and {self.grid.description} are too many to "
            "list. Leave out `prove`, or use fewer factors or levels."
        )

    def ceiling(self, own: FloatArray, clock: Clock) -> Ceiling:
        experiment = self.request.experiment
        on_grid = experiment.feasible(own) & self.freedom.is_listed(own, self._sampled.settings)
        extra = own[~on_grid]
        if self._searched and (self._searched.value is None or not (len(extra) or self._coarse)):
            return self._searched
        if self._coarse:
            best = widened(self._sampled, self.freedom, clock.share(0.5))[0]
            extra = np.vstack([extra, best.support(clock)])
        rows = experiment.regressors(extra)
        value = grid_ceiling(self.grid, self._sample, self.problem, self.grouping, clock, rows)
        covered = _covering(self.grid.description, between=self._coarse, own=len(extra) > 0)
        return Ceiling(value, covered)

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


def _suits_grid(experiment: Experiment, clock: Clock) -> bool:
    """Whether to search the grid itself, even if it could be listed."""
    options = experiment.spec.search
    if experiment.from_table or options.prove:
        return False
    if options.refiner is not None:
        with clock.paused():
            refiner = resolve(Refiner, options.refiner)
        if not isinstance(refiner, GridRefiner) or refiner.prefers_grid:
            return isinstance(refiner, GridRefiner)
    return len(experiment.linear.targets) == 0 and experiment.grid().size > _LONGEST_LIST


def _covering(listed: str, *, own: bool, between: bool = False) -> str:
    parts = [listed, *["the best settings found between them"] * between]
    return ", and ".join([", ".join(parts), *["the design's own points"] * own])
