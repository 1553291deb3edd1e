"""Runs of rank 2 and 3: a known optimum, and small random problems against enumeration."""

from itertools import combinations_with_replacement

import numpy as np
from harness import print_table, timed
from scipy.special import expit

import doeframe

PROBLEMS = 100

VALUES = {
    "D": lambda spectra: np.exp(np.log(spectra).mean(axis=-1)),
    "A": lambda spectra: 1 / np.mean(1 / spectra, axis=-1),
    "E": lambda spectra: spectra[..., 0],
}


class ContinuationRatio(doeframe.RegressionModel):
    """Two logits, a quadratic and a line. The second is seen only if the first event fails."""

    name = "continuation-ratio"

    def terms(self, factors):
        return ["a0", "a1", "a2", "b0", "b1"]

    def regressors(self, factors, settings):
        powers = np.vander(settings[:, 0], 3, increasing=True)
        first = expit(powers @ [-1.935, -0.02642, 0.0003174])
        second = expit(powers[:, :2] @ [-9.159, 0.06386])
        rows = np.zeros((len(settings), 2, 5))
        rows[:, 0, :3] = powers * np.sqrt(first * (1 - first))[:, None]
        rows[:, 1, 3:] = powers[:, :2] * np.sqrt((1 - first) * second * (1 - second))[:, None]
        return rows


def continuation_ratio():
    spec = {"factors": {"dose": {"range": [80, 200]}}, "model": ContinuationRatio(), "seed": 0}
    for runs in ("approximate", 3):
        seconds, design = timed(lambda runs=runs: doeframe.design(spec, runs=runs), repeats=2)
        weights = np.full(3, 1 / 3) if design.weights is None else design.weights
        yield (
            runs,
            ", ".join(f"{dose:g}" for dose in sorted(design.runs["dose"])),
            ", ".join(f"{weight:.4f}" for weight in weights),
            f"{design.value**5:.6e}",
            f"{design.efficiency_bound:.4%}",
            f"{seconds:.2f} s",
        )


def enumerated(rank):
    rng, reached, true = np.random.default_rng(rank), 0, 0
    for number in range(PROBLEMS):
        size, criterion = int(rng.integers(3, 8)), "DAE"[number % 3]
        runs = -(-size // rank) + int(rng.integers(3))
        rows = rng.normal(size=(12, rank, size)) * np.exp(rng.normal(size=size))
        designs = np.array(list(combinations_with_replacement(range(len(rows)), runs)))
        spectra = np.linalg.eigvalsh((rows.mT @ rows)[designs].mean(axis=1))
        best = VALUES[criterion](spectra[spectra[:, 0] > 1e-11 * spectra[:, -1]]).max()
        found = doeframe.exact(rows, runs, criterion=criterion, rng=number)
        reached += found.value >= best * (1 - 1e-7)
        true += found.efficiency_bound <= found.value / best * (1 + 1e-7)
    return rank, PROBLEMS, reached, true


if __name__ == "__main__":
    print_table(["Runs", "Doses", "Weights", "det M", "Bound", "Time"], continuation_ratio())
    print_table(["Rank", "Problems", "Best of all found", "Bound true"], map(enumerated, (2, 3)))
