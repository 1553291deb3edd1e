"""One model at any values of its parameters."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from doeframe.core import BoundModel, Factor, FloatArray, InputError, listed
from doeframe.experiment.model.checked import CheckedModel, table_model
from doeframe.experiment.model.rank import probes
from doeframe.experiment.scenarios.priors import Draws, Prior
from doeframe.expressions.scope import DrawScope

# Where the model is degenerate at the prior's median, as at a slope of 0, these stand in for it.
_CENTRES = (0.5, 0.6, 0.8)

# Rows of settings and draws that are worked out at a time.
_BATCH = 1 << 14

# Draws of a costly model that are worked out together, even where one alone is wanted.
_COMPANY = 100


class Family:
    """A model or a request for one, with a `prior` on some of its parameters or None.

    Attributes
    ----------
    nominal : the model at the prior's centre.
    most_shown : a result gives its efficiency at the ends of so many parameters' priors.
    """

    most_shown = 8
    _general: CheckedModel | None = None

    def __init__(self, request: Any, factors: Sequence[Factor], prior: Prior | None) -> None:
        self._request, self._factors, self.prior = request, tuple(factors), prior
        self._known: dict[bytes, CheckedModel] = {}
        self._company: dict[bytes, FloatArray] = {}
        if prior is None:
            self.centre = np.empty(0)
            self.nominal = (
                request if isinstance(request, CheckedModel) else table_model(request, factors)
            )
            return
        for share in _CENTRES:
            self.centre = prior.quantiles(share)
            try:
                self.nominal = self._bound(self.centre)
            except InputError:
                if share == _CENTRES[-1]:
                    raise
            else:
                break
        self._general = self._generalised(prior)

    def draws(self, fineness: int, *, worst: bool) -> Draws:
        if self.prior is None:
            return Draws(np.empty((1, 0)), np.ones(1))
        if self._general is None or not self._general.costly:
            return self.prior.draws(fineness, worst=worst)
        few = any(self._factors[j].kind == "continuous" for j in self.nominal.costly)
        draws = self.prior.draws(fineness, worst=worst, few=few)
        if not self.nominal.costly:
            for some in np.array_split(draws.points, 1 + len(draws.points) // _COMPANY):
                self._company = {draw.tobytes(): some for draw in some} | self._company
        return draws

    def describe(self, draw: FloatArray) -> str:
        names = () if self.prior is None else self.prior.names
        return listed(f"{name} = {value:.4g}" for name, value in zip(names, draw, strict=True))

    def at(self, draw: FloatArray) -> CheckedModel:
        """The model at these values."""
        if self.prior is None:
            return self.nominal
        if self._general is None:
            try:
                return self._bound(draw)
            except InputError as error:
                raise InputError(f"At {self.describe(draw)}: {error}") from None
        company = self._company.get(draw.tobytes())
        return CheckedModel(_AtDraw(self.nominal, self._general, draw, company), "prior")

    def rows(self, settings: FloatArray, draws: FloatArray, rows: FloatArray) -> FloatArray:
        """Fill `rows` (n, K, r, m) with the regressors, which are not finite where undefined."""
        if self._general is None:
            for own, draw in zip(rows.swapaxes(0, 1), draws, strict=True):
                own[:] = self.at(draw).unchecked(settings).reshape(own.shape)
            return rows
        step = max(1, _BATCH // len(draws))
        for first in range(0, len(settings), step):
            some = settings[first : first + step]
            both = np.empty((some.shape[1] + draws.shape[1], len(some), len(draws)))
            both[: some.shape[1]], both[some.shape[1] :] = some.T[:, :, None], draws.T[:, None]
            own = self._general.unchecked(both.reshape(len(both), -1).T)  # each column in one piece
            rows[first : first + step] = own.reshape(len(some), *rows.shape[1:])
        return rows

    def _stated(self, draw: FloatArray) -> dict[str, Any]:
        assert self.prior is not None
        drawn = dict(zip(self.prior.names, draw.tolist(), strict=True))
        return {**self._request, "parameters": {**self._request["parameters"], **drawn}}

    def _bound(self, draw: FloatArray) -> CheckedModel:
        if draw.tobytes() not in self._known:
            self._known[draw.tobytes()] = table_model(self._stated(draw), self._factors)
        return self._known[draw.tobytes()]

    def _generalised(self, prior: Prior) -> CheckedModel | None:
        """The model with its parameters as further columns of the settings.

        That serves if it reads them through the parser alone, which a draw or two will show.
        """
        ends = zip(prior.names, prior.quantiles(0.001), prior.quantiles(0.999), strict=True)
        scope = DrawScope.of(self._factors, [Factor(*end) for end in ends])
        settings = probes(self._factors, 16)
        try:
            general = table_model(self._stated(self.centre), scope)
            for draw in (prior.quantiles(0.13), prior.quantiles(0.91)):
                mine = _AtDraw(self.nominal, general, draw)(settings).reshape(len(settings), -1)
                noise = general.noise * np.nan_to_num(np.abs(mine), posinf=0).max(axis=0)
                if not np.allclose(mine, self._bound(draw).unchecked(settings), 1e-9, noise, True):
                    return None
        except Exception:  # noqa: BLE001  (a third party's model may take the columns amiss in any way)
            return None
        return general


class _AtDraw(BoundModel):
    """Draws in its `company` come along in each call, so that one integration serves them all."""

    def __init__(
        self,
        nominal: CheckedModel,
        general: CheckedModel,
        draw: FloatArray,
        company: FloatArray | None = None,
    ) -> None:
        super().__init__(nominal.factors, nominal.terms)
        self._general, self._draw, own = general, draw, frozenset(range(len(self.factors)))
        pairs = zip(nominal.details, general.details, strict=True)
        self.details = [replace(mine, factors=any_.factors & own) for mine, any_ in pairs]
        self.known_variance, self.rank = nominal.known_variance, nominal.rank
        self.noise, self.costly, self._company = nominal.noise, nominal.costly, company
        if general.root_weight is not None:
            self.root_weight = lambda settings: general.root_weights(self._extended(settings))

    def __call__(self, settings: FloatArray) -> FloatArray:
        both = self._extended(settings)
        if self._company is not None and len(settings):
            others = np.hstack([settings[[0] * len(self._company)], self._company])
            both = np.vstack([both, others])
        rows = self._general.unchecked(both)[: len(settings)]
        return rows.reshape(len(settings), self.rank, len(self.terms))

    def degree(self, factors: Collection[int]) -> float:
        return self._general.degree(factors)

    def fault(self, setting: FloatArray) -> str | None:
        return self._general.fault(np.append(setting, self._draw))

    def _extended(self, settings: FloatArray) -> FloatArray:
        return np.hstack([settings, np.broadcast_to(self._draw, (len(settings), len(self._draw)))])
