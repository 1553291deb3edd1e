"""From a spec, in a file or a mapping, to an experiment."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from doeframe.core import Factor, InputError
from doeframe.experiment import rank
from doeframe.experiment.constraints import mixture_constraint, read_constraints
from doeframe.experiment.document import parse_document, read_spec_text
from doeframe.experiment.entry import Entry, from_python
from doeframe.experiment.experiment import Experiment
from doeframe.experiment.factors import component_names, read_factors, read_mixture
from doeframe.experiment.inputs import Runs, infer_factors, open_table
from doeframe.experiment.models import is_keyword, table_model
from doeframe.experiment.settings import encode
from doeframe.experiment.spec import SEARCH_KEYS, read_spec
from doeframe.experiment.syntax import mentioned_names

if TYPE_CHECKING:
    from doeframe.tables import Table

KEYS = (
    *("factors", "mixture", "candidates", "constraints", "model", "criterion", "runs", "existing"),
    *("replicates", "blocks", "whole_plots", "variance_ratio", "seed", "search"),
)
_TABLE_KEYS = ("candidates", "existing")
_EXAMPLE = "`factors:` and `model:`"


def load_experiment(
    spec: str | os.PathLike[str] | Mapping[str, Any], **overrides: Any
) -> Experiment:
    """Read and check a spec, or the spec within a saved result.

    An override replaces the key of its name, unless it is None. The keys of `search` may be given
    on their own, and replace only themselves.

    >>> load_experiment({"factors": {"x": {"range": [0, 1]}}}, model="quadratic").terms
    ('1', 'x', 'x^2')
    """
    root, path = _document(spec)
    entries = _overridden(root.mapping(KEYS, like=_EXAMPLE), overrides)
    if "model" not in entries:
        raise root.error("There is no model. Add one, such as `model: quadratic`.")
    if entries.keys().isdisjoint(["factors", "candidates", "mixture"]):
        raise root.error("There are no factors. Add `factors`, or a table of `candidates`.")
    # Paths in a file are relative to it; those given in Python, to the working folder.
    tables = {
        key: open_table(entries[key], path.parent if path and entries[key].origin else Path())
        for key in _TABLE_KEYS
        if key in entries
    }
    factors = _factors(entries, tables["candidates"][0] if "candidates" in tables else None)
    mixture, constraints = None, []
    if "mixture" in entries:
        factors, mixture = read_mixture(entries["mixture"], factors)
        constraints.append(mixture_constraint(mixture, factors))
    if "constraints" in entries:
        constraints += read_constraints(entries["constraints"], factors)
    runs = {}
    for key, (table, table_path) in tables.items():
        with entries[key].blamed():
            runs[key] = Runs(table, encode(table, factors), table_path)
    inputs = tuple(filter(None, [path, *(table_path for _, table_path in tables.values())]))
    wanted = read_spec(entries, tuple(factors), path, inputs)
    parts = (mixture, tuple(constraints), runs.get("existing"), runs.get("candidates"))
    with entries["model"].blamed():
        experiment = Experiment(wanted, table_model(wanted.model, factors), *parts)
        rank.refuse_redundant_terms(experiment.model, experiment.spanning_settings)
        if wanted.has_fixed_blocks:
            experiment = Experiment(wanted, rank.without_constant(experiment.model), *parts)
    return experiment


def _document(spec: object) -> tuple[Entry, Path | None]:
    if isinstance(spec, Mapping):
        return _from_mapping(spec), None
    if not isinstance(spec, str | os.PathLike):
        raise InputError(f"A spec is a path or a mapping, not {type(spec).__name__}.")
    if "\n" in str(spec):
        raise InputError("A spec is a path or a mapping, not YAML text. Save the text in a file.")
    path = Path(spec)
    text = read_spec_text(path)
    if text.lstrip().startswith("{"):
        with suppress(ValueError, RecursionError):
            if _is_result(saved := json.loads(text)):
                return _from_mapping(saved), path
    return parse_document(text, str(path)), path


def _is_result(mapping: Mapping[str, Any]) -> bool:
    return "format" in mapping and isinstance(mapping.get("spec"), Mapping)


def _from_mapping(spec: Mapping[str, Any]) -> Entry:
    if _is_result(spec):
        spec = spec["spec"]
    # A table that is written out may be far larger than the rest of a spec may.
    tables = {
        key: Entry(MappingProxyType(spec[key]), "", key)
        for key in _TABLE_KEYS
        if isinstance(spec.get(key), Mapping)
    }
    rest = from_python({key: value for key, value in spec.items() if key not in tables}, "")
    return Entry(rest.value | tables, "", "")


def _overridden(entries: dict[str, Entry], overrides: Mapping[str, Any]) -> dict[str, Entry]:
    given = _from_mapping(overrides).mapping((*KEYS, *SEARCH_KEYS), like=_EXAMPLE)
    search: dict[str, Entry] = {}
    for source in (entries, given):
        if "search" in source:
            search |= source["search"].mapping(SEARCH_KEYS, like="{time_limit: 10}")
    search |= {key: given.pop(key) for key in SEARCH_KEYS if key in given}
    return entries | given | {"search": Entry(search, "", "search")}


def _factors(entries: Mapping[str, Entry], table: "Table | None") -> list[Factor]:
    if "factors" in entries:
        return read_factors(entries["factors"])
    if table is None:
        return []
    model = entries["model"].plain()
    parameters = model.get("parameters") if isinstance(model, dict) else None
    in_model = {
        name
        for text in ([] if is_keyword(model) else _texts(model))
        for name in mentioned_names(text)
        if not (isinstance(parameters, dict) and name in parameters)
    }
    elsewhere = component_names(entries["mixture"]) if "mixture" in entries else []
    for text in _texts(entries["constraints"].plain() if "constraints" in entries else []):
        elsewhere += mentioned_names(text)
    with entries["candidates"].blamed():
        all_columns = "." in in_model or not any(map(table.find, in_model))
        return infer_factors(table, [*elsewhere, *sorted(in_model)], all_columns=all_columns)


def _texts(value: Any) -> Iterator[str]:
    """The expressions that a model or a list of constraints may hold."""
    if isinstance(value, dict):
        value = [item for key, item in value.items() if key not in ("name", "family", "link")]
    if isinstance(value, list):
        yield from (text for item in value for text in _texts(item))
    elif isinstance(value, str):
        yield value.rpartition("~")[2]
