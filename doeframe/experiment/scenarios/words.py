"""A saved spec's priors and rivals in words, so that a slip in them shows."""

from collections.abc import Iterator, Mapping
from typing import Any

from doeframe.core import counted, listed

_KINDS = {
    "normal": "normal, with mean {:g} and sd {:g}",
    "lognormal": "lognormal; its logarithm has mean {:g} and sd {:g}",
    "uniform": "uniform, {:g} to {:g}",
}


def model_text(request: Any) -> str:
    """What tells a model from its rivals.

    >>> model_text({"mean": "a*x", "parameters": {"a": 1}}), model_text(["x", "x^2"])
    ('a*x', 'x, x^2')
    """
    if isinstance(request, Mapping):
        keys = ("rates", "responses", "mean", "predictor", "formula", "terms", "name")
        request = next((request[key] for key in keys if key in request), "")
    if isinstance(request, Mapping):
        request = [f"{name}: {model_text(own)}" for name, own in request.items()]
    text = ", ".join(map(str, request)) if isinstance(request, list | tuple) else str(request)
    return " ".join(text.split())


def scenarios_in_words(spec: Mapping[str, Any]) -> tuple[str, list[str]]:
    """A title and its lines, of which there are none for one model at one guess."""
    if isinstance(model := spec["model"], Mapping) and "utility" in model:
        opt_out = {"parameters": {key: model[key] for key in model if key == "opt_out"}}
        return "Part-worths", [*_parameters(model), *_parameters(opt_out)] or ["all 0"]
    if "combine" not in spec:
        return "", []
    if "rivals" not in model:
        return "Prior", list(_parameters(model))
    lines, total = [], sum(model["weights"])
    for number, (rival, weight) in enumerate(zip(model["rivals"], model["weights"], strict=True)):
        share = "" if spec["combine"] == "worst" else f" ({weight / total:.0%})"
        lines += [f"rival {number + 1}{share}: {model_text(rival)}"]
        lines += [f"  {line}" for line in _parameters(rival)]
    return "Rival models", lines


def _parameters(request: Any) -> Iterator[str]:
    given = request.get("parameters") if isinstance(request, Mapping) else None
    if isinstance(given, list) and given and isinstance(given[0], Mapping):
        draws = counted(len(given), "weighted draw" if "weight" in given[0] else "draw")
        for name in (name for name in given[0] if name != "weight"):
            column = [row[name] for row in given]
            yield f"{name}: {draws}, {min(column):.4g} to {max(column):.4g}"
    elif isinstance(given, Mapping):
        known = [
            f"{name} = {own}" for name, own in given.items() if not isinstance(own, dict | list)
        ]
        yield from [", ".join(known)] if known else []
        for name, own in given.items():
            if isinstance(own, dict | list):
                yield f"{name}: {_stated(own)}"


def _stated(own: Any) -> str:
    """A number, a prior, or a list of part-worths that has either."""
    if isinstance(own, list):
        return ("; " if any(isinstance(item, dict) for item in own) else ", ").join(
            map(_stated, own)
        )
    if not isinstance(own, dict):
        return f"{own:g}"
    [(kind, numbers)] = own.items()
    values = listed((f"{number:g}" for number in numbers), last="or")
    return _KINDS[kind].format(*numbers) if kind in _KINDS else values
