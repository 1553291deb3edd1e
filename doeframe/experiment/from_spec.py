"""From a spec, in a file or a mapping, to an experiment."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from doeframe.core import Clock, Factor, InputError
from doeframe.core.runtime.clock import enforcing
from doeframe.experiment.candidates.poles import refuse_poles
from doeframe.experiment.constraints import mixture_constraint, read_constraints
from doeframe.experiment.doubts import doubts_about_existing
from doeframe.experiment.experiment import Experiment
from doeframe.experiment.layout.rules import comparison_of
from doeframe.experiment.layout.sheet import SheetLayout
from doeframe.experiment.model import rank
from doeframe.experiment.model.checked import table_model
from doeframe.experiment.model.mentions import model_columns, named_columns
from doeframe.experiment.model.possible import with_possible
from doeframe.experiment.scenarios.scenarios import (
    Scenarios,
    has_utility,
    rival_entries,
    with_names,
)
from doeframe.experiment.settings import encode
from doeframe.experiment.spec.entry import Entry, from_python
from doeframe.experiment.spec.factors import component_names, read_factors, read_mixture
from doeframe.experiment.spec.keys import SEARCH_KEYS, possible_model, read_spec, read_time_limit
from doeframe.experiment.spec.named_tables import (
    Runs,
    infer_factors,
    lookalike_categories,
    open_table,
)
from doeframe.experiment.spec.saved import read_document
from doeframe.experiment.spec.yaml_reader import parse_document

if TYPE_CHECKING:
    from doeframe.tables import Table

KEYS = (
    *("factors", "mixture", "candidates", "constraints", "model", "criterion", "runs", "existing"),
    *("replicates", "blocks", "whole_plots", "variance_ratio", "seed", "search"),
    *("possible", "center_points", "alias_tradeoff", "layout", "groups", "rules", "combine"),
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
    return _experiment(spec, overrides, Clock())


def load_timed(
    spec: str | os.PathLike[str] | Mapping[str, Any], **overrides: Any
) -> tuple[Experiment, Clock]:
    """As `load_experiment`, with a clock for the spec's time limit that has run meanwhile."""
    clock = Clock()
    with enforcing(clock):
        return _experiment(spec, overrides, clock), clock


def _experiment(spec: object, overrides: Mapping[str, Any], clock: Clock) -> Experiment:
    notes: list[str] = []
    root, path = _document(spec, notes)
    entries = _overridden(root.mapping(KEYS, like=_EXAMPLE), overrides)
    clock.limit = read_time_limit(entries["search"])
    if "model" not in entries:
        raise root.error("There is no model. Add one, such as `model: quadratic`.")
    if entries.keys().isdisjoint(["factors", "candidates", "mixture"]):
        raise root.error("There are no factors. Add `factors`, or a table of `candidates`.")
    # Paths in a file are relative to it; those given in Python, to the working folder.
    folders = {key: path.parent if path and entries[key].origin else Path() for key in entries}
    tables = {key: open_table(entries[key], folders[key]) for key in _TABLE_KEYS if key in entries}
    factors = _factors(
        entries,
        tables["candidates"][0] if "candidates" in tables else None,
        folders["model"],
        notes,
    )
    if "factors" not in entries:
        notes += lookalike_categories(factors)
    mixture, constraints = None, []
    if "mixture" in entries:
        factors, mixture = read_mixture(entries["mixture"], factors)
        constraints.append(mixture_constraint(mixture, factors))
    if "constraints" in entries:
        constraints += read_constraints(entries["constraints"], factors)
    if has_utility(entries["model"]):
        from doeframe.experiment.choices.experiment import read_choices

        return read_choices(entries, folders, factors, constraints, tables, path, notes)
    files, layout = [path, *(table_path for _, table_path in tables.values())], None
    if "layout" in entries:
        layout = SheetLayout.read(entries["layout"], folders["layout"], factors)
        files.append(layout.rows.path)
        notes += layout.doubts()
    wanted = read_spec(entries, tuple(factors), layout, path, ())
    runs = {}
    for key, (table, table_path) in tables.items():
        with entries[key].blamed():
            settings = (
                layout.candidates_from(table, replicates=wanted.replicates)
                if layout is not None and key == "candidates"
                else encode(table, factors)
            )
        runs[key] = Runs(table, settings, table_path)
    for position in (position for stratum in wanted.strata for position in stratum.holds):
        factors[position] = replace(factors[position], hard_to_change=True)
    parts = (mixture, tuple(constraints), runs.get("existing"), runs.get("candidates"), notes)
    scenarios = Scenarios.read(entries["model"], entries.get("combine"), factors, folders["model"])
    files += () if scenarios is None else scenarios.files
    wanted = replace(wanted, inputs=tuple(filter(None, files)))
    for number, entry in reversed([*enumerate(rival_entries(entries["model"]))]):
        with entry.blamed():
            model = (
                scenarios.families[number].nominal
                if scenarios
                else table_model(wanted.model, factors)
            )
            experiment = Experiment(wanted, model, *parts)
            if model.rank > 1:
                _refuse_with_rank(experiment, entries)
            rank.refuse_redundant_terms(
                model, experiment.spanning_settings, experiment.can_estimate
            )
            if not experiment.from_table:
                refuse_poles(model, experiment.feasible)
    if scenarios is not None:
        experiment = replace(experiment, scenarios=scenarios)
        if "possible" in entries or wanted.search.prove:
            key = "possible" if "possible" in entries else "prove"
            raise entries["model"].error(f"Priors and rivals cannot be combined with `{key}`.")
    if "possible" in entries:
        with entries["possible"].blamed():
            experiment = _with_possible(experiment)
    if wanted.has_fixed_blocks:
        with entries["model"].blamed():
            experiment = replace(experiment, model=rank.without_constant(experiment.model))
    if wanted.alias_tradeoff and (mixture is not None or experiment.formula is None):
        raise entries["alias_tradeoff"].error(
            "This needs main effects that can be uncorrelated: a `model` that is a keyword or a "
            "formula, and no `mixture`."
        )
    notes += doubts_about_existing(experiment)
    return experiment


