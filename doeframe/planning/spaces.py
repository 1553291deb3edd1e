"""Where the runs of an experiment are sought, and what a search there returns."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from doeframe.core import (
    Clock,
    FloatArray,
    Grouping,
    IndexArray,
    Problem,
)
from doeframe.experiment import Candidates, Experiment
from doeframe.planning.listing import Listing, Question
from doeframe.planning.offgrid.finish import finished_support
from doeframe.planning.offgrid.freedom import Freedom
from doeframe.planning.offgrid.objectives import DesignValue
from doeframe.planning.offgrid.ties import Ties
from doeframe.solving import time_shares
from doeframe.solving.enough_runs import require_enough_runs


class Ceiling(NamedTuple):
    """No design on `candidates` has a larger `value`.

    Attributes
    ----------
    dual : for the experiment's regressors.
    is_partial : whether the spec allows settings between the candidates that it does not cover.
    """

    value: float | None
    candidates: str
    dual: FloatArray | None = None
    is_partial: bool = False

    def covers(self, experiment: Experiment) -> str:
        """In words, the candidates and any scenarios."""
        scenarios = experiment.scenarios
        return self.candidates + ("" if scenarios is None else f", for {scenarios.describe(0)}")

    def lowered(self, value: float | None) -> "Ceiling":
        """With this value, which holds for every setting, if it is the lower."""
        if value is None or value >= (self.value or np.inf):
            return self
        return self._replace(value=value, is_partial=False)


class Chosen(NamedTuple):
    """What each stage hands on: new runs in the order of their groups, and what is known of them.

    Attributes
    ----------
    positions : their places in the list of candidates, while they are on it.
    ceiling : the one at which the search would have stopped.
    proved : the ceiling of a proof, which takes the place of the space's own.
    weights : in an approximate design.
    """

    settings: FloatArray
    positions: IndexArray | None = None
    ceiling: float | None = None
    proved: Ceiling | None = None
    weights: FloatArray | None = None
    notes: tuple[str, ...] = ()


class Space(ABC):
    """The candidates for one question.

    Attributes
    ----------
    freedom : the factors that have settings between the candidates.
    candidates : if they are listed.
    """

    question: Question
    grouping: Grouping | None
    freedom: Freedom
    candidates: Candidates | None = None

    @property
    @abstractmethod
    def problem(self) -> Problem:
        """Its basis and criterion serve for any settings."""

    @property
    def examples(self) -> FloatArray:
        """Allowed settings that are at hand: the candidates, or a sample of them."""
        assert self.candidates is not None
        return self.candidates.settings

    @property
    def movable(self) -> bool:
        """Whether runs may leave the candidates."""
        return bool(self.freedom) and self.question.replicates

    def require_enough_runs(self) -> None:
        """Refuse too few runs before any time is spent on the bound."""
        aim = self.question.search_aim or self.question.aim
        if len(aim.columns) == len(self.question.aim.columns):  # if not, the search names the terms
            require_enough_runs(self.problem, self.grouping)

    def objective(self, settings: FloatArray) -> DesignValue:
        """The value of these new runs, as a function of their regressors."""
        effects = (
            None if self.grouping is None else self.grouping.effects(len(self.problem.existing))
        )
        return DesignValue(self.problem, effects=effects)

    def ties(self, settings: FloatArray) -> Ties | None:
        """What binds them together."""
        if self.grouping is None or not self.freedom.hard.any():
            return None
        return Ties.of_plots(self.freedom, self.grouping.labels)

    @abstractmethod
    def approximate(self, clock: Clock) -> Chosen:
        """The best approximate design found."""

    @abstractmethod
    def search(
        self, clock: Clock, rng: np.random.Generator, offered: FloatArray | None = None
    ) -> Chosen:
        """The best exact design found. It starts from `offered` runs if they beat its own start."""

    @abstractmethod
    def explore(
        self, start: FloatArray | None, clock: Clock, rng: np.random.Generator
    ) -> FloatArray:
        """The settings of a good exact design, at the usual effort and with no ceiling."""

    def located(self, settings: FloatArray) -> Chosen | None:
        """Runs from elsewhere as this space's own; None if they must be on its list and are not."""
        return Chosen(settings)

    @abstractmethod
    def prove(self, start: FloatArray | None, clock: Clock, rng: np.random.Generator) -> Chosen:
        """The best exact design among the candidates and the settings of `start`."""

    @abstractmethod
    def ceiling(self, own: FloatArray, clock: Clock) -> Ceiling:
        """The ceiling over the candidates and these settings."""


def covering(listed: str, *, own: bool, between: bool = False) -> str:
    """In words, the candidates that a ceiling covers."""
    if between:
        listed += ", the best settings found between them"
    return f"{listed}, and the design's own points" if own else listed


def approximate_on(listing: Listing, freedom: Freedom, clock: Clock) -> Chosen:
    """The optimum on a list, with its continuous settings refined and rounded."""
    best, support = listing.relaxation(clock), listing.support(clock)
    if not freedom:
        return Chosen(support, best.support.indices, weights=best.weights)
    support, weights = finished_support(
        freedom, listing.problem, support, best.weights, clock.share(time_shares.ASCENT)
    )
    return Chosen(support, weights=weights)
