"""A saved spec's equations, priors and rivals in words, so that a slip in them shows."""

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


def model_in_words(spec: Mapping[str, Any]) -> dict[str, list[str]]:
    """Titles and their lines, of which a keyword or a formula has none."""
    if not isinstance(model := spec["model"], Mapping):
        return {}
    if "utility" in model:
        opt_out = {"parameters": {key: model[key] for key in model if key == "opt_out"}}
        return {"Part-worths": [*_parameters(model), *_parameters(opt_out)] or ["all 0"]}
    if "rivals" not in model:
        is_known = model.get("name", "glm") in ("nonlinear", "responses", "rates", "glm")
        words = {"Equations": [*_equations(model)]} if is_known else {}
        if "combine" in spec or is_known:
            words["Prior" if "combine" in spec else "Parameters"] = [*_parameters(model)]
        return words
    lines, total = [], sum(model["weights"])
    for number, (rival, weight) in enumerate(zip(model["rivals"], model["weights"], strict=True)):
        share = "" if spec["combine"] == "worst" else f" ({weight / total:.0%})"
        lines += [f"rival {number + 1}{share}: {model_text(rival)}"]
        lines += [f"  {line}" for line in _parameters(rival)]
    return {"Rival models": lines}


def _equations(model: Mapping[str, Any]) -> Iterator[str]:
    for state, rate in model.get("rates", {}).items():
        start = (model.get("initial") or {}).get(state, 0)
        yield f"{state}′ = {model_text(rate)}, from {model_text(start)}"
    responses = model.get("responses") or {key: model for key in ("mean",) if model.get(key)}
    for name, own in responses.items():
        sd = own.get("sd") if isinstance(own, Mapping) else None
        mean = model_text(own["mean"] if isinstance(own, Mapping) else own)
        yield f"{name} = {mean}" + ("" if sd is None else f", with sd {model_text(sd)}")
    if isinstance(times := model.get("time"), list):
        yield f"measured at the times {listed(times)}"
    for key in ("predictor", "family", "link"):
        if model.get(key):
            yield f"{key}: {model_text(model[key])}"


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
            if isinstance(own, list) and not any(isinstance(item, dict) for item in own):
                yield f"{name}: {', '.join(map(_stated, own))}"
            elif isinstance(own, list):
                yield from (f"{name}, part-worth {n}: {_stated(i)}" for n, i in enumerate(own, 1))
            elif isinstance(own, dict):
                yield f"{name}: {_stated(own)}"


def _stated(own: Any) -> str:
    """A number or a prior."""
    if not isinstance(own, dict):
        return f"{own:g}"
    [(kind, numbers)] = own.items()
    values = listed((f"{number:g}" for number in numbers), last="or")
    return _KINDS[kind].format(*numbers) if kind in _KINDS else values
