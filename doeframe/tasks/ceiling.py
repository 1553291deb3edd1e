"""The ceiling for given runs. It takes the road that `design` takes, so the two agree."""

import numpy as np

from doeframe.core import Clock, Grouping
from doeframe.report.plan import Plan
from doeframe.tasks.spaces import Ceiling, Space


def ceiling_of(plan: Plan) -> Ceiling:
    """The most that as many new runs could reach, on the candidates and the plan's own points."""
    experiment, clock = plan.experiment, Clock()
    existing, own = np.split(plan.settings, [plan.existing])
    grouping = None
    if plan.groups is not None:
        sizes = np.unique(plan.groups[plan.existing :], return_counts=True)[1]
        labels = np.unique(plan.groups[: plan.existing], return_inverse=True)[1]
        grouping = Grouping(tuple(map(int, sizes)), experiment.spec.variance_ratio, labels)
    repeats = len(np.unique(own, axis=0)) < len(own)
    space = Space.of(
        experiment,
        runs=len(own) if plan.weights is None else None,
        existing=existing,
        grouping=grouping,
        replicates=experiment.spec.replicates or repeats or plan.weights is not None,
        clock=clock,
    )
    return space.ceiling(own, clock)
