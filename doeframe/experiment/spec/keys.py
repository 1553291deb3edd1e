"""The keys of a spec that say what design is wanted, as opposed to where it may lie."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from doeframe.core import Criterion, Factor, Initializer, Refiner, counted, listed
from doeframe.experiment.layout.rules import Rule, read_rules
from doeframe.experiment.layout.sheet import MOST_RUNS, SheetLayout
from doeframe.experiment.layout.strata import Stratum, read_strata, variance_ratio
from doeframe.experiment.spec.entry import Entry
from doeframe.registry import resolve

MOST_LAYOUT_RUNS, MOST_GAP_RUNS = 5000, 1000

SEARCH_KEYS = ("initializer", "refiner", "time_limit", "prove")


@dataclass(frozen=True)
class SearchOptions:
    """How to look for an exact design. Components are requests to the registry, or None."""

    initializer: Any = None
    refiner: Any = None
    time_limit: float | None = None
    prove: bool = False


@dataclass(frozen=True)
class Spec:
    """What a spec asks for.

    Attributes
    ----------
    model, criterion : requests to the registry.
    runs : the new runs; None if the spec leaves the number open.
    at_most : whether fewer runs may be chosen.
    blocks, whole_plots : as given. They stand for a `layout` and one of the `strata`.
    path : the spec's own file, if it has one.
    inputs : every file that was read.
    possible, precision : a model whose further terms have a prior, and that prior's precision.
    """

    model: Any
    criterion: Any
    runs: int | Literal["approximate"] | None
    replicates: bool
    blocks: tuple[int, ...] | None
    whole_plots: tuple[int, ...] | None
    seed: int | None
    search: SearchOptions
    path: Path | None
    inputs: tuple[Path, ...]
    possible: Any = None
    precision: float = 1.0
    center_points: int = 0
    alias_tradeoff: float = 0.0
    layout: SheetLayout | None = None
    strata: tuple[Stratum, ...] = ()
    rules: tuple[Rule, ...] = ()
    at_most: bool = False

    @property
    def has_fixed_blocks(self) -> bool:
        return any(stratum.variance_ratio is None for stratum in self.strata)

    @property
    def named_columns(self) -> list[str]:
        """The layout's columns that groups and rules name."""
        named = [*(stratum.by for stratum in self.strata), *(rule.per for rule in self.rules)]
        return list(dict.fromkeys(column for columns in named for column in columns))

    @property
    def needs_layout_search(self) -> bool:
        """Whether there is more to keep to than blocks or whole plots."""
        has_cells = self.layout is not None and not np.isnan(self.layout.fixed).all()
        return bool(self.rules) or len(self.strata) > 1 or has_cells


def read_spec(
    entries: Mapping[str, Entry],
    factors: tuple[Factor, ...],
    layout: SheetLayout | None,
    path: Path | None,
    inputs: tuple[Path, ...],
) -> Spec:
    runs, at_most = read_runs(entries.get("runs"))
    placing = [key for key in ("layout", "blocks", "whole_plots") if key in entries]
    if len(placing) > 1:
        raise entries[placing[0]].error(f"Give {placing[0]} or {placing[1]}, not both.")
    if placing and at_most:
        raise entries["runs"].error(
            f"`at_most` cannot be combined with {placing[0]}, which fixes the number of runs."
        )
    sizes = {key: read_sizes(entries[key], runs) for key in placing if key != "layout"}
    layout, strata = _groups(entries, factors, layout, sizes)
    if layout is not None and not sizes:
        _check_runs(entries["layout"], len(layout), runs, "The layout has")
    _check_hard_factors(entries, factors, strata, runs)
    rules: tuple[Rule, ...] = ()
    if "rules" in entries:
        is_exact, from_table = runs != "approximate", "candidates" in entries
        rules = read_rules(
            entries["rules"], factors, layout, is_exact=is_exact, from_table=from_table
        )
    spec = Spec(
        model=entries["model"].plain(),
        criterion=_component(entries.get("criterion"), Criterion) or "D",
        runs=runs if layout is None else len(layout),
        replicates=entries["replicates"].flag() if "replicates" in entries else True,
        blocks=sizes.get("blocks"),
        whole_plots=sizes.get("whole_plots"),
        seed=entries["seed"].whole(least=0) if "seed" in entries else None,
        search=_search(entries["search"]) if "search" in entries else SearchOptions(),
        path=path,
        inputs=inputs,
        layout=layout,
        strata=strata,
        rules=rules,
        at_most=at_most,
        **_screening(entries, runs),
    )
    _check_layout_search(entries, spec)
    return spec


