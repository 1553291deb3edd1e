"""Differential equations and their forward sensitivities, for many settings as one system.

With x′ = f(x, θ), the sensitivities S = ∂x/∂θ follow S′ = (∂f/∂x) S + ∂f/∂θ. At a switch whose time
s depends on θ, they jump by (f⁻ − f⁺) ∂s/∂θ: Galán, Feehery and Barton (1999), "Parametric
sensitivity functions for hybrid discrete/continuous systems". Each stretch between switches is
mapped to [0, 1], so settings whose switches differ still share their steps.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.integrate import LSODA

from doeframe.core import Expression, Factors, FloatArray, InputError, checkpoint
from doeframe_plugins.models.dense_output import Trajectories, constant, panels
from doeframe_plugins.models.switches import Switches

# Steps between two switches, and in all, beyond which an integration has run away.
_MOST_STEPS, _MOST_STEPS_IN_ALL = 30_000, 300_000

# After so many steps, an integration that has covered less than this share never left its start.
_STUCK_STEPS, _NO_PROGRESS = 2000, 1e-50

# Steps that one panel of the dense output may stand for.
_PANEL_STEPS = 64

# The dense output of one system may have so many elements: 160 MB.
_MOST_ELEMENTS = 20_000_000

# A state this many absolute tolerances below zero is an empty compartment, for roots and powers.
_OVERSHOOT = 1e6
_NEARLY_ZERO = 1e-100

# An undefined rate is given as this, so that the step is rejected. A state this large has run away.
_HUGE = 1e100


class IntegrationError(InputError):
    """`row` is the setting most likely to be the cause."""

    row = 0


class System:
    """Rates and initial values, in a scope with columns for the clock, states and parameters."""

    def __init__(
        self,
        scope: Factors,
        rates: Mapping[int, Expression],
        initial: Sequence[Expression],
        clock: int,
        parameters: Mapping[str, int],
    ) -> None:
        self.scope, self.clock, self.states = scope, clock, list(rates)
        self.parameters, self.shape = parameters, (1 + len(parameters), len(rates))
        self._switches = Switches(scope, [*rates.values()], clock, self.states, parameters)
        # Row 0 holds the rates, the next rows their slopes in the parameters, then in the states.
        table = self._table([*rates.values()], [*parameters.values(), *rates])
        self.fixed = {c: own for c, own in table.items() if own.factors.isdisjoint([clock, *rates])}
        self.moving = [cell for cell in table if cell not in self.fixed]
        self.program = scope.compiled([table[cell] for cell in self.moving], [clock, *rates])
        self._initial = self._table(initial, [*parameters.values()])
        read = frozenset[int]().union(*(part.factors for part in [*rates.values(), *initial]))
        self.columns = sorted(read - {*rates} | {clock})

    def _table(
        self, functions: Sequence[Expression], columns: Sequence[int]
    ) -> dict[tuple[int, int], Expression]:
        return {(0, state): function for state, function in enumerate(functions)} | {
            (row, state): function.derivative(self.scope[column].name)
            for row, column in enumerate(columns, 1)
            for state, function in enumerate(functions)
            if column in function.factors
        }

    def solve(
        self, settings: FloatArray, kept: Sequence[int], rtol: float, atol: FloatArray
    ) -> Trajectories:
        """Up to the time in the clock's column. The caller silences NumPy and SciPy."""
        values = np.zeros((len(settings), *self.shape))
        for cell, initial in self._initial.items():
            values[:, *cell] = initial(settings)
        if not np.isfinite(values).all():
            raise self._failure(settings, ~np.isfinite(values), "an initial value is undefined")
        times, shifts, held, middles = self._switches.schedule(settings)
        wanted = np.arange(values.size).reshape(values.shape)[..., kept]
        atol = np.broadcast_to(atol, values.shape)
        ends, pieces, count = [0.0], [constant(values.take(wanted))], 0
        before = np.zeros_like(values[:, 0])
        for number, middle in enumerate(middles.T):
            held[:, self.clock] = middle
            stretch = _Stretch(self, settings, held, times[:, number : number + 2], atol[0, 0])
            if shifts[:, number].any():
                jump = before - stretch.table(0.0, values)[:, 0]
                values[:, 1:] += shifts[:, number, :, None] * jump[:, None]
            solver = stretch.solver(values, rtol, atol)
            first, most = count, min(count + _MOST_STEPS, _MOST_STEPS_IN_ALL)
            while solver.status == "running" and stretch.span.any():
                steps, cause = self._advance(solver, settings[0]), ""
                values, count = solver.y.reshape(values.shape), count + len(steps)
                is_stuck = solver.t < _NO_PROGRESS and count > first + _STUCK_STEPS
                if solver.status == "failed" or is_stuck or not np.abs(values).max() < _HUGE:
                    cause = "a rate is undefined, or a state grows without bound"
                elif count > most or len(pieces) * pieces[0].size > _MOST_ELEMENTS:
                    cause = f"the states run away or swing too fast for {count:,} steps"
                if cause:
                    pace = stretch.slopes(solver.t, solver.y).reshape(values.shape)
                    blame = np.abs(pace) / (np.abs(values) + atol)
                    raise self._failure(settings, blame, cause, stretch.clock(solver.t))
                for end, piece in panels(steps, wanted.ravel(), rtol, atol.take(wanted.ravel())):
                    ends.append(number + end)
                    pieces.append(piece)
            before = stretch.table(1.0, values)[:, 0].copy()
        return Trajectories(
            times, np.array(ends), np.reshape(pieces, (len(ends), *wanted.shape, -1))
        )

    def _advance(self, solver: Any, setting: FloatArray) -> list[Any]:
        """The dense output of each of the next few steps."""
        steps: list[Any] = []
        while solver.status == "running" and len(steps) < _PANEL_STEPS:
            try:
                checkpoint()
            except InputError as error:
                place = self._describe(setting)
                raise type(error)(f"{error} The rates were being integrated{place}.") from None
            if solver.step() or solver.t == solver.t_old:  # a message, or a step of no length
                solver.status = "failed"
            else:
                steps.append(solver.dense_output())
        return steps

    def _describe(self, setting: FloatArray) -> str:
        """With the factors and parameters that the equations read."""
        pairs = [(self.scope[j], setting[j]) for j in self.columns if j != self.clock]
        words = [
            f"{own.name} = {own.categories[int(value)] if own.categories else f'{value:.6g}'}"
            for own, value in pairs
        ]
        return f" at {', '.join(words)}" if words else ""

    def _failure(
        self, settings: FloatArray, blame: FloatArray, cause: str, clock: FloatArray | float = 0.0
    ) -> IntegrationError:
        row = int(blame.max(axis=(1, 2)).argmax())
        error = IntegrationError(
            f"The rates cannot be integrated{self._describe(settings[row])}: near time "
            f"{np.broadcast_to(clock, len(settings))[row]:.4g}, {cause}. Check the rates, or "
            "narrow the ranges of the factors or the priors."
        )
        error.row = row
        return error


