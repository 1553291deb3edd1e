"""The mean of ff′ over a region: exact on boxes and polytopes, by quasi-Monte Carlo elsewhere.

The factors fall into groups that neither a constraint nor a term's piece joins. The region is the
product of the groups' regions, so the moment matrix is the elementwise product of theirs. Each is
kept as a factor R with R′R = the moments, which loses half as many digits as the moments would.
"""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from doeframe.core import Factor, FloatArray, IndexArray, square_root
from doeframe.experiment.candidates.levels import Pace
from doeframe.experiment.constraints import requirements
from doeframe.experiment.geometry.corners import Corners
from doeframe.experiment.geometry.sampling import sobol, uniform_settings
from doeframe.experiment.geometry.tied_factors import Cluster, connected
from doeframe.experiment.model.checked import CheckedModel

_MOST_NODES = 1 << 16
_MOST_ELEMENTS = 1 << 23

# Where a model is no polynomial: Gauss nodes in each panel, and the most panels for a factor.
_PANEL_NODES = 6
_MOST_PANELS = 200

# Beyond this dimension a polytope falls into too many simplices.
_MOST_TRIANGULATED = 6


class _Rule(NamedTuple):
    """Settings with weights that sum to 1. Some weights may be negative."""

    settings: FloatArray
    weights: FloatArray