def _groups(
    entries: Mapping[str, Entry],
    factors: tuple[Factor, ...],
    layout: SheetLayout | None,
    sizes: Mapping[str, tuple[int, ...]],
) -> tuple[SheetLayout | None, tuple[Stratum, ...]]:
    """The layout and its groups, with `blocks` or `whole_plots` written out."""
    ratio = entries.get("variance_ratio")
    if not sizes:
        if ratio is not None:
            raise ratio.error(
                "With a layout, give it within each entry of `groups`."
                if layout is not None
                else "This needs blocks or whole_plots. Add them, or remove it."
            )
        return layout, read_strata(entries["groups"], layout) if "groups" in entries else ()
    [(key, counts)] = sizes.items()
    if "groups" in entries:
        raise entries["groups"].error(f"Groups go with a `layout`. Give one in place of {key}.")
    layout = SheetLayout.of_sizes(key.removesuffix("s"), counts, factors)
    stratum = Stratum(tuple(layout.label_columns), None if ratio is None else variance_ratio(ratio))
    if key == "whole_plots":
        holds = tuple(j for j, factor in enumerate(factors) if factor.hard_to_change)
        stratum = replace(
            stratum, variance_ratio=stratum.variance_ratio if ratio else 1.0, holds=holds
        )
    return layout, (stratum,)


def _check_layout_search(entries: Mapping[str, Entry], spec: Spec) -> None:
    """Refuse what the search under a layout cannot take."""
    if not spec.needs_layout_search:
        return
    what = "rules" if spec.rules else "several groupings" if spec.strata[1:] else "fixed cells"
    entry = entries["rules" if spec.rules else "layout"]
    has_gap = any(rule.kind == "gap" for rule in spec.rules)
    most = MOST_GAP_RUNS if has_gap else MOST_LAYOUT_RUNS
    if isinstance(spec.runs, int) and spec.runs > most:
        what = "a gap" if has_gap else what
        raise entry.error(f"A design with {what} may have {most:,} runs, not {spec.runs:,}.")
    for key in ("alias_tradeoff", "center_points"):
        if spec.at_most and getattr(spec, key):
            raise entries["runs"].error(f"Under rules, `at_most` cannot be combined with {key}.")
    if spec.search.prove and spec.runs != "approximate":
        raise entry.error(
            f"A design with {what} cannot be proved optimal. Leave out `prove`: the design still "
            "comes with an efficiency bound."
        )


def possible_model(entry: Entry) -> Entry:
    """The model that `possible` names, alone or beside its precision."""
    if not isinstance(entry.value, dict) or entry.value.keys() & {"name", "formula"}:
        return entry
    like = "{model: interactions, precision: 16}"
    if (model := entry.mapping(("model", "precision"), like=like).get("model")) is None:
        raise entry.error(f"Name the model whose terms are possible, as in {like}.")
    return model


def _screening(entries: Mapping[str, Entry], runs: int | str | None) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if entry := entries.get("possible"):
        options["possible"] = (model := possible_model(entry)).plain()
        if model is not entry and (precision := entry.value.get("precision")):
            if not 1e-4 <= precision.number() <= 1e6:
                raise precision.error("Give a precision from 1e-4 to 1e6.")
            options["precision"] = precision.number()
    if entry := entries.get("center_points"):
        options["center_points"] = entry.whole(least=0, most=MOST_RUNS)
        if options["center_points"] and "whole_plots" in entries:
            raise entry.error(
                "center_points cannot be combined with whole_plots: a centre point would hold its "
                "whole plot at the centre. Give the runs at the centre as `existing` ones instead."
            )
    if entry := entries.get("alias_tradeoff"):
        options["alias_tradeoff"] = entry.number()
        if not 0 <= entry.number() < 1:
            raise entry.error("Give a share of the value, from 0 to below 1. For 25%, write 0.25.")
    for key in ("possible", "center_points", "alias_tradeoff"):
        if runs == "approximate" and options.get(key, 0) != 0:
            raise entries[key].error(
                f"`{key}` needs a number of runs. Remove it, or `runs: approximate`."
            )
    return options


