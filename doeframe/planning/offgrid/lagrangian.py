"""Moving settings uphill within the constraints: L-BFGS-B on an augmented Lagrangian.

L-BFGS-B: Byrd, Lu, Nocedal and Zhu (1995), "A limited memory algorithm for bound constrained
optimization".
"""

from functools import partial

import numpy as np

from doeframe.core import Clock, FloatArray, squared_norms, times
from doeframe.planning.offgrid.differences import at_jumps, differentiate
from doeframe.planning.offgrid.freedom import Freedom
from doeframe.planning.offgrid.objectives import Height
from doeframe.planning.offgrid.ties import Ties

# Variables are scaled so that the objective bends by about 1 in each. Against that, each update
# of the multipliers shrinks the constraints' misses by about this factor.
_PENALTY = 30.0
_MOST_UPDATES = 8

# In those units, a miss or a slope this small is worth less than 1e-10 once projected away.
_SETTLED, _ROUGHLY_SETTLED = 1e-5, 1e-2

# Projections aim this far inside an inequality, so that rounding errors leave them within it.
_INSIDE = 1e-12

# The height to which the objective falls where it is undefined.
_UNDEFINED = 1e3

# Regressors that one ascent may compute: a few tenths of a second.
_WORK = 6e7
_LEAST_STEPS = 10

# A regressor that needs an integration counts as so many, which allows an ascent some seconds.
_COSTLY = 1000


