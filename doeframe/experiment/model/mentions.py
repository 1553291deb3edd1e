"""Which columns of a table a model or a constraint is about, before any of them is read."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from doeframe.core import Factor
from doeframe.experiment.model.checked import model_request
from doeframe.expressions import syntax
from doeframe.expressions.names import CONSTANTS, hinting_at_backticks
from doeframe.expressions.tree import Node

if TYPE_CHECKING:
    from doeframe.tables import Table


def model_columns(
    model: object, table: "Table", columns: Sequence[str]
) -> tuple[dict[str, str], list[str]]:
    """The columns that a model names, each with its spelling there, and those it takes unnamed.

    A keyword or a plugin takes all of `columns`, and a dot takes all but the response.
    """
    typed = [model] if isinstance(model, str) and table.find(model) else []
    request = model_request(model, [*columns, *typed])
    options = request if isinstance(request, Mapping) else {}
    texts, own = model_texts(options), [*_keys(options, "parameters"), *_keys(options, "rates")]
    if "rates" in options and not isinstance(options.get("time"), str):
        own.append("t")
    spellings: dict[str, str] = {}
    unnamed = [] if texts else list(columns)
    for text in texts:
        response, right = syntax.formula_sides(text)
        spellings |= named_columns(right, table, own)
        if any(node.operator == "." for node in syntax.parse(right).walk()):
            responses = {table.find(name) for name, _ in _names(syntax.parse(response or "1"))}
            unnamed = [column for column in columns if column not in responses]
    return spellings, unnamed


def model_texts(options: Mapping[str, Any]) -> list[str]:
    """Every expression in the options of a built-in model."""
    texts = [options.get(key) for key in ("formula", "mean", "predictor", "sd")]
    if isinstance(options.get("terms"), list | tuple):
        texts += options["terms"]
    if "rates" in options and isinstance(options.get("time"), str):
        texts.append(Factor(options["time"], 0, 1).symbol)
    for key in ("rates", "initial", "responses"):
        for given in (options[key][name] for name in _keys(options, key)):
            texts += model_texts(given) if isinstance(given, Mapping) else [given]
    return [str(text) for text in texts if text is not None]


def _keys(options: Mapping[str, Any], key: str) -> list[str]:
    return list(options[key]) if isinstance(options.get(key), Mapping) else []


def named_columns(text: str, table: "Table", parameters: Collection[str] = ()) -> dict[str, str]:
    """The columns that an expression names, each with its spelling there."""
    with hinting_at_backticks(text, [Factor(column, 0, 1) for column in table.columns]):
        return {
            column: name
            for name, sure in _names(syntax.parse(text))
            if name not in parameters
            and (
                column := table.column(name) if sure and name not in CONSTANTS else table.find(name)
            )
        }


def _names(node: Node, sure: bool = True) -> Iterator[tuple[str, bool]]:
    """Each name in a syntax tree, and whether it is sure not to be a category."""
    if node.operator in ("name", "subscript"):
        yield node.text, sure or node.operator == "subscript"
    for operand in node.operands:
        yield from _names(operand, sure and node.operator not in ("==", "!=", "in", "subscript"))
