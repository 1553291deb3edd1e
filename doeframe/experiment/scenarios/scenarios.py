"""The `model` key with priors or `rivals`, and `combine`."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from doeframe.core import BoundModel, Factor, FloatArray, InputError, counted, unknown_name
from doeframe.core.runtime.clock import OutOfTimeError
from doeframe.experiment.model.checked import CheckedModel
from doeframe.experiment.model.mentions import model_texts
from doeframe.experiment.scenarios.family import Family
from doeframe.experiment.scenarios.priors import (
    FINENESSES,
    Draws,
    Independent,
    Margin,
    Prior,
    Sampled,
)
from doeframe.experiment.scenarios.words import model_text
from doeframe.experiment.spec.entry import Entry
from doeframe.expressions import syntax

POWERS = {"geometric": 0.0, "harmonic": -1.0, "worst": -math.inf}

MOST_RIVALS = 50

# The worst case needs the best design for every scenario.
MOST_WORST = 2000

# Efficiency is shown for all of so few scenarios.
_MOST_SHOWN = 12


class Scenario(NamedTuple):
    """One of the families, at one draw."""

    family: int
    draw: FloatArray


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Rival models with their `weights`, or just one, each with any prior.

    Attributes
    ----------
    request : the spec's `model`, with any table of draws written out.
    files : those of such tables.
    cache : for what is costly to work out, and the same for every design.
    """

    families: tuple[Family, ...]
    names: tuple[str, ...]
    weights: FloatArray
    combine: str
    request: Any
    files: tuple[Path, ...]
    cache: dict[object, Any] = field(default_factory=dict)

    @classmethod
    def read(
        cls, model: Entry, combine: Entry | None, factors: Sequence[Factor], folder: Path
    ) -> Self | None:
        """None for one model at one guess."""
        how, entries, weights = read_combine(combine), rival_entries(model), np.ones(1)
        if entries[0] is model and not _has_prior(model) and how != "worst":
            return None
        if entries[0] is not model:
            weights = _weights(model.value.get("weights"), len(entries))
        families, requests, files = [], [], []
        for entry in entries:
            request, stated, prior = _read_prior(entry, folder, worst=how == "worst")
            with entry.blamed():
                families.append(Family(stated, factors, prior))
            requests.append(request)
            files += [prior.path] if isinstance(prior, Sampled) and prior.path else []
        names = [_name(request, number) for number, request in enumerate(requests, 1)]
        saved = (
            requests[0]
            if entries[0] is model
            else {"rivals": requests, "weights": weights.tolist()}
        )
        scenarios = cls(
            tuple(families), tuple(names), weights / weights.sum(), how, saved, tuple(files)
        )
        if how == "worst" and (count := len(scenarios.weights_at(0))) > MOST_WORST:
            raise model.error(f"`worst` takes up to {MOST_WORST:,} scenarios, not {count:,}.")
        return scenarios

    @classmethod
    def only(cls, model: CheckedModel) -> Self:
        """One model at one guess."""
        return cls((Family(model, model.factors, None),), ("",), np.ones(1), "geometric", None, ())

    @property
    def power(self) -> float:
        return POWERS[self.combine]

    @property
    def nominal(self) -> str:
        """In words, the scenario that stands for all where only one can."""
        return self.label(Scenario(0, self.families[0].centre))

    @property
    def last_fineness(self) -> int:
        """That beyond which there are no more points."""
        counts = [len(self.weights_at(fineness)) for fineness in range(2)]
        is_finite = all(family.prior is None or family.prior.is_finite for family in self.families)
        return int(counts[1] > counts[0]) if is_finite else FINENESSES - 1

    @property
    def finest(self) -> int:
        """The last fineness, or the last that a time limit allows."""
        return int(self.cache.get("finest", self.last_fineness))

    def draws(self, fineness: int) -> list[Draws]:
        """Those of each family."""
        if ("draws", fineness) not in self.cache:
            found = [f.draws(fineness, worst=self.combine == "worst") for f in self.families]
            self.cache["draws", fineness] = found
        draws: list[Draws] = self.cache["draws", fineness]
        return draws

    def at(self, fineness: int) -> list[Scenario]:
        own = enumerate(self.draws(fineness))
        return [Scenario(family, draw) for family, draws in own for draw in draws.points]

    def weights_at(self, fineness: int) -> FloatArray:
        pairs = zip(self.weights, self.draws(fineness), strict=True)
        return np.concatenate([weight * draws.weights for weight, draws in pairs])

    def label(self, scenario: Scenario, values: str = "") -> str:
        values = values or self.families[scenario.family].describe(scenario.draw)
        if len(self.families) == 1:
            return values or "the stated values"
        number = scenario.family
        return f"rival {number + 1} with {values}" if values else self.names[number]

    @contextmanager
    def blamed(self, scenario: Scenario) -> Iterator[None]:
        """Name the scenario in any refusal."""
        try:
            yield
        except OutOfTimeError:
            raise
        except InputError as error:
            if self.request is None:
                raise
            raise type(error)(f"At {self.label(scenario)}: {error}") from None

    def shown(self) -> dict[str, Scenario]:
        """All of a few. Else each family's centre, and each parameter low and high."""
        if len(every := self.at(0)) <= _MOST_SHOWN:
            return {self.label(scenario): scenario for scenario in every}
        shown = {}
        for number, family in enumerate(self.families):
            cases = {"the prior's centre" if len(family.centre) > 1 else "": family.centre}
            most = family.most_shown // len(self.families)
            for place, name in enumerate(family.prior.names[:most] if family.prior else ()):
                assert family.prior is not None
                for draw in family.prior.extremes(place, family.centre):
                    cases[f"{name} = {draw[place]:.4g}"] = draw
            for words, draw in cases.items():
                shown[self.label(Scenario(number, draw), words)] = Scenario(number, draw)
        return shown

    def describe(self, fineness: int) -> str:
        """In words, the scenarios at this fineness."""
        count, rivals = len(self.weights_at(fineness)), counted(len(self.families), "rival model")
        if all(family.prior is None for family in self.families):
            return f"the {rivals}" if count > 1 else "the stated values"
        is_all = self.last_fineness < FINENESSES - 1 and fineness >= self.last_fineness
        draws = (
            f"the prior's {counted(count, 'value')}" if is_all else f"{count:,} points of the prior"
        )
        return draws if len(self.families) == 1 else f"{draws} and the {rivals}"

    def lattice_model(self) -> CheckedModel:
        """The terms of a few scenarios side by side, so that candidates come to suit them all."""
        models = [
            family.at(draw)
            for family in self.families
            for draw in ([family.centre] if family.prior is None else _spread(family))
        ]
        return CheckedModel(_SideBySide(models), "scenarios")


