"""The exact search for criteria without formulas, against the built-in D and A. About 170 s.

The first table gives each search the same time limit. The last counts how often the default
effort misses an orthogonal design that is known to exist.
"""

import numpy as np
from harness import grid, interactions, normal_set, print_table, quadratic, timed

import doeframe


class SpectralD(doeframe.SpectralCriterion):
    def of_eigenvalues(self, eigenvalues):
        return np.exp(np.log(eigenvalues).mean(axis=-1))


class SpectralA(doeframe.SpectralCriterion):
    def of_eigenvalues(self, eigenvalues):
        return 1 / np.mean(1 / eigenvalues, axis=-1)


class PlainD(doeframe.Criterion):
    def value(self, information):
        return np.exp(np.linalg.slogdet(information)[1] / len(information))

    def gradient(self, information):
        return self.value(information) * np.linalg.inv(information) / len(information)


class PlainA(doeframe.Criterion):
    def value(self, information):
        return len(information) / np.trace(np.linalg.inv(information))

    def gradient(self, information):
        inverse = np.linalg.inv(information)
        return len(information) * inverse @ inverse / np.trace(inverse) ** 2


SPECTRAL, PLAIN = {"D": SpectralD(), "A": SpectralA()}, {"D": PlainD(), "A": PlainA()}

# The last three took no part in tuning.
PROBLEMS = [
    ("quadratic 3⁶", quadratic(grid(3, 6)), 34, SPECTRAL, 2),
    ("quadratic 3⁷", quadratic(grid(3, 7)), 45, SPECTRAL, 2),
    ("interactions 2⁹", interactions(grid(2, 9)), 50, SPECTRAL, 2),
    ("quadratic 4⁵", quadratic(grid(4, 5)), 29, SPECTRAL, 2),
    ("interactions 2⁸", interactions(grid(2, 8)), 44, PLAIN, 2),
    ("normal 3,000×20", normal_set(3000, 20, seed=5), 27, PLAIN, 2),
]


def restated():
    for name, regressors, runs, criteria, limit in PROBLEMS:
        ratios = []
        for built_in, criterion in criteria.items():
            own, theirs = (
                doeframe.exact(regressors, runs, criterion=which, time_limit=limit, rng=1).value
                for which in (built_in, criterion)
            )
            ratios.append(f"{theirs / own:.4f}")
        yield [name, runs, type(criterion).__base__.__name__, *ratios]


def over_seeds(seeds=25):
    """The problem whose best designs are rarest, where one seed says little."""
    _, regressors, runs, criteria, limit = PROBLEMS[1]
    for name, criterion in (("A", "A"), ("SpectralCriterion", criteria["A"])):
        values = [
            doeframe.exact(regressors, runs, criterion=criterion, time_limit=limit, rng=seed).value
            for seed in range(seeds)
        ]
        yield [name, *(f"{summary(values):.4f}" for summary in (min, np.median, np.mean, max))]


def misses(seeds=20):
    for factors, runs, initializer in ((11, 32, None), (11, 32, "random"), (11, 28, "random")):
        regressors = np.column_stack([np.ones(2**factors), grid(2, factors)])

        def values(regressors=regressors, runs=runs, initializer=initializer):
            return [
                doeframe.exact(regressors, runs, initializer=initializer, rng=seed).value
                for seed in range(seeds)
            ]

        seconds, found = timed(values, repeats=1)
        missed = sum(value < 1 - 1e-9 for value in found)
        start = initializer or "default"
        yield [
            f"linear, {factors} factors",
            runs,
            start,
            f"{missed} of {seeds}",
            f"{seconds / seeds:.2f}",
        ]


def main():
    print_table(
        ["Problem", "Runs", "Restated as", "Plugin ÷ built-in D", "Plugin ÷ built-in A"], restated()
    )
    print_table(["Quadratic 3⁷, 25 seeds", "Least", "Median", "Mean", "Greatest"], over_seeds())
    print_table(["Two-level model", "Runs", "Start", "Misses", "Mean time, s"], misses())


if __name__ == "__main__":
    main()
