"""The safe parser, as models receive it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, cast

from doeframe.core import Expression, Factor, Factors, FloatArray, InputError
from doeframe.core.runtime.clock import checkpoint
from doeframe.expressions import names
from doeframe.expressions.program import CompiledExpressions
from doeframe.expressions.singularities import evaluate_or_limit
from doeframe.expressions.syntax import formula_sides, pointing
from doeframe.expressions.tree import Node, spell


class Scope(Factors):
    """The factors of an experiment."""

    def parse(
        self, text: str, parameters: Mapping[str, float] | None = None, *, formula: bool = False
    ) -> Expression:
        text = formula_sides(text)[1] if formula else text
        return _Parsed(names.read(text, self, parameters or {}, formula=formula), self, text)

    def extended(self, variables: Sequence[str]) -> Factors:
        return Scope([*self, *(Factor(name, 0.0, 1.0) for name in variables)])

    def compiled(
        self, expressions: Sequence[Expression], moving: Sequence[int]
    ) -> Callable[[FloatArray, FloatArray], Callable[..., list[Any]]]:
        return CompiledExpressions([cast("_Parsed", own).node for own in expressions], self, moving)

    def column(self, name: str) -> int | None:
        """That of the settings which holds this factor or parameter, if any does."""
        return next((place for place, own in enumerate(self) if own.name == name), None)


class DrawScope(Scope):
    """The factors, and then some parameters, whose values are read from the settings as well."""

    drawn: dict[str, int]

    @classmethod
    def of(cls, factors: Sequence[Factor], parameters: Sequence[Factor]) -> Self:
        scope = cls([*factors, *(replace(own, name=f"{own.name}\0") for own in parameters)])
        scope.drawn = {own.name: len(factors) + place for place, own in enumerate(parameters)}
        return scope

    def parse(
        self, text: str, parameters: Mapping[str, float] | None = None, *, formula: bool = False
    ) -> Expression:
        return _Parsed(self.as_columns(names.read(text, self, parameters or {})), self, text)

    def column(self, name: str) -> int | None:
        return self.drawn.get(name)

    def as_columns(self, node: Node) -> Node:
        if node.operator == "parameter" and node.text in self.drawn:
            return Node("factor", factor=self.drawn[node.text])
        return replace(node, operands=tuple(map(self.as_columns, node.operands)))


def _swapped(node: Node, old: str | int, new: Node) -> Node:
    """The tree with `new` for the parameter of this name, or the factor at this position."""
    if (node.operator, old) in (("parameter", node.text), ("factor", node.factor)):
        return new
    return replace(node, operands=tuple(_swapped(own, old, new) for own in node.operands))


@dataclass(frozen=True)
class _Parsed(Expression):
    node: Node
    scope: Scope
    source: str

    def __str__(self) -> str:
        return spell(self.node, self.scope)

    @property
    def operator(self) -> str:
        return self.node.operator

    @property
    def operands(self) -> Sequence[Expression]:
        return [replace(self, node=operand) for operand in self.node.operands]

    @property
    def factors(self) -> frozenset[int]:
        return self.node.factors

    def __call__(self, settings: FloatArray) -> FloatArray:
        return evaluate_or_limit(self.node, settings, self.scope)

    def degree(self, factors: Collection[int]) -> float:
        return self.node.degree(factors)

    def derivative(self, parameter: str) -> Expression:
        from doeframe.expressions import symbolic

        checkpoint()
        if (column := self.scope.column(parameter)) is None:
            return replace(self, node=symbolic.derivative(self.node, parameter))
        free = _swapped(self.node, column, Node("parameter", text=parameter))
        slope = symbolic.derivative(free, parameter)
        return replace(self, node=_swapped(slope, parameter, Node("factor", factor=column)))

    def multiplicands(self) -> Sequence[Expression]:
        from doeframe.expressions import symbolic

        return [replace(self, node=part) for part in symbolic.multiplicands(self.node)]

    def error(self, message: str) -> InputError:
        return pointing(self.source, self.node.start, message)
