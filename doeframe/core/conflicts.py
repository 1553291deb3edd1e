"""Shortening a list of conditions that cannot all hold."""

from collections.abc import Callable, Sequence
from typing import TypeVar

Part = TypeVar("Part")


def least_conflict(parts: Sequence[Part], conflict: Callable[[list[Part]], bool]) -> list[Part]:
    """The deletion filter: the parts that still conflict once ever smaller batches are dropped.

    >>> least_conflict(range(9), lambda some: {2, 7} <= set(some))
    [2, 7]
    """
    culprits, batch = list(parts), len(parts)
    while batch > 1:
        batch = (batch + 1) // 2
        for start in reversed(range(0, len(culprits), batch)):
            others = culprits[:start] + culprits[start + batch :]
            if others and conflict(others):
                culprits = others
    return culprits
