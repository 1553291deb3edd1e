"""A verified approximate design, and its rounding to runs."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from doeframe.core.arrays import FloatArray, IndexArray
from doeframe.core.data.rows import Rows
from doeframe.core.layout.limits import Limits, unit_amounts
from doeframe.core.problem import Certificate

# The nodes of an integer program that rounds under limits.
_MOST_NODES = 200


@dataclass(frozen=True)
class Relaxation:
    """A problem's approximate optimum, or the best found, in the problem's basis.

    `certificate` is None for a criterion that is not concave.
    """

    support: Rows
    weights: FloatArray
    value: float
    certificate: Certificate | None

    @property
    def ceiling(self) -> float | None:
        """No permitted design, exact or approximate, has a larger value."""
        return None if self.certificate is None else self.certificate.ceiling


def efficient_rounding(
    rows: FloatArray, weights: FloatArray, runs: int, rank: int = 1
) -> IndexArray:
    """How many of the runs go to each support point, by efficient rounding.

    The rule of Pukelsheim and Rieder (1992), "Efficient rounding of approximate designs", gives
    every point a run. With fewer runs than points, the heavy points that span the most come first.
    Each row holds `rank` vectors side by side.

    >>> efficient_rounding(np.eye(3), np.array([0.5, 0.3, 0.2]), 7)
    array([3, 2, 2])
    """
    counts = np.zeros(len(weights), dtype=np.intp)
    if runs < len(weights):
        weighted = (rows * np.sqrt(weights)[:, None]).reshape(len(rows) * rank, -1).T
        pivots = scipy.linalg.qr(weighted, mode="r", pivoting=True)[1][: len(weighted)] // rank
        spanning = pivots[np.sort(np.unique(pivots, return_index=True)[1])]
        others = np.argsort(-weights, kind="stable")
        counts[np.concatenate([spanning, others[~np.isin(others, spanning)]])[:runs]] = 1
        return counts
    counts[:] = np.ceil((runs - len(weights) / 2) * weights)
    while counts.sum() < runs:
        counts[np.argmin(counts / weights)] += 1
    while counts.sum() > runs:
        counts[np.argmax((counts - 1) / weights)] -= 1
    return counts


def limited_rounding(limits: Limits, weights: FloatArray, runs: int) -> IndexArray | None:
    """The counts nearest to runs · weights whose shares keep to limits on the weights.

    A point that is left with no run counts as far off. None if no such counts were found.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import csr_array, diags_array, hstack

    count, ideal = len(weights), runs * weights
    below = np.floor(ideal)
    # A count has four stretches of rising cost: a first run, up to its floor, one more, the rest.
    lengths = [np.ones(count), np.maximum(below - 1, 0), np.minimum(below, 1), np.full(count, runs)]
    costs = [-runs * (1 + weights), -np.ones(count), 1 - 2 * (ideal - below), np.ones(count)]
    scale = unit_amounts(limits) / 1024  # so that HiGHS's tolerance is within ours
    usage = csr_array(diags_array(1 / scale) @ limits.usage.T)
    answer = milp(
        np.concatenate(costs),
        integrality=np.ones(4 * count, np.intp),
        bounds=Bounds(0, np.concatenate(lengths)),
        constraints=[
            LinearConstraint(
                csr_array(hstack([usage] * 4)),
                runs * limits.low / scale,
                runs * limits.high / scale,
            ),
            LinearConstraint(np.ones(4 * count), runs, runs),
        ],
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 0.1 / runs / count},
    )
    if answer.x is None:
        return None
    counts: IndexArray = np.rint(answer.x).reshape(4, count).sum(axis=0).astype(np.intp)
    return None if limits.broken(np.arange(count), counts / runs) else counts
