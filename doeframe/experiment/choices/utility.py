"""The utility of a profile: effects coding, real units and no intercept."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from doeframe.core import BoundModel, Factor, FloatArray, InputError, TermDetail
from doeframe.experiment.model.checked import CheckedModel, table_model
from doeframe.expressions.scope import Scope

OPT_OUT = "opt_out"


class _Attribute(Factor):
    """A factor under the conventions of choice models. Any keyword or formula then follows them."""

    def coded(self, settings: FloatArray) -> FloatArray:
        return settings

    def contrast(self, number: int, settings: FloatArray) -> FloatArray:
        """Effects coding: 1 at this category, and −1 at the last."""
        return np.where(settings == self.high, -1.0, settings == number - 1)


def with_constant(utility: str, factors: Sequence[Factor]) -> CheckedModel:
    """The keyword or formula with an intercept first, so that no category is coded to stand for it.

    >>> factors = [Factor("g", 0, 1, categories=("a", "b")), Factor("x", 0, 9)]
    >>> model = with_constant("g + x - 1", factors)
    >>> model.terms, model(np.array([[1.0, 5.0]]))
    (('1', 'g[1]', 'x'), array([[ 1., -1.,  5.]]))
    """
    attributes = [_Attribute(**vars(factor)) for factor in factors]
    model = table_model(utility, attributes)
    if model.formula is None:
        raise InputError("A utility is a keyword or a formula, such as brand + price.")
    if model.terms[0] != "1":
        model = table_model(f"{model.formula} + 1", attributes)
    if len(model.terms) == 1:
        raise InputError("The utility has no terms. Name the attributes, as in brand + price.")
    return model


class Utility(BoundModel):
    """That model less its intercept. An opt-out adds a last term, which is 0 for every profile."""

    known_variance = True

    def __init__(self, model: CheckedModel, factors: Sequence[Factor], *, opt_out: bool) -> None:
        self._model, self.has_opt_out = model.without([0]), opt_out
        super().__init__(Scope(factors), [*self._model.terms, *[OPT_OUT] * opt_out])
        self.details = [TermDetail(detail.factors) for detail in self._model.details]
        self.details += [TermDetail(frozenset())] * opt_out

    def __call__(self, settings: FloatArray) -> FloatArray:
        rows = self._model.unchecked(settings)
        return np.column_stack([rows, np.zeros(len(rows))]) if self.has_opt_out else rows

    def degree(self, factors: Collection[int]) -> float:
        return self._model.degree(factors)

    def columns(self, term: str) -> list[int]:
        return super().columns(term) or self._model.columns(term)

    @property
    def effects(self) -> list[str]:
        """The terms, with those of one categorical attribute or interaction named once."""
        return list(dict.fromkeys(re.sub(r'\[(\d+|".*?")\]', "", term) for term in self.terms))
