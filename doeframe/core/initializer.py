"""The initializer interface: quick choices of rows."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from doeframe.core.arrays import IndexArray
from doeframe.core.criterion import Criterion
from doeframe.core.regressors import Regressors

__all__ = ["Initializer"]


class Initializer(ABC):
    """Chooses a subset of rows: an answer for `select`, a start for solvers and refiners.

    Examples
    --------
    >>> class First(Initializer):
    ...     name = "first"
    ...     def choose(self, regressors, size, *, criterion, rng):
    ...         return np.arange(size)
    """

    name: ClassVar[str]

    @abstractmethod
    def choose(
        self, regressors: Regressors, size: int, *, criterion: Criterion, rng: np.random.Generator
    ) -> IndexArray:
        """`size` distinct indices, in the order chosen; 1 ≤ size ≤ n."""
