"""Trees as a flat list of operations, for the many thousands of calls that an integrator makes."""

from collections.abc import Callable, Sequence
from operator import add, mul, neg
from typing import Any

from doeframe.core import Factor, FloatArray
from doeframe.expressions.arithmetic import OPERATIONS
from doeframe.expressions.singularities import evaluate_or_limit
from doeframe.expressions.tree import CONDITIONS, Node, joined

_STEPS = (*CONDITIONS, "floor", "ceil", "sign", "nonzero")

# On single numbers, Python's operators take a tenth of the time of NumPy's functions.
_QUICK: dict[str, Any] = {"+": add, "*": mul, ":": mul, "^": pow, "negative": neg}


class CompiledExpressions:
    """What `Factors.compiled` returns. A part that is repeated is worked out once."""

    def __init__(self, nodes: Sequence[Node], factors: Sequence[Factor], moving: Sequence[int]):
        self._factors, self._moving = factors, moving
        self._slots = {Node("factor", factor=column): slot for slot, column in enumerate(moving)}
        self._fixed: list[Node] = []
        self._operations: list[tuple[int, str, list[int]]] = []
        self._results = [self._slot(node) for node in nodes]

    def __call__(self, settings: FloatArray, held: FloatArray) -> Callable[..., list[Any]]:
        slots: list[Any] = [None] * len(self._slots)
        for node in self._fixed:
            rows = held if self._moving[0] in node.factors else settings
            values = evaluate_or_limit(node, rows, self._factors)
            slots[self._slots[node]] = values[0] if (values == values[0]).all() else values
        operations = [
            (slot, _QUICK.get(name) or OPERATIONS[name], operands)
            for slot, name, operands in self._operations
        ]

        def run(*moving: Any) -> list[Any]:
            slots[: len(moving)] = moving
            for slot, operation, operands in operations:
                slots[slot] = operation(*[slots[operand] for operand in operands])
            return [slots[slot] for slot in self._results]

        return run

    def _slot(self, node: Node) -> int:
        if node not in self._slots:
            if self._is_fixed(node):
                self._fixed.append(node)
            else:
                operands = [self._slot(operand) for operand in self._paired(node)]
                self._operations.append((len(self._slots), node.operator, operands))
            self._slots[node] = len(self._slots)
        return self._slots[node]

    def _is_fixed(self, node: Node) -> bool:
        return node.factors.isdisjoint(self._moving[node.operator in _STEPS :])

    def _paired(self, node: Node) -> Sequence[Node]:
        """A long sum or product as two halves, with all that does not move on one side."""
        if node.operator not in _QUICK or len(node.operands) <= 2:
            return node.operands
        parts = sorted(node.operands, key=lambda part: not part.factors.isdisjoint(self._moving))
        middle = sum(part.factors.isdisjoint(self._moving) for part in parts) or len(parts) // 2
        return [joined(node.operator, parts[:middle]), joined(node.operator, parts[middle:])]