def climb(
    freedom: Freedom,
    objective: Height,
    settings: FloatArray,
    clock: Clock,
    ties: Ties | None = None,
    *,
    rough: bool = False,
) -> FloatArray:
    """Settings near a local maximum that meet the constraints, though not the factors' steps.

    The `ties` are kept, but for their rules. A `rough` ascent stops once the value is known to
    about four digits.
    """
    if clock.expired:
        return settings
    with clock.paused():
        from scipy.optimize import OptimizeResult, minimize

    try:
        lagrangian = Lagrangian(freedom, objective, settings, ties)
    except np.linalg.LinAlgError:
        return settings
    point = np.zeros(len(lagrangian.moves.scale))
    cost = (
        settings.shape[0]
        * (2 * len(freedom.columns) + 1)
        * (objective.problem.regressors.shape[1] + 10)
        * (_COSTLY if freedom.is_costly else 1)
    )
    steps = int(np.clip(_WORK / cost, _LEAST_STEPS, objective.most_steps))
    settled = _ROUGHLY_SETTLED if rough else _SETTLED

    def watch(intermediate_result: OptimizeResult) -> None:
        if clock.expired:
            raise StopIteration

    for _ in range(_MOST_UPDATES):
        if clock.expired or steps <= 0:
            break
        # A share of the steps is kept for later updates.
        most = max(steps // 2, _LEAST_STEPS) if freedom.constrained else steps
        answer = minimize(
            lagrangian,
            point,
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack(lagrangian.moves.bounds).tolist(),
            callback=watch,
            options={"maxfun": most, "maxls": 8, "ftol": 1e-14, "gtol": settled / 10},
        )
        point, steps = answer.x, steps - answer.nfev
        if lagrangian.update(point) < settled:
            break
    return lagrangian.feasible_settings(point)


class Variables:
    """The variables of an ascent: moves from the start, scaled to bend the objective alike.

    Attributes
    ----------
    variables : each movable cell's variable. Runs that share a setting share one.
    pinned : the cells that cannot move.
    """

    def __init__(
        self, freedom: Freedom, objective: Height, start: FloatArray, ties: Ties | None
    ) -> None:
        self._freedom, self._start = freedom, start
        cells = start[:, freedom.columns]
        variables = np.arange(cells.size).reshape(cells.shape)
        frozen = np.zeros(cells.shape, dtype=bool)
        if ties is not None:
            variables = np.take_along_axis(variables, ties.firsts()[:, freedom.columns], axis=0)
            frozen = ties.frozen[:, freedom.columns]
        self._frozen = frozen
        _, owners, variables = np.unique(variables, return_index=True, return_inverse=True)
        self.variables = variables.reshape(cells.shape)

        rows, slopes = differentiate(
            self._freedom, partial(freedom.experiment.regressors, strict=False), start
        )
        basis = objective.problem.basis
        shares, root = objective.metric(times(rows, basis))
        speeds = squared_norms(slopes.reshape(cells.size, -1), basis @ root).reshape(cells.shape)
        speeds = np.maximum(speeds, (freedom.high - freedom.low) ** -2.0)
        self.scale = self.gather(2 * shares[:, None] * speeds) ** -0.5
        self.pinned = frozen | (self.gather(at_jumps(freedom, start))[self.variables] > 0)
        self.bounds = [
            np.where(self.pinned, 0.0, end - cells).ravel()[owners] / self.scale
            for end in (freedom.low, freedom.high)
        ]

    def settings(self, point: FloatArray) -> FloatArray:
        freedom, settings = self._freedom, self._start.copy()
        cells = settings[:, freedom.columns] + (point * self.scale)[self.variables]
        # Undoing the scale may leave a setting a rounding error short of the end that it reached.
        dust = 1e-13 * (freedom.high - freedom.low)
        cells = np.where(cells < freedom.low + dust, freedom.low, cells)
        cells = np.where(cells > freedom.high - dust, freedom.high, cells)
        settings[:, freedom.columns] = np.where(self._frozen, settings[:, freedom.columns], cells)
        return settings

    def gather(self, cells: FloatArray) -> FloatArray:
        return np.bincount(self.variables.ravel(), cells.ravel()).astype(float)

    def normals(self, settings: FloatArray) -> tuple[FloatArray, FloatArray]:
        residuals, normals = differentiate(self._freedom, self._freedom.residuals, settings)
        return residuals, normals * (self.scale[self.variables] * ~self.pinned)[:, :, None]


class Lagrangian:
    """Minus the objective, with penalties, as a function of scaled moves from the start."""

    def __init__(
        self, freedom: Freedom, objective: Height, start: FloatArray, ties: Ties | None
    ) -> None:
        self._freedom, self._objective, self._start, self._ties = freedom, objective, start, ties
        self._regressors = partial(freedom.experiment.regressors, strict=False)
        self.moves = Variables(freedom, objective, start, ties)
        self._units = self._multipliers = np.empty((len(start), 0))
        if freedom.constrained:
            residuals, normals = self.moves.normals(start)
            lengths = np.linalg.norm(normals, axis=1)
            # A constraint that is flat here takes its unit from the rows where it is not.
            lengths = np.maximum(lengths, 0.1 * lengths.max(axis=0))
            self._units = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
            self._multipliers = self._first_multipliers(residuals, normals)

    def __call__(self, point: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = self.unpenalised(point)
        if self._freedom.constrained and value < _UNDEFINED:
            settings = self.moves.settings(point)
            residuals, normals = differentiate(self._freedom, self._freedom.residuals, settings)
            forces = self._forces(residuals)
            value += np.sum(forces**2 - self._multipliers**2) / (2 * _PENALTY)
            pushes = np.einsum("kdc,kc->kd", normals, forces * self._units)
            gradient -= self.moves.gather(pushes) * self.moves.scale
        return value, gradient

    def unpenalised(self, point: FloatArray) -> tuple[float, FloatArray]:
        """Minus the objective alone, and its gradient."""
        settings, basis = self.moves.settings(point), self._objective.problem.basis
        rows, slopes = differentiate(self._freedom, self._regressors, settings)
        try:
            slope = self._objective.slope(times(rows, basis)) if np.isfinite(rows).all() else None
        except np.linalg.LinAlgError:
            slope = None
        if slope is None:
            return _UNDEFINED, np.zeros_like(point)
        gradient = -np.einsum("kdm,km->kd", slopes, times(slope.gradient, basis.mT))
        return -slope.value, self.moves.gather(gradient) * self.moves.scale

    def update(self, point: FloatArray) -> float:
        """Move the multipliers, and return how far the constraints are from settled."""
        if not self._freedom.constrained:
            return 0.0
        before = self._multipliers
        self._multipliers = self._forces(self._freedom.residuals(self.moves.settings(point)))
        return float(np.abs(self._multipliers - before).max()) / _PENALTY

    def feasible_settings(self, point: FloatArray) -> FloatArray:
        """Project onto the constraints by Newton's method. Rows that stay outside go back."""
        freedom, settings = self._freedom, self.moves.settings(point)
        if not freedom.constrained:
            return settings
        free, ties = ~self.moves.pinned, self._ties
        if ties is not None:
            free &= ~ties.shared[:, freedom.columns]
        active = np.zeros(self._units.shape, dtype=bool)
        active[:, : freedom.equalities] = True
        for _ in range(6):
            cells = settings[:, freedom.columns]
            free &= (freedom.low < cells) & (cells < freedom.high)
            residuals, normals = self.moves.normals(settings)
            active = (active | (residuals < 0)) & np.isfinite(residuals)
            normals *= free[:, :, None] * (active * self._units)[:, None, :]
            misses = np.where(active, residuals, 0.0) * self._units
            misses[:, freedom.equalities :] -= _INSIDE
            moves = np.einsum("kcd,kc->kd", np.linalg.pinv(normals, rcond=1e-7), misses)
            cells -= free * moves * self.moves.scale[self.moves.variables]
            settings[:, freedom.columns] = np.where(
                free, cells.clip(freedom.low, freedom.high), cells
            )
        outside = ~freedom.holds(settings)
        if ties is not None:
            outside &= ~ties.frozen.all(axis=1)
            outside = np.isin(ties.linked, ties.linked[outside])
        return np.where(outside[:, None], self._start, settings)

    def _first_multipliers(self, residuals: FloatArray, normals: FloatArray) -> FloatArray:
        """The forces that best balance the slope, so that a row at its peak need not leave it."""
        freedom, cells = self._freedom, self._start[:, self._freedom.columns]
        self._multipliers = np.zeros_like(self._units)
        slopes = self(np.zeros(len(self.moves.scale)))[1][self.moves.variables]
        free = (freedom.low < cells) & (cells < freedom.high) & ~freedom.hard
        active = np.abs(np.nan_to_num(residuals)) <= _ROUGHLY_SETTLED / np.maximum(
            self._units, 1e-300
        )
        normals = normals * free[:, :, None] * (active * self._units)[:, None, :]
        forces = np.einsum("kcd,kd->kc", np.linalg.pinv(normals, rcond=1e-3), slopes)
        forces[:, freedom.equalities :] = np.maximum(forces[:, freedom.equalities :], 0.0)
        return np.asarray(forces)

    def _forces(self, residuals: FloatArray) -> FloatArray:
        known = np.isfinite(residuals)
        forces = self._multipliers - _PENALTY * self._units * np.where(known, residuals, 0.0)
        inequalities = slice(self._freedom.equalities, None)
        forces[:, inequalities] = np.maximum(forces[:, inequalities], 0.0)
        return forces * known
