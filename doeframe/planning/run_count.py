"""A sensible number of runs, for a spec that names none."""

import numpy as np

from doeframe.core import FloatArray, counted
from doeframe.experiment import Experiment
from doeframe.experiment.model.rank import runs_needed
from doeframe.experiment.repeats import unused

# Runs beyond those that the terms use up, from which the error is estimated.
_SPARE = 4

# Settings that are tried to see how few runs suffice, if each tells several things.
_TRIED = 200

# Balance is worth this share of more runs, and a few more in a small design.
_BALANCE_SHARE, _BALANCE_RUNS = 0.25, 3


def sensible_runs(experiment: Experiment, made: FloatArray) -> tuple[int, str]:
    """The number of new runs to add to these settings, and the reason in words."""
    possible, centre = (len(experiment.possible) + 1) // 2, experiment.spec.center_points
    lacking = _needed(experiment, made)
    least = lacking + possible + _SPARE
    counts = np.arange(least, least + max(_BALANCE_RUNS, int(_BALANCE_SHARE * least)) + 1)
    shares = [(len(made) + counts) % divisor == 0 for divisor in _divisors(experiment)]
    runs = int(counts[np.argmax(np.sum(shares, axis=0))]) if shares else least
    if not experiment.spec.replicates:
        listed = experiment.candidates()
        if listed is not None and listed.complete:
            count = len(unused(experiment, listed, made).settings)
            if count < runs:
                return count, "Chose every candidate once, since there are so few."
    reason = f"{lacking} for the terms" if lacking else "none is needed for the terms"
    if len(made) and lacking:
        reason += " that the existing runs cannot estimate"
    if possible:
        reason += f", {possible} for half of the possible terms"
    if centre:
        reason += f", {centre} at the centre"
    reason += f", {_SPARE} to estimate the error"
    if runs > least:
        reason += f" and {runs - least} for balance"
    runs += centre
    return runs, f"Chose {counted(runs, 'run')}: {reason}. Set `runs` to choose another number."


def _needed(experiment: Experiment, made: FloatArray) -> int:
    return runs_needed(experiment.necessary.model, made, lambda: experiment.sample_region(_TRIED))


def _divisors(experiment: Experiment) -> list[int]:
    """Counts that the runs should be a multiple of, to share out evenly among the levels."""
    if len(experiment.factors) == 1:  # its design has as many settings as there are terms
        return [len(experiment.terms)] if experiment.model.rank == 1 else []
    levels = [
        len(factor.categories) or (2 if experiment.degree([column]) == 1 else 1)
        for column, factor in enumerate(experiment.factors)
        if factor.mixture_total is None
    ]
    pairs = {a * b for position, a in enumerate(levels) for b in levels[:position]}
    return sorted({*levels, *pairs} - {1})