def _refuse_with_rank(experiment: Experiment, entries: Mapping[str, Entry]) -> None:
    spec = experiment.spec
    keys = [key for key in ("blocks", "whole_plots", "groups", "possible") if key in entries]
    for key in keys + ["prove"] * spec.search.prove:
        if key != "groups" or spec.strata:
            raise InputError(
                f"A run of this model tells {experiment.model.rank} things at once, and that "
                f"cannot be combined with `{key}`."
            )


def _with_possible(experiment: Experiment) -> Experiment:
    spec, own = experiment.spec, experiment.model
    model = with_possible(
        own, table_model(spec.possible, own.factors), blocks=spec.has_fixed_blocks
    )
    possible = dict.fromkeys(model.terms[len(own.terms) :], spec.precision)
    experiment = replace(experiment, model=model, possible=possible)
    if not experiment.from_table:
        refuse_poles(model, experiment.feasible)
    return experiment


def _document(spec: object, notes: list[str]) -> tuple[Entry, Path | None]:
    if isinstance(spec, Mapping):
        return _from_mapping(spec), None
    if not isinstance(spec, str | os.PathLike):
        raise InputError(f"A spec is a path or a mapping, not {type(spec).__name__}.")
    if "\n" in str(spec):
        raise InputError("A spec is a path or a mapping, not YAML text. Save the text in a file.")
    path = Path(spec)
    text = read_document(path)
    if text.lstrip().startswith("{"):
        with suppress(ValueError, RecursionError):
            if _is_result(saved := json.loads(text)):
                return _from_mapping(saved), path
    return parse_document(text, str(path), notes), path


def _is_result(mapping: Mapping[str, Any]) -> bool:
    return "format" in mapping and isinstance(mapping.get("spec"), Mapping)


def _from_mapping(spec: Mapping[str, Any]) -> Entry:
    if _is_result(spec):
        spec = spec["spec"]
    # A table that is written out may be far larger than the rest of a spec may.
    tables = {
        key: Entry(MappingProxyType(spec[key]), "", key)
        for key in (*_TABLE_KEYS, "layout")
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


def _factors(
    entries: Mapping[str, Entry], table: "Table | None", folder: Path, notes: list[str]
) -> list[Factor]:
    if "factors" in entries:
        return read_factors(entries["factors"])
    if table is None:
        return []
    spellings: dict[str, str] = {}
    unnamed: list[str] = []
    for entry in rival_entries(entries["model"]):
        with entry.blamed():
            named, others = model_columns(with_names(entry, folder), table, table.choose(None))
        spellings, unnamed = named | spellings, unnamed or others
    if "possible" in entries:
        with (entry := possible_model(entries["possible"])).blamed():
            named, others = model_columns(entry.plain(), table, table.choose(None))
        spellings, unnamed = named | spellings, unnamed or others
    if "mixture" in entries:
        names = component_names(entries["mixture"])
        with entries["mixture"].blamed():
            spellings = {table.column(name): name for name in names} | spellings
    for key in ("constraints", "rules"):
        for item in entries[key].each() if key in entries else []:
            text = comparison_of(item.text()) if key == "rules" else item.text()
            with item.blamed():
                spellings = named_columns(text, table) | spellings
    with entries["candidates"].blamed():
        return infer_factors(table, spellings, unnamed, notes)
