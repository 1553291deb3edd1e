"""Choice designs: Huber and Zwerina's problems, and larger ones under normal priors."""

import numpy as np
from harness import print_table, timed

import doeframe

# Attributes, alternatives, sets and the scale of the part-worths; the published D-error.
PUBLISHED = {(3, 3, 9, 0): 0.192, (3, 3, 9, 1): 0.280, (4, 2, 15, 0): 0.163, (4, 2, 15, 1): 0.253}

# Attributes, levels, alternatives and sets; the standard deviation of each part-worth's prior.
LARGER = [(8, 4, 3, 36, 0.0), (8, 4, 3, 36, 0.3), (5, 3, 2, 20, 0.5)]

SEEDS = range(3)


def spec(attributes, levels, alternatives, sets, scale, sd=0.0):
    means = np.linspace(-scale, scale, levels).tolist()
    worths = [{"normal": [mean, sd]} if sd else mean for mean in means]
    names = [f"a{number}" for number in range(attributes)]
    return {
        "factors": {name: {"categories": list("pqrstu"[:levels])} for name in names},
        "model": {
            "utility": "linear",
            "alternatives": alternatives,
            "parameters": dict.fromkeys(names, worths),
        },
        "runs": sets,
    }


def measured(own, seeds):
    """The D-error, the bound and the time, each at its worst over the seeds."""
    found = [timed(lambda seed=seed: doeframe.design(own, seed=seed), repeats=1) for seed in seeds]
    return (
        f"{max(1 / (own['runs'] * design.value) for _, design in found):.4f}",
        f"{min(design.efficiency_bound for _, design in found):.2%}",
        f"{max(seconds for seconds, _ in found):.1f} s",
    )


def published():
    for (attributes, alternatives, sets, scale), error in PUBLISHED.items():
        own = spec(attributes, 3, alternatives, sets, scale)
        doeframe.design(own, time_limit=0.1)  # which loads the kernels
        yield f"3^{attributes} / {alternatives} / {sets}", scale, error, *measured(own, SEEDS)


def larger():
    for attributes, levels, alternatives, sets, sd in LARGER:
        own = spec(attributes, levels, alternatives, sets, 0.5, sd)
        yield f"{levels}^{attributes} / {alternatives} / {sets}", sd, *measured(own, [0])


if __name__ == "__main__":
    size, figures = "Profiles / alternatives / sets", ["D-error", "Bound", "Time"]
    print_table([size, "Scale", "Published", *figures], published())
    print_table([size, "Prior's sd", *figures], larger())
