"""The general greedy scheme: add batches of rows until there are enough."""

import copy
from abc import abstractmethod
from collections.abc import Iterator
from typing import Self

import numpy as np

from doeframe.core import (
    Criterion,
    IndexArray,
    Initializer,
    InputError,
    Regressors,
    report_progress,
)
from doeframe_plugins.greedy.ranking import Remaining, draw_seed


class Greedy(Initializer):
    """A method supplies the selection steps of one round, such as the m that saturate a subset.

    A smaller size stops the round early. A larger one repeats it on the remaining rows.
    """

    @abstractmethod
    def steps(
        self, remaining: Remaining, wanted: int, criterion: Criterion, rng: np.random.Generator
    ) -> Iterator[IndexArray]:
        """One round's batches. Each has left `remaining` when the next is asked for."""

    def choose(
        self, regressors: Regressors, size: int, *, criterion: Criterion, rng: np.random.Generator
    ) -> IndexArray:
        remaining = Remaining(regressors)
        while (before := len(remaining.chosen)) < size:
            if before:
                report_progress("Choosing rows", before / size)
            for batch in self.steps(remaining, size - before, criterion, rng):
                remaining.remove(batch[: size - len(remaining.chosen)])
                if len(remaining.chosen) == size:
                    break
            if len(remaining.chosen) == before:  # the method sees no merit in any row that is left
                remaining.remove(remaining.at(np.arange(size - before)))
        return remaining.chosen


class GreedyWithTies(Greedy):
    """A deterministic method, which restarts vary by breaking its ties at random."""

    def __init__(self, ties: str) -> None:
        if ties not in ("first", "random"):
            raise InputError(f"ties must be 'first' or 'random', not {ties!r}.")
        self.ties = ties

    def for_restarts(self) -> Self:
        variant = copy.copy(self)
        variant.ties = "random"
        return variant

    def tie_seed(self, rng: np.random.Generator) -> int | None:
        return draw_seed(rng) if self.ties == "random" else None


def positive_option(value: float, name: str) -> float:
    """A constructor's option, checked."""
    number = isinstance(value, int | float | np.integer | np.floating)
    if isinstance(value, bool) or not number or not 0 < value < np.inf:
        raise InputError(f"{name} must be a number above 0, not {value!r}.")
    return float(value)