def moment_rows(
    model: CheckedModel, factors: Sequence[Factor], clusters: Sequence[Cluster]
) -> FloatArray | None:
    """R with R′R the mean of ff′; None if the region has no volume to take a mean over."""
    singles = ([j] for j in range(len(factors)))
    groups = connected([*singles, *model.couplings, *(cluster.members for cluster in clusters)])
    most = min(_MOST_NODES, max(_MOST_ELEMENTS // len(model.terms), 8192) // model.rank)
    product: FloatArray = np.ones((1, len(model.terms)))
    for group in groups:
        rule = _rule(model, factors, clusters, group, most)
        if rule is None:
            return None
        values = model.part(group, rule.settings)
        if not np.isfinite(values).all():
            model(rule.settings[~np.isfinite(values).all(axis=1)])  # says which term, and where
        weights = np.repeat(rule.weights / model.rank, model.rank)
        rows, so_far = _compressed(values.reshape(len(weights), -1), weights), product
        product = so_far[:0]
        for chunk in np.array_split(rows, math.ceil(len(rows) * so_far.size / _MOST_ELEMENTS) or 1):
            crossed = (chunk[:, None] * so_far).reshape(-1, so_far.shape[1])
            product = np.vstack([product, crossed])
            if len(product) > product.shape[1]:
                product = _triangle(product)
    return product


def _triangle(rows: FloatArray) -> FloatArray:
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _compressed(values: FloatArray, weights: FloatArray) -> FloatArray:
    """As few rows as have the weighted moments of these."""
    firsts: dict[bytes, int] = {}
    keys = [firsts.setdefault(column.tobytes(), j) for j, column in enumerate(values.T)]
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    scaled = values[:, first] * np.sqrt(np.abs(weights))[:, None]
    if weights.min() >= 0:
        return _triangle(scaled)[:, inverse]
    lengths = np.maximum(np.linalg.norm(scaled, axis=0), 1e-300)
    left, singular, right = np.linalg.svd(scaled / lengths, full_matrices=False)
    kept = singular > 1e-13 * singular[0]
    signed = square_root(left[:, kept].T @ (left[:, kept] * np.sign(weights)[:, None]))
    return np.asarray(signed.T @ (singular[kept, None] * right[kept] * lengths))[:, inverse]


def _rule(
    model: CheckedModel,
    factors: Sequence[Factor],
    clusters: Sequence[Cluster],
    group: Sequence[int],
    most: int,
) -> _Rule | None:
    inside = [cluster for cluster in clusters if cluster.members[0] in group]
    free = sorted(set(group).difference(*(cluster.members for cluster in inside)))
    curved = sum(math.isinf(model.degree([j])) and not len(factors[j].levels) for j in free)
    panels = min(_MOST_PANELS, int((most / 8) ** (1 / max(1, curved)) / _PANEL_NODES))
    parts = [(c.members, _cluster_rule(c, model.degree(c.members), most)) for c in inside]
    parts += [([j], _factor_rule(model, factors, j, panels)) for j in free]
    if math.prod(len(rule.weights) if rule else most + 1 for _, rule in parts) > most:
        settings = uniform_settings(factors, clusters, group, most, sobol)
        return None if settings is None else _Rule(settings, np.full(most, 1 / most))
    settings, weights = np.array([[factor.low for factor in factors]]), np.ones(1)
    for members, rule in parts:
        assert rule is not None
        settings = np.repeat(settings, len(rule.weights), axis=0)
        settings[:, members] = np.tile(rule.settings, (len(weights), 1))
        weights = np.outer(weights, rule.weights).ravel()
    return _Rule(settings, weights)


def _factor_rule(
    model: CheckedModel, factors: Sequence[Factor], position: int, panels: int
) -> _Rule | None:
    factor, degree = factors[position], model.degree([position])
    if len(factor.levels):
        return _Rule(factor.levels[:, None], np.full(len(factor.levels), 1 / len(factor.levels)))
    if degree <= 100:
        count, edges = int(degree) + 1, np.array([factor.low, factor.high])
    elif panels >= 3:
        pace = Pace(model, factor, position, factor.low, factor.high)
        count, edges = _PANEL_NODES, pace.levels(panels)
        edges = _graded(edges) if panels == _MOST_PANELS else edges
    else:
        return None
    nodes, weights = np.polynomial.legendre.leggauss(count)
    widths = np.diff(edges)[:, None]
    settings = edges[:-1, None] + widths * (nodes + 1) / 2
    return _Rule(settings.reshape(-1, 1), (widths * weights).ravel() / (2 * widths.sum()))


def _graded(edges: FloatArray) -> FloatArray:
    """With panels halved until none is far wider than a neighbour, where a tail could hide."""
    while True:
        widths = np.diff(edges)
        padded = np.pad(widths, 1, constant_values=np.inf)
        wide = widths > 3 * np.minimum(padded[:-2], padded[2:])
        finer = np.union1d(edges, (edges[:-1] + widths / 2)[wide])
        if len(finer) == len(edges):
            return edges
        edges = finer


def _cluster_rule(cluster: Cluster, degree: float, most: int) -> _Rule | None:
    if not cluster.loose:
        points = cluster.grid({}, most)
        if points is None or len(points) == 0:
            return None
        return _Rule(points[:, cluster.members], np.full(len(points), 1 / len(points)))
    linear = len(cluster.linear.limits) + len(cluster.linear.targets)
    if cluster.fixed or degree > 6 or linear < len(requirements(cluster.constraints)):
        return None
    corners = Corners(cluster.tree, cluster.loose, cluster.factors, inset=0.0)
    vertices = corners.vertices(cluster.origin)
    if vertices is None or len(vertices) == 0:
        return None
    size, degree = len(cluster.free), int(degree)
    simplices = _simplices(vertices[:, cluster.free])
    if simplices is None or len(simplices[0]) * math.comb(size + degree + 1, degree) > most:
        return None
    shares, weights = simplex_rule(size, degree)
    settings = shares @ vertices[:, cluster.members][simplices[0]]
    return _Rule(
        settings.reshape(-1, len(cluster.members)), np.outer(simplices[1], weights).ravel()
    )


def _simplices(vertices: FloatArray) -> tuple[IndexArray, FloatArray] | None:
    """The vertex numbers of simplices that tile a solid polytope, and their shares of it."""
    count, size = vertices.shape
    scaled = (vertices - vertices.mean(axis=0)) / np.maximum(np.ptp(vertices, axis=0), 1e-300)
    if size and np.linalg.matrix_rank(scaled, tol=1e-8) < size:
        return None
    if count == size + 1:
        return np.arange(count)[None], np.ones(1)
    if size > _MOST_TRIANGULATED or count > 150:
        return None
    from scipy.spatial import ConvexHull, QhullError

    try:  # Joggling splits each facet without overlap. The cones from one vertex tile the whole.
        facets = ConvexHull(scaled, qhull_options="QJ Pp").simplices
    except QhullError:
        return None
    volumes = np.abs(np.linalg.det(scaled[facets] - scaled[0]))
    solid = volumes > 1e-12 * volumes.max()
    cones = np.column_stack([facets[solid], np.zeros(solid.sum(), dtype=int)])
    return cones, volumes[solid] / volumes[solid].sum()


def simplex_rule(dimension: int, order: int) -> tuple[FloatArray, FloatArray]:
    """Grundmann and Möller's rule, exact to degree 2·order + 1: barycentric nodes and weights.

    >>> nodes, weights = simplex_rule(2, 1)
    >>> round(float(weights @ nodes[:, 0] ** 2), 12)
    0.166666666667
    """
    nodes, weights = [], []
    degree = 2 * order + 1
    for step in range(order + 1):
        denominator = degree + dimension - 2 * step
        divisor = math.factorial(step) * math.prod(range(dimension + 1, denominator + step + 1))
        for corners in combinations_with_replacement(range(dimension + 1), order - step):
            counts = np.bincount(np.array(corners, dtype=int), minlength=dimension + 1)
            nodes.append((2 * counts + 1) / denominator)
            weights.append((-1) ** step * denominator**degree / divisor)
    return np.array(nodes), np.array(weights) / math.fsum(weights)
