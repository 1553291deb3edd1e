"""The search and the ceiling on a list of candidates."""

from dataclasses import replace
from functools import partial

import numpy as np

from doeframe.core import (
    OPTIMALITY_GAP,
    ArrayRegressors,
    Clock,
    FloatArray,
    Grouping,
    IndexArray,
    Layout,
    Problem,
)
from doeframe.core.grouping import with_strata
from doeframe.experiment import Candidates
from doeframe.planning.listing import Listing, Question
from doeframe.planning.offgrid.freedom import Freedom
from doeframe.planning.offgrid.objectives import DesignValue
from doeframe.planning.offgrid.peaks import group_peaks, widened
from doeframe.planning.offgrid.singular import singular_support
from doeframe.planning.spaces import Ceiling, Chosen, Space, approximate_on, covering
from doeframe.solving import time_shares
from doeframe.solving.enough_runs import require_enough_candidates
from doeframe.solving.group_ceiling import group_ceiling
from doeframe.solving.search import Found, search


class ListSpace(Space):
    """Candidates that are all in memory."""

    candidates: Candidates

    def __init__(
        self, question: Question, grouping: Grouping | None, candidates: Candidates
    ) -> None:
        self.question, self.grouping, self.candidates = question, grouping, candidates
        experiment, settings = question.experiment, candidates.settings
        self.freedom = Freedom.beyond(experiment, settings, complete=candidates.complete)
        self._listed = Listing(question, settings, experiment.regressors(settings))
        self._widened: tuple[Listing, float] | None = None
        self._searched_ceiling = np.inf

    @property
    def problem(self) -> Problem:
        return (self._listed if self._widened is None else self._widened[0]).problem

    def approximate(self, clock: Clock) -> Chosen:
        listing = self.optimum(clock.share(time_shares.BEFORE_ASCENT))
        return approximate_on(listing, self.freedom, clock)

    def optimum(self, clock: Clock) -> Listing:
        """A list that holds the best approximate design found."""
        listing = self._wide(clock)[0]
        if listing is not self._listed:
            best = listing.relaxation(clock)
            # Near a singular optimum the added points crowd around the ones that would be exact.
            singular = singular_support(self.freedom, listing, clock)
            if singular is not None:
                exact = self._listed.including(singular)
                if exact.relaxation(clock).value >= best.value * (1 - OPTIMALITY_GAP):
                    return exact
            if not DesignValue(listing.problem, best.weights).value(best.support.values) > 0:
                return self._listed if singular is None else exact
        return listing

    @property
    def _may_peak_between(self) -> bool:
        """A sensitivity is convex in a factor of degree 1, so on a box it peaks at a corner."""
        return self.movable and self.freedom.is_curved

    def _wide(self, clock: Clock) -> tuple[Listing, float]:
        """The list with the settings that its optimum lacks, and the peak sensitivity beyond it."""
        if self._widened is None:
            self._widened = (self._listed, 1.0)
            if self._may_peak_between:
                self._widened = widened(self._listed, self.freedom, clock)
        return self._widened

    def search(
        self, clock: Clock, rng: np.random.Generator, offered: FloatArray | None = None
    ) -> Chosen:
        listing, bound_clock = self._listed, clock.share(time_shares.BOUND)
        if self.movable:
            best = self.optimum(bound_clock)
            # A new hard-to-change setting would come with too few runs to fill a whole plot.
            if best is not listing and not self.freedom.hard.any():
                listing = listing.including(best.support(bound_clock))
        found = self._search(listing, None, False, clock, rng, offered)
        self._searched_ceiling = found.ceiling or np.inf
        # Better groups may lie between the candidates.
        ceiling = None if self.grouping and self._may_peak_between else found.ceiling
        return Chosen(listing.settings[found.design], found.design, ceiling)

    def explore(
        self, start: FloatArray | None, clock: Clock, rng: np.random.Generator
    ) -> FloatArray:
        listing = self._listed if start is None else self._listed.including(start)
        listing.relaxation(Clock(0))  # its first guess serves
        found = self._search(listing, None, False, clock, rng, start, use_all_time=False)
        return listing.settings[found.design]

    def lists(self, settings: FloatArray) -> bool:
        """Whether these runs are all candidates."""
        return bool(np.all(self._listed.positions(settings) >= 0))

    def located(self, settings: FloatArray) -> Chosen | None:
        if not self.question.experiment.from_table:
            return Chosen(settings)
        positions = self._listed.positions(settings, distinct=not self.question.replicates)
        return None if np.any(positions < 0) else Chosen(settings, positions)

    def prove(self, start: FloatArray | None, clock: Clock, rng: np.random.Generator) -> Chosen:
        listing = self._listed if start is None else self._listed.including(start)
        positions = None if start is None else listing.positions(start)
        found = self._search(listing, positions, True, clock, rng)
        covered = covering(self.candidates.description, own=listing is not self._listed)
        dual = None if self.grouping else listing.dual(clock)
        proved = Ceiling(found.ceiling, covered, dual, is_partial=bool(self.freedom))
        return Chosen(listing.settings[found.design], found.design, proved=proved)

    def ceiling(self, own: FloatArray, clock: Clock) -> Ceiling:
        beyond = own[self._wide(clock)[0].positions(own) < 0]
        listing, excess = self._reaching(beyond, clock)
        off_list = len(beyond) > 0 or self.movable
        covered = covering(self.candidates.description, between=self.movable, own=off_list)
        certificate = listing.relaxation(clock).certificate
        if certificate is None:
            return Ceiling(None, covered)
        value = listing.problem.ceiling(certificate.dual, excess * certificate.sensitivities)
        if self.grouping is None:
            is_one = len(listing.problem.parts) <= 1
            return Ceiling(value, covered, listing.dual(clock) if is_one else None)
        design, problem = listing.positions(own), listing.problem
        new, places = np.unique(own[design < 0], axis=0, return_inverse=True)
        design[design < 0] = len(listing.settings) + places.ravel()
        rows = np.vstack([listing.rows, self.question.experiment.regressors(new)]) @ problem.basis
        settings = np.vstack([listing.settings, new])
        problem, grouping = replace(problem, regressors=ArrayRegressors(rows)), self._held(settings)
        if grouping.strata is not None and not grouping.holds(grouping.strata[design]):
            grouping = self.grouping  # runs that break the whole plots are compared with their like
        clock = time_shares.for_last_bound(clock)
        peaks = (
            partial(group_peaks, self.freedom, settings, clock) if self._may_peak_between else None
        )
        grouped = group_ceiling(
            problem,
            listing.relaxation(clock),
            grouping,
            clock.share(time_shares.BEFORE_PEAKS),
            design=design,
            peaks=peaks,
        )
        if clock.limited and not (self._may_peak_between or len(beyond)):
            grouped = min(grouped, self._searched_ceiling)  # which may have had more time
        return Ceiling(min(value, grouped), covered)

    def _held(self, settings: FloatArray) -> Grouping:
        """The groups, for candidates with these settings."""
        assert self.grouping is not None
        hard = [factor.hard_to_change for factor in self.question.experiment.factors]
        return with_strata(self.grouping, settings[:, hard]) if any(hard) else self.grouping

    def _reaching(self, beyond: FloatArray, clock: Clock) -> tuple[Listing, float]:
        """A list, and the multiple of its sensitivities that covers the region and these runs."""
        listing, excess = self._wide(clock)
        if not self.question.replicates:
            return listing.including(beyond), excess
        height = listing.sensitivities(beyond, clock).max() if len(beyond) else 0.0
        if height > excess + OPTIMALITY_GAP and not clock.expired:
            return listing.including(beyond), excess
        return listing, max(excess, height)

    def _search(
        self,
        listing: Listing,
        start: IndexArray | None,
        prove: bool,
        clock: Clock,
        rng: np.random.Generator,
        offered: FloatArray | None = None,
        use_all_time: bool = True,
    ) -> Found:
        grouping = self.grouping and self._held(listing.settings)
        options = self.question.experiment.spec.search
        require_enough_candidates(listing.problem)
        best, aim = listing.relaxation(clock.share(time_shares.BOUND)), self.question.search_aim
        ceiling = best.ceiling
        if ceiling is not None and grouping is not None:
            stage = clock.share(time_shares.BOUND)
            ceiling = min(
                ceiling, group_ceiling(listing.problem, best, grouping, stage, brief=True)
            )
        places = (
            None
            if offered is None
            else listing.positions(offered, distinct=not self.question.replicates)
        )
        return search(
            listing.problem if aim is None else self.question.problem(listing.rows, aim),
            grouping=self.question.grouped(grouping, aim or self.question.aim),
            start=start,
            offered=None if places is None or np.any(places < 0) else places,
            initializer=options.initializer,
            refiner=options.refiner,
            prove=prove,
            relaxation=best if aim is None else None,
            ceiling=ceiling,
            use_all_time=use_all_time,
            layout=Layout.of_levels(listing.settings, self.question.runs or 0)
            if listing.problem.parts
            else None,
            clock=clock,
            rng=rng,
        )
