"""A choice experiment. Its runs are sets; its settings, as ever, are single profiles."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from doeframe.core import Factor, FloatArray, IndexArray, InputError, Span, counted
from doeframe.experiment.candidates.poles import refuse_poles
from doeframe.experiment.choices.part_worths import PartWorths
from doeframe.experiment.choices.sheets import ALTERNATIVE, SET, blank_sheet, in_sets, sets_in
from doeframe.experiment.choices.utility import OPT_OUT, Utility, with_constant
from doeframe.experiment.constraints import Constraint
from doeframe.experiment.experiment import Experiment
from doeframe.experiment.layout.rules import comparison_of, read_rules
from doeframe.experiment.layout.sheet import SheetLayout
from doeframe.experiment.model import rank
from doeframe.experiment.model.checked import CheckedModel
from doeframe.experiment.prediction.continuous_region import ListedRegion
from doeframe.experiment.scenarios.scenarios import Scenarios, read_combine
from doeframe.experiment.settings import encode
from doeframe.experiment.spec.entry import Entry
from doeframe.experiment.spec.keys import Spec, read_runs, read_sizes, read_spec
from doeframe.experiment.spec.named_tables import Runs
from doeframe.tables import Table, fold

MOST_ALTERNATIVES, MOST_SETS, MOST_TERMS = 20, 2000, 200

# Predictions are for at most so many profiles.
_MOST_PREDICTED = 5000

_KEYS = ("utility", "alternatives", "parameters", OPT_OUT)
_REFUSED = (
    *("mixture", "whole_plots", "groups", "variance_ratio"),
    *("possible", "center_points", "alias_tradeoff"),
)


@dataclass(frozen=True, eq=False)
class ChoiceExperiment(Experiment):
    """`model` gives the terms of a profile's utility, and `spec.runs` and `blocks` count sets.

    The `existing` alternatives are in the order of their sets.
    """

    alternatives: int = field(kw_only=True)
    worths: PartWorths = field(kw_only=True)

    has_choices: ClassVar[bool] = True

    @property
    def has_opt_out(self) -> bool:
        return OPT_OUT in self.worths.saved

    @property
    def least_sets(self) -> int:
        """A set tells one thing for each alternative but the first."""
        return -(-len(self.terms) // (self.alternatives + self.has_opt_out - 1))

    @cached_property
    def made(self) -> FloatArray:
        """The existing sets, shape (e, J, d)."""
        settings = np.empty(0) if self.existing is None else self.existing.settings
        return settings.reshape(-1, self.alternatives, len(self.factors))

    @cached_property
    def nominal(self) -> FloatArray:
        """The coefficients, at the centre of any prior."""
        return self.worths.coefficients(self.worths.centre)

    def offered(self, rows: FloatArray) -> FloatArray:
        """The terms of sets (…, J, m), with any opt-out as one more alternative."""
        if not self.has_opt_out:
            return rows
        rows = np.concatenate([rows, np.zeros_like(rows[..., :1, :])], axis=-2)
        rows[..., -1, -1] = 1.0
        return rows

    def region(self) -> ListedRegion:
        return self._predictions

    def omitted(self) -> tuple[tuple[str, ...], Callable[[FloatArray], FloatArray]]:
        return (), lambda settings: np.empty((len(settings), 0))

    @cached_property
    def cache(self) -> dict[object, Any]:
        """For what is costly to work out, and the same for every design."""
        return {}

    def laid_out(self, count: int) -> Self:
        """With a layout of so many new sets, unless the spec has its own."""
        if self.spec.layout is not None:
            return self
        made = None if self.existing is None else self.existing.table
        layout = blank_sheet(self.factors, self.alternatives, count, self.spec.blocks, made)
        return replace(self, spec=replace(self.spec, layout=layout))

    @cached_property
    def layout_sets(self) -> IndexArray:
        """The rows of each set in the layout, shape (N, J)."""
        assert self.spec.layout is not None
        return sets_in(self.spec.layout.rows.table, self.alternatives, [SET])

    @cached_property
    def _predictions(self) -> ListedRegion:
        return _AgainstAverage(self)


class _AgainstAverage(ListedRegion):
    """Only differences in utility matter, so a prediction is against the average profile."""

    def __init__(self, experiment: ChoiceExperiment) -> None:
        super().__init__(experiment.model, self._profiles)
        self._experiment = experiment

    def _profiles(self) -> FloatArray:
        plain = Experiment.region(self._experiment)
        listed = self._experiment.candidates()
        if listed is not None and listed.complete:
            plain = ListedRegion(self._model, lambda: listed.settings)
        return plain.sample(_MOST_PREDICTED)

    @cached_property
    def _rows(self) -> FloatArray:
        rows = self._model(self._settings)
        return np.asarray(self._experiment.offered(rows) - rows.mean(axis=0))


def read_choices(
    entries: Mapping[str, Entry],
    folders: Mapping[str, Path],
    factors: Sequence[Factor],
    constraints: Sequence[Constraint],
    tables: Mapping[str, tuple[Table, Path | None]],
    path: Path | None,
    notes: list[str],
) -> ChoiceExperiment:
    """From the keys of a spec whose model has a `utility`."""
    model = entries["model"].mapping(_KEYS, like="{utility: linear, alternatives: 3}")
    _refuse_others(entries, factors)
    least = 1 if OPT_OUT in model else 2
    size = model.get("alternatives", Entry(2, "", "")).whole(least=least, most=MOST_ALTERNATIVES)
    stated = entries["model"].value["utility"]
    with stated.blamed():
        plain = with_constant(stated.text(), factors)
        if len(plain.terms) > MOST_TERMS + 1:
            raise InputError(f"The limit is {MOST_TERMS} terms, not {len(plain.terms) - 1:,}.")
    utility = Utility(plain, factors, opt_out=OPT_OUT in model)
    worths = PartWorths(utility, model, folders["model"])
    request = {"utility": stated.text(), "alternatives": size, **worths.saved}
    spec = _spec(entries, folders.get("layout", Path()), tuple(factors), size, path)
    layout, runs = spec.layout, {}
    for key, (table, table_path) in tables.items():
        with entries[key].blamed():
            own = in_sets(table, factors, size)[0] if key == "existing" else table
            runs[key] = Runs(own, encode(own, factors), table_path)
    if layout is not None and "existing" in runs:
        sets = (set(own.table.texts(SET)) for own in (layout.rows, runs["existing"]))
        if shared := sorted(set.intersection(*sets)):
            raise entries["layout"].error(f"An existing set is called {shared[0]} too. Rename one.")
    files = [path, worths.path, *(own for _, own in tables.values())]
    files += [] if layout is None else [layout.rows.path]
    experiment = ChoiceExperiment(
        replace(spec, model=request, inputs=tuple(filter(None, files))),
        CheckedModel(utility, "utility"),
        None,
        tuple(constraints),
        runs.get("existing"),
        runs.get("candidates"),
        [*notes, *worths.notes, *(layout.doubts() if layout else ())],
        scenarios=_scenarios(entries, worths, request),
        alternatives=size,
        worths=worths,
    )
    with stated.blamed():
        _require_sound(experiment, plain)
    return experiment


def _refuse_others(entries: Mapping[str, Entry], factors: Sequence[Factor]) -> None:
    search = entries["search"].value
    given = {key: entries[key] for key in _REFUSED if key in entries}
    given |= {key: search[key] for key in ("prove", "refiner", "initializer") if key in search}
    for key, entry in given.items():
        if entry.value:
            raise entry.error(f"A choice model cannot be combined with `{key}`. Leave it out.")
    for factor in factors:
        if factor.hard_to_change:
            raise entries["factors"].error("A choice model cannot have `hard_to_change` factors.")
        if fold(factor.name) in (SET, ALTERNATIVE, OPT_OUT):
            raise InputError(f"A choice model needs the name {factor.name!r}. Rename that factor.")


def _spec(
    entries: Mapping[str, Entry],
    folder: Path,
    factors: tuple[Factor, ...],
    size: int,
    path: Path | None,
) -> Spec:
    runs, at_most = read_runs(entries.get("runs"))
    if at_most:
        raise entries["runs"].error("A choice model cannot be combined with `at_most`.")
    blocks = layout = None
    if "blocks" in entries:
        if "layout" in entries:
            raise entries["blocks"].error("Give the versions as a column `block` of the layout.")
        runs = sum(blocks := read_sizes(entries["blocks"], runs))
    elif "layout" in entries:
        layout = SheetLayout.read(entries["layout"], folder, factors)
        with entries["layout"].blamed():
            layout.column(ALTERNATIVE)
            count = len(sets_in(layout.rows.table, size, [SET]))
            if runs not in (None, count):
                raise InputError(f"The layout has {counted(count, 'set')}, but runs is {runs}.")
        runs = count
    if isinstance(runs, int) and runs > MOST_SETS:
        raise InputError(f"A choice design may have {MOST_SETS:,} sets, not {runs:,}.")
    rules = []
    columns = layout or blank_sheet(factors, size, sum(blocks or [1]), blocks)
    for item in entries["rules"].each() if "rules" in entries else ():
        is_exact = runs != "approximate" or comparison_of(item.text()) != item.text()
        from_table = "candidates" in entries
        [rule] = read_rules(item, factors, columns, is_exact=is_exact, from_table=from_table)
        if SET not in map(fold, rule.per) and (
            rule.kind == "gap" or (rule.per and runs == "approximate")
        ):
            which = "a gap" if rule.kind == "gap" else "with `runs: approximate`, `per`"
            raise item.error(f"In a choice model, {which} holds only `per set`.")
        rules.append(rule)
    plain = {key: own for key, own in entries.items() if key not in ("blocks", "layout", "rules")}
    spec = read_spec(plain, factors, None, path, ())
    return replace(spec, runs=runs, blocks=blocks, layout=layout, rules=tuple(rules))


def _scenarios(entries: Mapping[str, Entry], worths: PartWorths, request: Any) -> Scenarios | None:
    how = read_combine(entries.get("combine"))
    if worths.prior is None and how != "worst":
        return None
    if how == "worst" and worths.unbounded:
        raise entries["combine"].error(
            f"`combine: worst` needs bounded priors. Give {worths.unbounded[0]} "
            "{uniform: [low, high]} or values."
        )
    return Scenarios((worths,), ("",), np.ones(1), how, request, ())


def _require_sound(experiment: ChoiceExperiment, plain: CheckedModel) -> None:
    """Refuse a utility that is undefined somewhere, or that the profiles cannot estimate."""
    if not experiment.from_table:
        refuse_poles(experiment.model, experiment.feasible)
    layout, made = experiment.spec.layout, experiment.made
    known = [experiment.spanning_settings(), *made]
    if layout is not None:
        known.append(np.where(np.isnan(layout.fixed), known[0][0], layout.fixed))
    profiles = np.vstack(known)
    if Span.of(rank.spanning_rows(plain, profiles)).rank < len(plain.terms):
        rank.refuse_redundant_terms(plain, lambda: profiles, lambda rows: False)
        rank.refuse_deficient(plain, profiles, blocks=False, mend="Allow more profiles")
