"""Which runs break the spec."""

import numpy as np
from numpy.typing import NDArray

from doeframe.core import FloatArray, IndexArray
from doeframe.experiment import Experiment
from doeframe.report.plan import Plan

# Settings that agree to so many digits of their factor's range are the same.
_DIGITS = 8


def identities(experiment: Experiment, settings: FloatArray) -> IndexArray:
    """A number for each row of settings, shared by the rows that are the same."""
    coded = [
        factor.coded(column) for factor, column in zip(experiment.factors, settings.T, strict=True)
    ]
    return np.unique(np.round(coded, _DIGITS) + 0.0, axis=1, return_inverse=True)[1].ravel()


def violations(plan: Plan) -> dict[str, IndexArray]:
    """Each rule that a new run breaks, with the positions of those runs.

    Runs already made are data, wherever they lie.
    """
    experiment, new = plan.experiment, plan.settings[plan.existing :]
    found = dict(experiment.violations(new))
    if plan.listed is not None:
        own, allowed = np.split(identities(experiment, np.vstack([new, plan.listed])), [len(new)])
        found["runs come from the table of candidates"] = np.flatnonzero(~np.isin(own, allowed))
    elif not experiment.spec.replicates and plan.weights is None:
        own = identities(experiment, new)
        firsts = np.unique(own, return_index=True)[1]
        found["no run is repeated"] = np.setdiff1d(np.arange(len(new)), firsts)
    if plan.groups is not None and experiment.spec.whole_plots:
        _, firsts, group = np.unique(plan.groups[plan.existing :], True, True)
        for factor, column in zip(experiment.factors, new.T, strict=True):
            if factor.hard_to_change:
                rule = f"{factor.name} is fixed within a whole plot"
                found[rule] = np.flatnonzero(column != column[firsts[group]])
    return {rule: np.asarray(runs) + plan.existing for rule, runs in found.items() if len(runs)}


def broken_runs(plan: Plan) -> NDArray[np.bool_]:
    """Whether each run breaks any rule."""
    broken = np.zeros(len(plan.settings), dtype=bool)
    for runs in violations(plan).values():
        broken[runs] = True
    return broken