class _SideBySide(BoundModel):
    def __init__(self, models: Sequence[CheckedModel]) -> None:
        super().__init__(models[0].factors, [t for own in models for t in own.terms * own.rank])
        self._models, self.details = models, [d for own in models for d in own.details * own.rank]
        self.costly = frozenset[int]().union(*(own.costly for own in models))

    def __call__(self, settings: FloatArray) -> FloatArray:
        return np.hstack([model.unchecked(settings) for model in self._models])

    def degree(self, factors: Collection[int]) -> float:
        return max(model.degree(factors) for model in self._models)

    def fault(self, setting: FloatArray) -> str | None:
        return next(filter(None, (model.fault(setting) for model in self._models)), None)


def _spread(family: Family) -> list[FloatArray]:
    assert family.prior is not None
    return [family.centre, family.prior.quantiles(0.03), family.prior.quantiles(0.97)]


def read_combine(entry: Entry | None) -> str:
    how = "geometric" if entry is None else entry.text().lower()
    if entry is not None and how not in POWERS:
        raise entry.error(unknown_name("way to combine", how, POWERS))
    return how


def has_utility(model: Entry) -> bool:
    """Whether this is a choice model."""
    return isinstance(model.value, dict) and "utility" in model.value


def rival_entries(model: Entry) -> list[Entry]:
    """The models that a spec's `model` lists as rivals, or else itself."""
    if not isinstance(model.value, dict) or "rivals" not in model.value:
        return [model]
    model.mapping(("rivals", "weights"), like="{rivals: [linear, quadratic]}")
    rivals: list[Entry] = model.value["rivals"].items(like="[linear, quadratic]")
    if len(rivals) > MOST_RIVALS:
        raise model.error(f"There are {len(rivals):,} rivals; the limit is {MOST_RIVALS}.")
    if any(map(has_utility, rivals)):
        raise model.error("A choice model cannot be combined with `rivals`.")
    return rivals


def with_names(model: Entry, folder: Path) -> Any:
    """The request, with a mapping for its parameters even where they are a table."""
    if has_utility(model):
        return model.value["utility"].text()
    return _read_prior(model, folder, worst=False)[1]


def _weights(entry: Entry | None, count: int) -> FloatArray:
    if entry is None or entry.value is None:
        return np.ones(count)
    weights = np.array([item.number() for item in entry.items(like="[1, 2]")])
    if len(weights) != count or weights.min() <= 0:
        raise entry.error(f"Give a weight above 0 for each of the {counted(count, 'rival')}.")
    return weights


def _has_prior(model: Entry) -> bool:
    given = model.value.get("parameters") if isinstance(model.value, dict) else None
    if given is None or given.value is None:
        return False
    if isinstance(given.value, dict):
        return any(map(_is_margin, given.value.values()))
    if isinstance(given.value, list):
        return all(isinstance(row.value, dict) for row in given.value)
    return not isinstance(given.value, int | float)


def _is_margin(entry: Entry) -> bool:
    return isinstance(entry.value, dict)


def _read_prior(entry: Entry, folder: Path, *, worst: bool) -> tuple[Any, Any, Prior | None]:
    """The request as it is saved; with a place for each parameter; and the prior."""
    request = entry.plain()
    if not _has_prior(entry):
        return request, request, None
    given = entry.value["parameters"]
    if isinstance(given.value, dict):
        margins = {name: Margin.read(own) for name, own in given.value.items() if _is_margin(own)}
        unbounded = [name for name, margin in margins.items() if "normal" in margin.kind]
        if worst and unbounded:
            raise given.value[unbounded[0]].error(
                "`combine: worst` needs bounded priors. Give {uniform: [low, high]} or values."
            )
        read = {name: {own.kind: own.numbers.tolist()} for name, own in margins.items()}
        request = {**request, "parameters": request["parameters"] | read}
        return request, request, Independent(margins)
    table = Sampled(given, folder)
    with given.blamed():
        table.keep(_named_in(request, table.names))
    return (
        {**request, "parameters": table.saved()},
        {**request, "parameters": dict.fromkeys(table.names)},
        table,
    )


def _named_in(request: Mapping[str, Any], columns: Sequence[str]) -> list[str]:
    """The columns that the model's text names: a fit saves others too, such as its chain."""
    texts = model_texts(request)
    names = {node.text for text in texts for node in syntax.parse(text).walk()}
    if not (kept := [column for column in columns if column in names or not texts]):
        raise InputError("No column of this table is named as one of the model's parameters.")
    return kept


def _name(request: Any, number: int) -> str:
    text = model_text(request)
    return f"rival {number} ({text})" if 0 < len(text) <= 40 else f"rival {number}"
