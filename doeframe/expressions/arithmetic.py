"""The value of a syntax tree at many settings at once."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from doeframe.core import Factor, FloatArray
from doeframe.expressions.tree import COMPARISONS, CONDITIONS, NEGATIONS, Node

# Two sides are equal if they differ by less than this share of their summands' sizes, so that
# 0.1 + 0.2 <= 0.3 holds. It is far above rounding, and far below what anyone can set.
SAME = 1e-10

_NO_SETTINGS = np.empty((1, 0))


def _erf(values: FloatArray) -> Any:
    from scipy.special import erf

    return erf(values)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "log2", "log10", "sqrt", "abs", "sign")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
    **{name: getattr(np, name) for name in ("sinh", "cosh", "tanh", "floor", "ceil")},
    "erf": _erf,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "nonzero": lambda *values: sum(np.abs(np.sign(value)) for value in values),
    "I": np.positive,
}

OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "+": lambda *values: reduce(np.add, values),
    **dict.fromkeys("*:", lambda *values: reduce(np.multiply, values)),
    "^": np.power,
    "negative": np.negative,
    "inverse": np.reciprocal,
}


def evaluate(
    node: Node, settings: FloatArray = _NO_SETTINGS, factors: Sequence[Factor] = ()
) -> FloatArray:
    """The value at each row of settings. A condition is 1 or 0."""
    with np.errstate(all="ignore"):
        values = _value(node, settings, factors)
    return np.array(np.broadcast_to(values, len(settings)), dtype=float)


def margin(node: Node, settings: FloatArray, factors: Sequence[Factor]) -> FloatArray:
    """How well a condition holds: not negative where it does, and continuous where it can be."""
    with np.errstate(all="ignore"):
        return np.broadcast_to(_margin(node, settings, factors, True), len(settings))


def _value(node: Node, settings: FloatArray, factors: Sequence[Factor]) -> Any:
    operator = node.operator
    if operator == "factor":
        return settings[:, node.factor]
    if operator in ("number", "parameter"):
        return np.float64(node.number)
    if operator == "contrast":
        return factors[node.factor].contrast(node.levels[0], settings[:, node.factor])
    if operator in CONDITIONS:
        return np.where(_margin(node, settings, factors, True) >= 0, 1.0, 0.0)
    return OPERATIONS[operator](*(_value(operand, settings, factors) for operand in node.operands))


def _margin(node: Node, settings: FloatArray, factors: Sequence[Factor], wanted: bool) -> Any:
    """Negation is passed down, so that an undefined comparison fails however it is negated."""
    operator = node.operator
    if operator == "not":
        return _margin(node.operands[0], settings, factors, not wanted)
    if operator in ("and", "or"):
        margins = (_margin(operand, settings, factors, wanted) for operand in node.operands)
        return reduce(np.minimum if (operator == "and") == wanted else np.maximum, margins)
    if operator == "is":
        return np.where(np.isin(settings[:, node.factor], node.levels) == wanted, np.inf, -np.inf)
    if operator not in COMPARISONS:
        node = Node("!=", (node, Node("number")))
    sign = node.operator if wanted else NEGATIONS[node.operator]
    (left, left_size), (right, right_size) = (
        _sized(operand, settings, factors) for operand in node.operands
    )
    slack = np.nan_to_num(SAME * (left_size + right_size), posinf=0.0)
    gap = left - right if sign in (">", ">=") else right - left
    if sign in ("==", "!="):
        holds = np.abs(gap) <= slack if sign == "==" else np.abs(gap) > slack
        return np.where(holds, np.inf, -np.inf)
    margins = gap + slack if sign in ("<=", ">=") else gap - slack - np.finfo(float).tiny
    return np.where(np.isnan(margins), -np.inf, margins)


def _sized(node: Node, settings: FloatArray, factors: Sequence[Factor]) -> tuple[Any, Any]:
    """A value, and the size of the summands that may have cancelled in it."""
    if node.operator not in ("+", "*", "negative", "abs"):
        value = _value(node, settings, factors)
        return value, np.abs(value)
    values, sizes = zip(*(_sized(part, settings, factors) for part in node.operands), strict=True)
    combine = np.add if node.operator == "+" else np.multiply
    return OPERATIONS[node.operator](*values), reduce(combine, sizes)
