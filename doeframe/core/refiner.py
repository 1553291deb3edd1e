"""The refiner interface: exact designs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from doeframe.core.arrays import IndexArray
from doeframe.core.clock import Clock
from doeframe.core.grouping import Grouping
from doeframe.core.problem import Problem
from doeframe.core.relaxation import Relaxation

__all__ = ["Refinement", "Refiner", "Search"]


@dataclass(frozen=True)
class Search:
    """An exact problem: `problem.runs` new runs, and what is known of its approximate optimum."""

    problem: Problem
    relaxation: Relaxation
    grouping: Grouping | None = None


@dataclass(frozen=True)
class Refinement:
    """A design, one candidate's index for each new run, and a ceiling if the refiner proved one."""

    indices: IndexArray
    ceiling: float | None = None


class Refiner(ABC):
    """Turns an exact design into one at least as good. The task that calls it verifies it."""

    name: ClassVar[str]

    @abstractmethod
    def refine(
        self, search: Search, start: IndexArray, *, clock: Clock, rng: np.random.Generator
    ) -> Refinement:
        """Improve on `start`. Use a limited clock's time; otherwise count the effort in steps."""