def read_runs(entry: Entry | None) -> tuple[int | Literal["approximate"] | None, bool]:
    """The number of runs, and whether it is only the most."""
    if entry is None:
        return None, False
    if isinstance(entry.value, str) and entry.value.strip().lower() == "approximate":
        return "approximate", False
    if isinstance(entry.value, dict):
        if (most := entry.mapping(["at_most"], like="{at_most: 60}").get("at_most")) is None:
            raise entry.error("Give a number of runs, or the most, as in {at_most: 60}.")
        return most.whole(most=MOST_RUNS), True
    return entry.whole(most=MOST_RUNS, otherwise=", or `approximate`"), False


def read_sizes(entry: Entry, runs: int | str | None) -> tuple[int, ...]:
    items = entry.items(like="[4, 4, 4], with the number of runs in each")
    sizes = tuple(item.whole(most=MOST_RUNS) for item in items)
    if sum(sizes) > MOST_RUNS:
        raise entry.error(f"The sizes sum to {sum(sizes):,} runs; the limit is {MOST_RUNS:,}.")
    _check_runs(entry, sum(sizes), runs, "The sizes sum to")
    return sizes


def _check_runs(entry: Entry, count: int, runs: int | str | None, subject: str) -> None:
    if isinstance(runs, str):
        raise entry.error("An approximate design has no groups or layout. Remove this, or `runs`.")
    if runs not in (None, count):
        raise entry.error(
            f"{subject} {counted(count, 'run')}, but runs is {runs}. "
            "Make them agree, or leave runs out."
        )


def _check_hard_factors(
    entries: Mapping[str, Entry],
    factors: tuple[Factor, ...],
    strata: tuple[Stratum, ...],
    runs: int | str | None,
) -> None:
    held = {position for stratum in strata for position in stratum.holds}
    if "whole_plots" in entries and not held:
        raise entries["whole_plots"].error(
            "No factor is held constant within a whole plot. Mark one with hard_to_change: true, "
            "or use blocks with a variance_ratio."
        )
    if hard := [f.name for j, f in enumerate(factors) if f.hard_to_change and j not in held]:
        mend = "remove hard_to_change" if runs == "approximate" else "give whole_plots: [4, 4, 4]"
        if "layout" in entries:
            mend = f"give one of the `groups` holds: [{hard[0]}]"
        raise entries["factors"].error(
            f"{listed(hard)} {'is' if len(hard) == 1 else 'are'} hard to change, but the spec does "
            f"not say how many runs share a setting. To mend it, {mend}."
        )


def read_time_limit(search: Entry) -> float | None:
    limit = search.mapping(SEARCH_KEYS, like="{time_limit: 10}").get("time_limit")
    if limit is not None and limit.number() <= 0:
        raise limit.error("Give a number of seconds above 0.")
    return None if limit is None else limit.number()


def _search(entry: Entry) -> SearchOptions:
    entries = entry.mapping(SEARCH_KEYS, like="{time_limit: 10}")
    return SearchOptions(
        initializer=_component(entries.get("initializer"), Initializer),
        refiner=_component(entries.get("refiner"), Refiner),
        time_limit=read_time_limit(entry),
        prove="prove" in entries and entries["prove"].flag(),
    )


def _component(entry: Entry | None, interface: type) -> Any:
    """The request, tried now so that a mistake in it is reported with its line."""
    if entry is None:
        return None
    request = entry.plain()
    terms = entry.value.get("terms") if isinstance(entry.value, dict) else None
    if terms is not None and terms.value is not None and not isinstance(terms.value, dict):
        request["terms"] = _terms(terms.each())
    with entry.blamed():
        resolve(interface, request)
    return request


def _terms(entries: list[Entry]) -> list[str | int]:
    """Names, or column numbers. A 1 is the intercept, unless other numbers stand beside it."""
    numbers = {entry.value for entry in entries if type(entry.value) is int}
    return [
        entry.value if type(entry.value) is int and numbers != {1} else entry.text()
        for entry in entries
    ]