class _Stretch:
    """The equations between two switches, on a clock that runs from 0 to 1."""

    def __init__(
        self,
        system: System,
        settings: FloatArray,
        held: FloatArray,
        times: FloatArray,
        atol: FloatArray,
    ) -> None:
        self._run = system.program(settings, held)
        self._start, self.span, self._atol = times[:, 0], times[:, 1] - times[:, 0], atol
        self._rows, self._size = system.shape
        self._table = np.zeros((len(settings), self._rows + self._size, self._size))
        self._views = [self._table[:, *cell] for cell in system.moving]
        for cell, entry in system.fixed.items():
            self._table[:, *cell] = entry(settings)

    def clock(self, share: float) -> FloatArray:
        return self._start + share * self.span

    def solver(self, values: FloatArray, rtol: float, atol: FloatArray) -> Any:
        """LSODA changes to a stiff method by itself, and holds every component to its tolerance.

        The Jacobian is banded: settings are independent, and so are the parameters' sensitivities.
        """
        each, lower, upper = atol.ravel(), values[0].size - 1, self._size - 1
        return LSODA(
            self.slopes, 0.0, values.ravel(), 1.0, rtol=rtol, atol=each, lband=lower, uband=upper
        )

    def table(self, share: float, values: FloatArray) -> FloatArray:
        clock, states = self.clock(share), values[:, 0]
        if not self._filled(clock, states):
            # A^n has a limit at A = 0, and so have its slopes, though A^n log A has no value there.
            empty = (states <= 0) & (states > -_OVERSHOOT * self._atol)
            near = np.where(empty, _NEARLY_ZERO * (states == 0), states)
            self._filled(np.maximum(clock, _NEARLY_ZERO), near)
            np.nan_to_num(self._table[:, 0], copy=False, nan=_HUGE, posinf=_HUGE, neginf=-_HUGE)
            np.nan_to_num(self._table, copy=False, posinf=0, neginf=0)
        return self._table

    def _filled(self, clock: FloatArray, states: FloatArray) -> bool:
        moving = (clock[0], *states[0]) if len(clock) == 1 else (clock, *states.T)
        for view, entry in zip(self._views, self._run(*moving), strict=True):
            view[:] = entry
        return bool(np.isfinite(self._table.sum()))

    def slopes(self, share: float, flat: FloatArray) -> FloatArray:
        values = flat.reshape(-1, self._rows, self._size)
        table = self.table(share, values)
        slopes = values @ table[:, self._rows :]
        slopes[:, 0] = 0.0
        slopes += table[:, : self._rows]
        slopes *= self.span[:, None, None]
        return slopes.ravel()
