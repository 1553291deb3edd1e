"""The `rules` key: comparisons of sums, counts and gaps over the runs."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from doeframe.core import Factor, FloatArray, InputError, unknown_name
from doeframe.core.runtime.clock import checkpoint
from doeframe.experiment.constraints import affine, conditions
from doeframe.experiment.layout.sheet import SheetLayout
from doeframe.experiment.spec.entry import Entry
from doeframe.expressions import names, syntax
from doeframe.expressions.arithmetic import FUNCTIONS
from doeframe.expressions.tree import CONDITIONS, Node

MOST_RULES = 500

_MOST_MEASURES = 100
_EXAMPLE = "sum(cost) <= 150, count(dose > 0) >= 4, each(variety) == 2 or gap(time) >= 0.5"

# All up to the first `per` that is neither in quotes nor part of a name.
_BEFORE_PER = re.compile(r"""((?:[^`'"]|`[^`]*`|'[^']*'|"[^"]*")*?)(?<=[\s)])per\b""", re.I)
_COLUMN = re.compile(r"(?:`[^`]*`|[^,])+")

# A strict limit on a sum is kept by this share of its size, which is well above rounding.
_STRICT = 1e-7


@dataclass(frozen=True, eq=False)
class Rule:
    """One rule. It holds within each group of the columns `per`, if there are any.

    Attributes
    ----------
    kind : "total" for sums and counts.
    factors : those that it reads.
    summands : what `sum` and `count` add up over the runs.
    mix, low, high : low ≤ mix @ those totals ≤ high. `each` and `gap` have one row.
    """

    text: str
    kind: Literal["total", "each", "gap"]
    factors: tuple[int, ...]
    summands: tuple[Node, ...]
    mix: FloatArray
    low: FloatArray
    high: FloatArray
    per: tuple[str, ...] = ()


def comparison_of(text: str) -> str:
    """A rule without its `per`.

    >>> comparison_of('count(unit == "per day") <= 2 per block')
    'count(unit == "per day") <= 2 '
    """
    return found[1] if (found := _BEFORE_PER.match(text)) else text


def read_rules(
    entry: Entry,
    factors: Sequence[Factor],
    layout: SheetLayout | None,
    *,
    is_exact: bool,
    from_table: bool,
) -> tuple[Rule, ...]:
    items = entry.each()
    if len(items) > MOST_RULES:
        raise entry.error(f"There are {len(items):,} rules; the limit is {MOST_RULES}.")
    rules = {}
    for item in items:
        checkpoint()
        text = item.text()
        with item.blamed(), names.hinting_at_backticks(text, factors):
            rule = _RuleReader(comparison_of(text), factors).rule(" ".join(text.split()), is_exact)
            _check(rule, factors, is_exact=is_exact, from_table=from_table)
            rules[rule.text] = replace(rule, per=_per(text, layout))
    return tuple(rules.values())


def _per(text: str, layout: SheetLayout | None) -> tuple[str, ...]:
    if not (rest := text[len(comparison_of(text)) :]):
        return ()
    if layout is None:
        raise InputError(
            "`per` names the columns of a layout, and there is none. Add one, such as "
            "`layout: {block: 4, plot: 6}`."
        )
    columns = [column.strip().strip("`") for column in _COLUMN.findall(rest[len("per") :].strip())]
    if not columns:
        raise InputError("Name a column of the layout after `per`.")
    return tuple(dict.fromkeys(map(layout.column, columns)))


def _check(rule: Rule, factors: Sequence[Factor], *, is_exact: bool, from_table: bool) -> None:
    for factor in (factors[position] for position in rule.factors):
        if rule.kind == "each" and factor.kind == "continuous" and not from_table:
            raise InputError(
                f"`each` counts the runs at levels, and {factor.name} is continuous. Give it "
                "`levels` or a `step`, or keep runs apart with `gap`."
            )
        if rule.kind == "gap" and factor.categories:
            raise InputError(f"{factor.name} is categorical, so it has no distances. Use `each`.")
    if rule.kind == "gap" and not is_exact:
        raise InputError("`gap` needs a number of runs. Remove it, or `runs: approximate`.")
    if rule.kind == "gap" and (rule.high[0] < math.inf or rule.low[0] <= 0):
        raise InputError("A gap takes only a least distance above 0, as in gap(time) >= 0.5.")


class _RuleReader:
    """Each sum, count, each or gap becomes a variable, in which the comparisons must be linear."""

    def __init__(self, text: str, factors: Sequence[Factor]) -> None:
        self._text, self._factors = text, factors
        self._calls: list[Node] = []

    def rule(self, text: str, is_exact: bool) -> Rule:
        tree = self._abstracted(syntax.parse(self._text))
        if not self._calls:
            raise InputError(f"A rule concerns the runs together, as in {_EXAMPLE}.")
        if len(self._calls) > _MOST_MEASURES:
            raise InputError(f"A rule may have {_MOST_MEASURES} sums and counts.")
        call = next((call for call in self._calls if call.text in ("each", "gap")), None)
        if call is not None and len(self._calls) > 1:
            raise self._error(call, f"Give `{call.text}` a rule of its own.")
        summands = () if call else tuple(map(self._summand, self._calls))
        is_whole = is_exact and all(call.text in ("count", "each") for call in self._calls)
        mix, low, high = self._limits(tree, is_whole=is_whole)
        if call is None:
            read = sorted(set().union(*(summand.factors for summand in summands)))
            return Rule(text, "total", tuple(read), summands, mix, low, high)
        return Rule(
            text, "each" if call.text == "each" else "gap", self._named(call), (), mix, low, high
        )

    def _abstracted(self, node: Node) -> Node:
        if node.operator == "call" and node.text.lower() in names.MEASURES:
            node = replace(node, text=node.text.lower())
            if node not in self._calls:
                self._calls.append(node)
            return Node("name", text=f"#{self._calls.index(node)}", start=node.start)
        if node.operator == "call" and node.text not in FUNCTIONS:
            raise self._error(node, unknown_name("function", node.text, names.MEASURES))
        if node.operator in ("name", "subscript") and node.text not in names.CONSTANTS:
            raise self._error(
                node,
                f"In a rule, a factor stands within sum, count, each or gap, as in {_EXAMPLE}. "
                "A condition on every run goes under `constraints`.",
            )
        return replace(node, operands=tuple(map(self._abstracted, node.operands)))

    def _limits(self, tree: Node, *, is_whole: bool) -> tuple[FloatArray, FloatArray, FloatArray]:
        variables = [Factor(f"#{number}", 0, 1) for number in range(len(self._calls))]
        tree = names.resolved(tree, self._text, variables)
        ends: dict[tuple[float, ...], tuple[float, float]] = {}
        for test in conditions(tree, ["and"]):
            found = affine(test, [*range(len(variables))], np.zeros(len(variables)), variables)
            if found is None or not found[0].any():
                raise self._error(
                    test,
                    "Compare sums or counts, or multiples of them, by <=, <, ==, > or >=, as in "
                    f"{_EXAMPLE}.",
                )
            slopes, limit = found
            unit = slopes[np.flatnonzero(slopes)[0]]
            slopes, limit = slopes / abs(unit), limit / abs(unit)
            if test.operator in ("<", ">"):
                is_integer = is_whole and np.array_equal(slopes, slopes.round())
                limit = (
                    math.ceil(limit - 1e-9) - 1
                    if is_integer
                    else limit - _STRICT * (abs(limit) or 1)
                )
            own = (limit if test.operator == "==" else -math.inf, limit)
            own = own if unit > 0 else (-own[1], -own[0])
            low, high = ends.get(key := tuple(slopes * np.sign(unit) + 0.0), own)
            ends[key] = max(low, own[0]), min(high, own[1])
        lows, highs = np.array(list(ends.values()), dtype=float).T
        if np.any(lows > highs):
            raise InputError("Nothing lies between these limits. Put the lower one first.")
        return np.array(list(ends)), lows, highs

    def _summand(self, call: Node) -> Node:
        if len(call.operands) != 1:
            raise self._error(call, f"{call.text} takes 1 argument, not {len(call.operands)}.")
        tree = names.resolved(call.operands[0], self._text, self._factors)
        if call.text == "count" and tree.operator not in CONDITIONS:
            raise self._error(call, "count takes a condition, as in count(dose > 0).")
        return tree

    def _named(self, call: Node) -> tuple[int, ...]:
        positions, named = {factor.name: j for j, factor in enumerate(self._factors)}, set[int]()
        for operand in call.operands:
            if operand.operator == ".":
                named |= set(positions.values())
            elif operand.operator != "name":
                raise self._error(operand, f"{call.text} takes the names of factors, or a dot.")
            elif operand.text not in positions:
                raise self._error(operand, unknown_name("factor", operand.text, positions))
            else:
                named.add(positions[operand.text])
        return tuple(sorted(named))

    def _error(self, node: Node, message: str) -> InputError:
        return syntax.pointing(self._text, node.start, message)
