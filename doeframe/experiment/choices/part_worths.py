"""The `parameters` and the `opt_out` of a choice model, with any priors."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from doeframe.core import Factor, FloatArray, counted, listed, unknown_name
from doeframe.experiment.choices.utility import OPT_OUT, Utility
from doeframe.experiment.scenarios.family import Family
from doeframe.experiment.scenarios.priors import Independent, Margin, Prior, Sampled
from doeframe.experiment.spec.entry import Entry

_PRIORS = {"normal", "lognormal", "uniform", "values"}

# Where more numbers are uncertain, the end of any one's prior says little.
_MOST_SHOWN = 4


class _Worths(NamedTuple):
    """The numbers that state one effect: their names, and what each adds to the coefficients."""

    names: list[str]
    loadings: FloatArray
    attributes: list[Factor]


class PartWorths(Family):
    """The coefficients of a utility, which are linear in the numbers that have a `prior`.

    Attributes
    ----------
    saved : the keys `parameters` and `opt_out`, as a saved spec holds them.
    path : of a table of draws.
    """

    def __init__(self, utility: Utility, model: Mapping[str, Entry], folder: Path) -> None:
        reader = _WorthReader(utility, {}, {})
        self.saved: dict[str, Any] = {}
        self.path, self.notes, given = None, list[str](), model.get("parameters")
        prior: Prior | None = None
        if OPT_OUT in model:
            self.saved[OPT_OUT] = reader.effect(OPT_OUT, model[OPT_OUT])
        if given is not None and isinstance(given.value, dict):
            stated = {key: own for key, own in given.value.items() if own.value is not None}
            self.saved["parameters"] = {key: reader.effect(key, own) for key, own in stated.items()}
        elif given is not None:
            prior = table = Sampled(given, folder)
            self.notes += reader.table(table, given)
            self.saved["parameters"], self.path = table.saved(), table.path
        margins = {name: own for name, own in reader.stated.items() if isinstance(own, Margin)}
        if margins and prior is not None:
            raise model[OPT_OUT].error("Beside a table of draws, give its prior as a column there.")
        self.prior = Independent(margins) if margins else prior
        drawn, size = self.prior.names if self.prior else (), len(utility.terms)
        self.most_shown = len(drawn) * (len(drawn) <= _MOST_SHOWN)
        self.centre = self.prior.quantiles(0.5) if self.prior else np.empty(0)
        self._loadings = np.reshape([reader.loadings[name] for name in drawn], (-1, size))
        self._offset = np.zeros(size)
        for name, number in reader.stated.items():
            self._offset += 0.0 if name in drawn else np.asarray(number) * reader.loadings[name]
        self.unbounded = [name for name, margin in margins.items() if "normal" in margin.kind]

    def coefficients(self, draws: FloatArray) -> FloatArray:
        """Draws (K, P) → coefficients (K, m)."""
        return self._offset + draws @ self._loadings


@dataclass
class _WorthReader:
    utility: Utility
    stated: dict[str, float | Margin]
    loadings: dict[str, FloatArray]

    def effect(self, key: str, entry: Entry) -> Any:
        """Take in the numbers of one effect, and return them as they are saved."""
        if (worths := self._worths(key)) is None:
            hint = " Give it beside `utility`." if key == OPT_OUT else ""
            known = self.utility.effects
            raise entry.error(unknown_name("term of the utility:", key, known) + hint)
        if any(np.abs(own @ worths.loadings.T).max() > 0 for own in self.loadings.values()):
            raise entry.error(f"{key} is given twice.")
        items = list(_flat(entry, worths.attributes))
        if len(items) == 1 and (_is_prior(entry) or items[0].value == 0):
            items *= len(worths.names)
        if len(items) != len(worths.names):
            what = "part-worth" if len(worths.attributes) == 1 else "number"
            raise entry.error(
                f"Give {counted(len(worths.names), what)}, for {listed(worths.names)}, not "
                f"{len(items)}."
            )
        saved: list[Any] = []
        for name, loading, item in zip(worths.names, worths.loadings, items, strict=True):
            own = Margin.read(item) if isinstance(item.value, dict) else item.number()
            self.stated[name], self.loadings[name] = own, loading
            saved.append({own.kind: own.numbers.tolist()} if isinstance(own, Margin) else own)
        return saved[0] if _is_prior(entry) or len(saved) == 1 else saved

    def table(self, table: Sampled, entry: Entry) -> Iterator[str]:
        """Match its columns to the part-worths, or else to the terms; and note what is left."""
        every = [own for effect in self.utility.effects if (own := self._worths(effect))]
        known = {name: row for own in every for name, row in zip(*own[:2], strict=True)}
        terms = dict(zip(self.utility.terms, np.eye(len(self.utility.terms)), strict=True))
        loose = {_bare(name): row for name, row in [*terms.items(), *known.items()]}
        found = {name: known.get(name, loose.get(_bare(name))) for name in table.names}
        used = {name: row for name, row in found.items() if row is not None}
        if not used:
            raise entry.error(f"No column of this table is one of {listed(known, last='or')}.")
        if others := [name for name in found if name not in used]:
            yield f"Of the draws, the utility has no use for {listed(map(repr, others))}."
        if OPT_OUT in self.stated and any(row[-1] for row in used.values()):
            del self.stated[OPT_OUT]
        self.loadings |= used
        with entry.blamed():
            table.keep(list(used))

    def _worths(self, key: str) -> _Worths | None:
        """Each combination of an effect's categories has a number, and these are centred."""
        utility = self.utility
        if not (columns := utility.columns(key)):
            return None
        units, terms = np.eye(len(utility.terms))[columns], [utility.terms[j] for j in columns]
        read = [utility.factors[j] for j in sorted(utility.details[columns[0]].factors)]
        attributes = [own for own in read if f"{own.symbol}[" in terms[0]]
        centring: Any = np.ones((1, 1))
        for own in attributes:
            count, is_centred = len(own.categories), f'{own.symbol}["' not in terms[0]
            centring = np.kron(centring, np.eye(count, count - is_centred) - is_centred / count)
        if "[" in key or not attributes or centring.shape[1] != len(columns):
            return _Worths([key] if len(columns) == 1 else terms, units, [])
        cells = itertools.product(*(own.categories for own in attributes))
        return _Worths([f"{key}[{', '.join(c)}]" for c in cells], centring @ units, attributes)


def _is_prior(entry: Entry) -> bool:
    keys = entry.value.keys() if isinstance(entry.value, dict) else set()
    return len(keys) == 1 and keys <= _PRIORS and isinstance(entry.value[min(keys)].value, list)


def _flat(entry: Entry, attributes: list[Factor]) -> Iterator[Entry]:
    """The numbers and priors in nested lists, or in mappings from categories, 0 where left out."""
    if isinstance(entry.value, list):
        for item in entry.value:
            yield from _flat(item, attributes[1:])
    elif isinstance(entry.value, dict) and attributes and not _is_prior(entry):
        given = entry.mapping(attributes[0].categories, like="{a: -1, b: 1}")
        zeros = [Entry(0, "", "")] * int(np.prod([len(a.categories) for a in attributes[1:]]))
        for category in attributes[0].categories:
            yield from _flat(given[category], attributes[1:]) if category in given else zeros
    else:
        yield entry


def _bare(name: str) -> str:
    """Programs write brand[A] as brand.A, brand_A or brandA."""
    return re.sub(r"[\s\[\]\"'`._,]", "", name).casefold()
