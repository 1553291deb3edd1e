"""Constraints, and the linear ones as matrices."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from doeframe.core import Factor, FloatArray, listed
from doeframe.core.runtime.clock import checkpoint
from doeframe.experiment.spec.entry import Entry
from doeframe.experiment.spec.factors import Mixture
from doeframe.expressions import names
from doeframe.expressions.arithmetic import SAME, evaluate, margin
from doeframe.expressions.tree import CONDITIONS, NEGATIONS, Node, joined, number, spell

MOST_CONSTRAINTS = 500

_MANY_FACTORS = 4

# Linear constraints are checked so many at a time, on the settings that have met all before them.
_BATCH = 32


@dataclass(frozen=True, eq=False)
class Constraint:
    """A condition on the settings. Its `tree` has no `not` but directly above a category test."""

    text: str
    tree: Node
    scope: Sequence[Factor]

    @property
    def factors(self) -> frozenset[int]:
        return self.tree.factors

    def margins(self, settings: FloatArray) -> FloatArray:
        if self.half_space is None:
            return margin(self.tree, settings, self.scope)
        return _half_space_margins(self.half_space[None], settings)[:, 0]

    @cached_property
    def half_space(self) -> FloatArray | None:
        """(a, b) if it is a·x ≤ b in many factors, which is far quicker than walking the tree."""
        if self.tree.operator not in ("<=", ">=") or len(self.factors) < _MANY_FACTORS:
            return None
        found = affine(self.tree, [*range(len(self.scope))], np.zeros(len(self.scope)), self.scope)
        return None if found is None else np.append(*found)

    def holds(self, settings: FloatArray) -> NDArray[np.bool_]:
        return self.margins(settings) >= 0


def read_constraints(entry: Entry, factors: Sequence[Factor]) -> list[Constraint]:
    items = entry.each()
    if len(items) > MOST_CONSTRAINTS:
        raise entry.error(f"There are {len(items):,} constraints; the limit is {MOST_CONSTRAINTS}.")
    constraints = []
    for item in items:
        checkpoint()
        text = item.text()
        with item.blamed():
            tree = _without_negations(names.read(text, factors, {}), True)
        if not tree.factors or any(test.operator not in CONDITIONS for test in conditions(tree)):
            raise item.error(f"{text!r} is not a condition on the factors, such as a + b <= 1.")
        constraints.append(Constraint(text, tree, factors))
    return constraints


def mixture_constraint(mixture: Mixture, factors: Sequence[Factor]) -> Constraint:
    amounts = joined("+", [Node("factor", factor=position) for position in mixture.components])
    tree = Node("==", (amounts, number(mixture.total)))
    return Constraint(spell(tree, factors), tree, factors)


def all_hold(constraints: Iterable[Constraint], settings: FloatArray) -> NDArray[np.bool_]:
    holds, half_spaces = np.ones(len(settings), dtype=bool), []
    for constraint in constraints:
        checkpoint()
        if constraint.half_space is not None:
            half_spaces.append(constraint.half_space)
        else:
            holds[holds] = constraint.holds(settings if holds.all() else settings[holds])
    for first in range(0, len(half_spaces), _BATCH):
        margins = _half_space_margins(
            np.array(half_spaces[first : first + _BATCH]), settings[holds]
        )
        holds[holds] = margins.min(axis=1) >= 0
    return holds


def _half_space_margins(half_spaces: FloatArray, settings: FloatArray) -> FloatArray:
    """b − a·x for each setting and each row (a, b), with the slack that `margin` allows."""
    read = np.flatnonzero(half_spaces[:, :-1].any(axis=0))
    slopes, limits, cells = half_spaces[:, read].T, half_spaces[:, -1], settings[:, read]
    with np.errstate(all="ignore"):
        margins = limits - cells @ slopes + SAME * (np.abs(cells) @ np.abs(slopes) + np.abs(limits))
    return np.where(np.isnan(margins), -np.inf, margins)


def describe_conflict(nothing: str, culprits: Sequence[str]) -> str:
    texts = listed(f"'{text}'" for text in culprits)
    if len(culprits) == 1:
        return f"The region is empty. {nothing} meets the constraint {texts}. Loosen it."
    return f"The region is empty. {nothing} meets {texts} together. Loosen or remove one of them."


def conditions(tree: Node, connectives: Collection[str] = ("and", "or")) -> list[Node]:
    """The conditions that the connectives at the top of a tree join."""
    if tree.operator not in connectives:
        return [tree]
    return [test for operand in tree.operands for test in conditions(operand, connectives)]


def requirements(constraints: Iterable[Constraint]) -> list[Node]:
    """The conditions that must each hold."""
    return [test for constraint in constraints for test in conditions(constraint.tree, ["and"])]


def affine(
    test: Node, variables: Sequence[int], setting: FloatArray, factors: Sequence[Factor]
) -> tuple[FloatArray, float] | None:
    """(a, b) such that the test is a·x ≤ b, < b or = b in the variables, the rest as in `setting`.

    None if it is no such test.
    """
    if test.operator not in ("<=", "<", ">=", ">", "=="):
        return None
    left, right = test.operands[:: -1 if ">" in test.operator else 1]
    if max(left.degree(variables), right.degree(variables)) > 1:
        return None
    # Each side is differenced alone, over steps that are powers of 2, to keep the slopes exact.
    sizes = [max(abs(factors[j].low), abs(factors[j].high)) for j in variables]
    steps = np.array([2.0 ** math.frexp(size)[1] for size in sizes])
    points = np.tile(setting, (len(variables) + 1, 1))
    points[:, variables] = np.vstack([np.zeros(len(variables)), np.diag(steps)])
    lower, upper = evaluate(left, points, factors), evaluate(right, points, factors)
    with np.errstate(all="ignore"):
        slopes = ((lower[1:] - lower[0]) - (upper[1:] - upper[0])) / steps
        limit = float(upper[0] - lower[0])
    return (slopes, limit) if np.abs([*slopes, limit]).max() < 1e150 else None


def most_nonzero(test: Node) -> tuple[list[int], int] | None:
    """For a limit such as nonzero(a, b, c) <= 2: the factors, and how many may be nonzero."""
    if test.operator not in ("<=", "<", ">=", ">", "=="):
        return None
    count, limit = test.operands[:: -1 if ">" in test.operator else 1]
    if count.operator != "nonzero" or limit.factors:
        return None
    if any(operand.operator != "factor" for operand in count.operands):
        return None
    value = float(evaluate(limit)[0])
    most = math.floor(value) if "=" in test.operator else math.ceil(value) - 1
    return sorted(count.factors), most


@dataclass(frozen=True)
class LinearConstraints:
    """inequalities @ x <= limits and equalities @ x == targets, over all factors in real units."""

    inequalities: FloatArray
    limits: FloatArray
    equalities: FloatArray
    targets: FloatArray

    @classmethod
    def of(cls, constraints: Iterable[Constraint], factors: Sequence[Factor]) -> Self:
        """What the constraints require that is linear and does not depend on a condition."""
        everything, origin = list(range(len(factors))), np.zeros(len(factors))
        rows: dict[bool, list[FloatArray]] = {False: [], True: []}
        for constraint in constraints:
            if constraint.half_space is not None:
                rows[False].append(constraint.half_space)
                continue
            for test in requirements([constraint]):
                if (found := affine(test, everything, origin, factors)) is not None:
                    rows[test.operator == "=="].append(np.append(*found))
        upper, equal = (np.reshape(rows[kind], (-1, len(factors) + 1)) for kind in (False, True))
        return cls(upper[:, :-1], upper[:, -1], equal[:, :-1], equal[:, -1])


def _without_negations(node: Node, wanted: bool) -> Node:
    if node.operator == "not":
        return _without_negations(node.operands[0], not wanted)
    if node.operator in ("and", "or"):
        operator = "and" if (node.operator == "and") == wanted else "or"
        return joined(operator, [_without_negations(operand, wanted) for operand in node.operands])
    if wanted or node.operator not in CONDITIONS:
        return node
    if node.operator == "is":
        return Node("not", (node,))
    return Node(NEGATIONS[node.operator], node.operands)
