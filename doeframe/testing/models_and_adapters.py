"""The checks of models and adapters, which turn settings and points into regressors."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from doeframe.core import EllipsoidAdapter, RegressionModel, Span
from doeframe.registry import Request, resolve
from doeframe.tasks.approximate import approximate
from doeframe.tasks.mvee import mvee
from doeframe.testing.failure import checking, require, require_close, require_row_by_row


def check_model(
    model: Request[RegressionModel], *, factors: Mapping[str, Any] | None = None
) -> None:
    """Check that its regressors match its terms, and are finite, independent and row by row.

    They may have the shape (k, m) or, with the same r at every setting, (k, r, m).

    Parameters
    ----------
    factors : as in a spec; by default ``{"x": {"range": [1, 3]}}``
    """
    from doeframe.experiment import load_experiment, table_model

    component = resolve(RegressionModel, model)
    spec = {"factors": factors or {"x": {"range": [1, 3]}}, "model": {"terms": [1]}}
    experiment = load_experiment(spec)
    with checking("model", component):
        scope = table_model(component, experiment.factors).factors
        terms = list(component.terms(scope))
        require(len(set(terms)) == len(terms), "two terms have the same name")
        settings = experiment.sample_region(max(200, 20 * len(terms)))
        rows = np.asarray(component.regressors(scope, settings.copy()), dtype=float)
        shape = len(settings), *rows.shape[1:-1][:1], len(terms)
        require(rows.shape == shape, f"its regressors have the shape {rows.shape}, not {shape}")
        require(np.isfinite(rows).all(), "a regressor is NaN or infinite within the region")
        rank = Span.of(rows.reshape(-1, len(terms))).rank
        require(rank == len(terms), "some terms are combinations of the others")
        require_row_by_row(partial(component.regressors, scope), settings)
        bound = component.bind(scope)
        require_close(bound(settings), rows, "`bind` disagrees with `regressors`")
        stated = len(settings) * bound.rank * len(terms)
        require(rows.size == stated, f"`bind` gives the rank {bound.rank} to the shape {shape}")


def check_adapter(adapter: Request[EllipsoidAdapter]) -> None:
    """Check that the optimal weights' ellipsoid just holds the points, and none is larger."""
    component, rng = resolve(EllipsoidAdapter, adapter), np.random.default_rng(0)
    with checking("adapter", component):
        for dimension in (1, 3):
            points = rng.exponential(size=(40, dimension))
            origin = np.asarray(component.origin(points.copy()))
            require(origin.shape == (dimension,), f"its origin has the shape {origin.shape}")
            points -= origin
            require_row_by_row(component.regressors, points)
            design = approximate(component.regressors(points.copy()), tol=1e-8)
            center, shape = component.ellipsoid(points[design.indices], design.weights)
            radii = np.sum(
                (points - center) * np.linalg.solve(shape, (points - center).T).T, axis=1
            )
            fault = "the ellipsoid of the optimal weights does not just hold the points"
            require_close(radii.max(), 1.0, fault, 1e-5)
            for weights in rng.dirichlet(np.full(len(points), 0.2), size=20):
                other = component.ellipsoid(points.copy(), weights)[1]
                smaller = np.linalg.det(other) <= np.linalg.det(shape) * (1 + 1e-5)
                require(
                    smaller, "some weights give more than the least volume, a false certificate"
                )
            points += origin
            require(mvee(points, adapter=component).contains(points).all(), "points are left out")
