"""Quick, informative subsets of rows."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from doeframe.core import (
    ArrayRegressors,
    Criterion,
    DoeframeWarning,
    FloatArray,
    IndexArray,
    Initializer,
    InputError,
    PluginError,
    Region,
    Regressors,
    Span,
    SpectralCriterion,
    Subset,
    Survey,
    counted,
    gram,
    report_progress,
    whitening_basis,
)
from doeframe.core.span import clear_log_volume, describe_dependencies
from doeframe.registry import Request, criterion_name, name_of, resolve
from doeframe.solving.answers import as_indices
from doeframe.tasks.arguments import Data, Seed, as_count, as_generator, as_regressors, passes_of
from doeframe.tasks.blas import single_blas_thread

_MOST_STARTS = 1_000_000

# Beyond this magnitude, or below its reciprocal, a criterion's value is no longer a float.
_LARGEST = 1e150

# A later start must win by more than rounding, or the order of equal subsets would be luck.
_CLEARLY = 1e-10


@single_blas_thread()
def select(
    regressors: Data,
    size: int | None = None,
    *,
    method: Request[Initializer] = "gkm",
    criterion: Request[Criterion] = "D",
    whiten: bool = False,
    preselect: int | None = None,
    starts: int = 1,
    refine: bool = False,
    rng: Seed = None,
) -> Subset:
    """Choose `size` different rows that are informative together, by a greedy heuristic.

    Parameters
    ----------
    regressors : array, data frame, path or Dask collection, shape (n, m)
    size : how many rows; by default m, or n if that is less
    method : an initializer: name, instance or ``{"name": ..., **options}``
    criterion : what the method aims at where it can, and what `value` measures
    whiten : run the method on uncorrelated columns of equal size, so that units do not matter
    preselect : k, to run the method on k·max(m, size) random rows. Only those are read, unless
        they are singular, `refine` is set, or the criterion is one over the region, as I is.
    starts : keep the best of this many runs; later ones break ties at random
    refine : after each run, swap single rows until no swap helps
    rng : seed or generator

    Returns
    -------
    Subset
        The `indices` in the order chosen, their `rank`, and the `value` of X′X / size.

    Warns
    -----
    DoeframeWarning
        If the rank is below both `size` and m.

    Examples
    --------
    >>> select([[1, 0], [1, 1], [1, 2], [1, 3]]).indices
    array([3, 0])
    """
    initializer, aim = resolve(Initializer, method), resolve(Criterion, criterion)
    starts, generator = as_count(starts, "starts", most=_MOST_STARTS), as_generator(rng)
    preselect = None if preselect is None else as_count(preselect, "preselect")
    passes = passes_of(regressors)
    source = as_regressors(regressors)
    size = min(source.shape) if size is None else as_count(size, "size")
    if size > len(source):
        raise InputError(
            f"size is {size:,}, but rows are not repeated and there are only {len(source):,}. "
            "Ask for fewer, or use `exact`, which can repeat them."
        )
    everything = _Stage(source, aim.bind(Region(source)), whiten)

    def attempt(method: Initializer) -> _Measured:
        stage = everything.preselected(preselect, size, generator) if preselect else everything
        indices = stage.run(method, size, generator)
        if refine:
            swapper = resolve(Initializer, {"name": "maxvol", "start": indices})
            indices = swapper.choose(source, size, criterion=everything.criterion, rng=generator)
        return _measured(source, indices, everything.criterion)

    best, done = attempt(initializer), 1
    try:
        for done in range(1, starts):
            report_progress("Trying more starts", done / starts)
            if (found := attempt(initializer.for_restarts())).beats(best, everything.criterion):
                best = found
    except KeyboardInterrupt:
        message = f"Interrupted: this is the best of {counted(done, 'start')}."
        warnings.warn(message, DoeframeWarning, stacklevel=3)
    if source.in_memory and not (preselect or source.passes):
        source.map_reduce(lambda block, start: 0, max)  # refuses a NaN that the method never read
    if best.rank < min(size, source.shape[1]):
        message = _singular(source, best, name_of(initializer))
        warnings.warn(message, DoeframeWarning, stacklevel=3)
    names = criterion_name(criterion, aim), name_of(initializer)
    return Subset(best.indices, best.value, best.rank, *names, source.passes - passes)


@dataclass(frozen=True)
class _Stage:
    """The rows that a method runs on. `origin` has their indices if they were preselected."""

    regressors: Regressors
    criterion: Criterion
    whiten: bool
    origin: IndexArray | None = None

    @cached_property
    def _whitened(self) -> tuple[Regressors, Criterion]:
        basis = whitening_basis(self.regressors)
        return self.regressors.transformed(basis), self.criterion.in_basis(basis)

    def preselected(self, multiple: int, size: int, rng: np.random.Generator) -> "_Stage":
        """Random rows, or all of them if those lack the rank that the subset could have."""
        count, columns = self.regressors.shape
        if multiple * max(columns, size) >= count:
            return self
        indices = np.sort(rng.choice(count, multiple * max(columns, size), replace=False))
        rows = self.regressors.take(indices)
        if Span.of(rows).rank < min(size, columns):
            return self
        sample = ArrayRegressors(rows, self.regressors.terms)
        return _Stage(sample, self.criterion, self.whiten, indices)

    def run(self, initializer: Initializer, size: int, rng: np.random.Generator) -> IndexArray:
        regressors, criterion = self._whitened if self.whiten else (self.regressors, self.criterion)
        answer = initializer.choose(regressors, size, criterion=criterion, rng=rng)
        try:
            indices = as_indices(answer, len(regressors), "its answer")
            if not len(indices) == len(set(indices.tolist())) == size:
                raise InputError(f"it must return {size} different row numbers.")
        except InputError as error:
            raise PluginError(f"The method {name_of(initializer)!r} is broken: {error}") from None
        return indices if self.origin is None else self.origin[indices]


class _Measured(NamedTuple):
    """A subset, with its rows."""

    indices: IndexArray
    rows: FloatArray
    value: float
    rank: int

    def beats(self, other: "_Measured", criterion: Criterion) -> bool:
        if self.value > 0 or other.value > 0:
            return self.value > other.value * (1 + _CLEARLY)
        if self.rank != other.rank or not self.rank:
            return self.rank > other.rank
        return self._merit(criterion) > other._merit(criterion) + _CLEARLY

    def _merit(self, criterion: Criterion) -> float:
        """What compares subsets of value 0: their non-zero eigenvalues, in logarithms."""
        eigenvalues = np.linalg.svd(self.rows, compute_uv=False)[self.rank - 1 :: -1] ** 2
        with np.errstate(all="ignore"):
            if isinstance(criterion, SpectralCriterion):
                return float(np.log(criterion.of_eigenvalues(eigenvalues)))
            return float(np.log(eigenvalues).mean())


def _measured(source: Regressors, indices: IndexArray, criterion: Criterion) -> _Measured:
    rows = source.take(indices)
    count, columns = rows.shape
    if criterion.is_determinant and (log_volume := clear_log_volume(rows)) is not None:
        value = 0.0
        if count >= columns:
            value = criterion._of_identity(columns) * math.exp(log_volume / columns) / count
        return _Measured(indices, rows, value, min(count, columns))
    peak = np.abs(rows).max()
    if peak > _LARGEST or 0 < peak < 1 / _LARGEST:
        raise InputError(
            f"The regressors are of size {peak:.0e}, so their squares are beyond floating point. "
            "Rescale them."
        )
    span, value = Span.of(rows), 0.0
    if span.rank >= criterion.needed_rank(columns):
        basis = span.whitener() if span.rank == columns else np.diag(1 / span.scale)
        value = criterion.in_basis(basis).value(gram(rows @ basis) / count)
    return _Measured(indices, rows, float(value), span.rank)


def _singular(source: Regressors, subset: _Measured, method: str) -> str:
    """Whether the rows or the method are to blame, and what to do."""
    size, rank = len(subset.indices), subset.rank
    found = f"The {counted(size, 'row')} chosen by {method} are singular, with rank {rank}"
    survey = Survey.of(source)
    if survey.span.rank > rank and subset.value > 0:
        return f"{found}. They can estimate what the criterion asks, but not every term."
    if survey.span.rank > rank:
        return f"{found}, though other rows would do better. Use refine, more starts, or 'gkm'."
    return (
        f"{found}: the rank ran out. Among all rows, "
        f"{describe_dependencies(survey.rows.values, source.terms)}."
    )
