"""The ceiling of a model whose terms are products of functions of one axis each.

Any dual B and any upper bound on f′Bf give a ceiling. Several duals are tried, and means of
them, which are duals too. Constraints and a ban on replicates are ignored: they only lower the
optimum.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from doeframe.core import Clock, FloatArray, Problem, gram, square_root, squared_norms
from doeframe.solving.grid_ceiling.largest import LargestSensitivity
from doeframe.solving.grid_ceiling.monomials import Centred, Monomials
from doeframe.solving.grid_ceiling.product_designs import Ascent, ProductDesign, smooth_majorant

# Nominal seconds: to set up an element of `Monomials.work`; and of a step of the ascent, itself and
# for each function in a monomial, each entry in the functions' tables, and each term cubed.
_SETUP, _PER_STEP, _PER_KEY, _PER_ENTRY, _PER_CUBE = 3e-7, 5e-4, 1e-7, 3e-9, 3e-10
# Nominal seconds that the set-up and one ascent may take. So few are spent under any time limit.
_MOST_SETUP, _MOST_ASCENT, _ALWAYS = 4.0, 1.5, 0.02

# The steps of an ascent: at least, at most, and the fewest that are worth a set-up.
_LEAST_STEPS, _MOST_STEPS, _WORTHWHILE = 12, 200, 4

# The share of the time that remains which the first ascent may take, and each later one.
_PRODUCT_SHARE, _MIXTURE_SHARE = 0.2, 0.7

# A ceiling this near the value of a design is not worth lowering.
_NEAR = 1e-4

# The shares of another dual that are tried in a mean with the best one.
_BLENDS = (0.5, 0.25, 0.1)


class TermBound(NamedTuple):
    """f′Bf is at most `largest` on the grid, where B is `dual` in the problem's basis.

    `reached` is the value of a design that ignores the constraints, if one comes near the ceiling.
    """

    dual: FloatArray
    largest: float
    reached: float = 0.0

    def ceiling(self, problem: Problem, extra: FloatArray | None = None) -> float:
        """For the grid and these `extra` regressors."""
        largest = self.largest
        if extra is not None and len(extra):
            root = problem.basis @ square_root(self.dual)
            largest = max(largest, float(squared_norms(extra, root).max()))
        total = np.vdot(self.dual, problem.fixed) + problem.share * largest
        return float(total) * (1 + problem.rounding)


def term_bound(tables: Sequence[FloatArray], problem: Problem, clock: Clock) -> TermBound | None:
    """The best bound found in the time; None if the criterion gives no gradient.

    Each point's regressors must be the product of a row of each table, or shorter in proportion.
    """
    setup, step = _SETUP * Monomials.work(tables), _PER_CUBE * problem.size**3
    if setup > _MOST_SETUP or setup + _WORTHWHILE * step > max(clock.remaining, _ALWAYS):
        return _diagonal_bound(tables, problem, clock)
    centred = Centred(Monomials(tables))
    largest = LargestSensitivity(centred)

    def bound(dual: FloatArray) -> TermBound:
        return TermBound(dual, largest(problem.basis @ dual @ problem.basis.T, clock))

    step += _PER_KEY * centred.monomials.keys.size
    step += _PER_ENTRY * sum(functions.size for functions in centred.functions)
    most = int(np.clip(_MOST_ASCENT / step, _LEAST_STEPS, _MOST_STEPS))
    steps = range(max(3, int(_ALWAYS / (step + _PER_STEP))), most)
    best, reached = None, 0.0
    for found, is_design in _designs(centred, problem, steps, clock):
        if is_design:
            reached = max(reached, problem.criterion.value(found.information))
        latest = bound(found.dual)
        best, other = sorted([latest, best or latest], key=lambda some: some.ceiling(problem))
        if best.ceiling(problem) <= reached * (1 + _NEAR):
            return best._replace(reached=reached)
    if best is None:
        return _diagonal_bound(tables, problem, clock)
    for share in _BLENDS:
        if not clock.expired:
            mean = bound(best.dual + share * (other.dual - best.dual))
            best = min(best, mean, key=lambda some: some.ceiling(problem))
    return best


def _designs(
    centred: Centred, problem: Problem, steps: range, clock: Clock
) -> Iterator[tuple[ProductDesign, bool]]:
    """Ever higher matrices, and whether each is that of a design with the existing runs.

    Those runs break symmetries, so they are left out until the cross moments are free to offset
    them. A dual that ignores them is still a dual.
    """
    made = len(problem.existing) - problem.prior
    ascent, is_whole = (
        Ascent(centred, replace(problem, existing=problem.existing[made:]), steps),
        not made,
    )
    found = ascent.best_product(clock.share(_PRODUCT_SHARE))
    if found is None:
        return
    yield found, is_whole
    found = ascent.best_mixture(found, clock.share(_MIXTURE_SHARE)) or found
    yield found, is_whole
    if clock.expired and is_whole:
        return
    ascent = Ascent(centred, problem, steps)
    if relaxed := ascent.best_relaxed(found, clock.share(_MIXTURE_SHARE)):
        yield relaxed, False


def _diagonal_bound(
    tables: Sequence[FloatArray], problem: Problem, clock: Clock
) -> TermBound | None:
    """A rough, quick bound: the dual of even weights, raised to a multiple of its diagonal."""
    basis = problem.basis
    even = np.ones((len(basis),) * 2)
    for table in tables:
        even *= gram(table) / len(table)
    try:
        dual = smooth_majorant(problem.criterion).gradient(
            problem.fixed + problem.share * basis.T @ even @ basis
        )
    except np.linalg.LinAlgError:
        return None
    whole = basis @ dual @ basis.T
    sizes = np.sqrt(np.maximum(whole.diagonal(), 1e-12 * np.vdot(whole, even) / even.diagonal()))
    multiple = np.linalg.eigvalsh(whole / sizes / sizes[:, None])[-1] * (1 + 1e-9)
    largest = LargestSensitivity(Centred(Monomials(tables, diagonal=True)))
    return TermBound(dual, largest(np.diag(multiple * sizes**2), clock))
