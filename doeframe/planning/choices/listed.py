"""Where the choice sets can be listed, the usual search takes them as its candidates."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from doeframe.core import Clock, FloatArray, InputError, Layout
from doeframe.scoring.choices.mixture import Pool, SetMixture, has_price
from doeframe.solving.search import search

# Elements of the candidates' vectors in all scenarios. A longer list keeps its most sensitive sets.
_MOST_ELEMENTS = 2_000_000

# Of a time limit, the share for finding those; and the gap to which their weights are solved.
_RANKING_SHARE, _RANKING_GAP = 0.3, 1e-3


def best_of_list(mixture: SetMixture, clock: Clock, rng: np.random.Generator) -> FloatArray | None:
    """Sets (N, J, d) in their places. None if no such search suits the rules, or it fails."""
    profiles, listed = mixture.profiles, mixture.listed
    assert listed is not None
    experiment, places = profiles.experiment, profiles.places
    if any(rule.per or not has_price(rule, profiles) for rule in places.across.rules):
        return None
    most = _MOST_ELEMENTS // (mixture.cases.coefficients.size * listed.sets.shape[1])
    with suppress(InputError):  # the annealer may yet find a design, or the caller will say why not
        if len(listed.sets) <= most:
            pool = Pool.of(listed, np.arange(len(listed.sets)))
        else:
            pool = mixture.most_sensitive(most, clock.share(_RANKING_SHARE), _RANKING_GAP)
        if not experiment.spec.replicates:
            pool = pool.without(experiment.made)
        problem = mixture.problem(pool)
        if len(problem.parts) == problem.rank == 1:
            problem = problem.parts[0]
        problem = replace(problem, replicates=experiment.spec.replicates)
        layout = Layout.of_limits(problem.limits, len(places.sets)) if problem.limits else None
        chosen = pool.take(search(problem, layout=layout, clock=clock, rng=rng).design)
        sets = np.empty_like(chosen.sets)
        sets[np.argsort(places.kinds)] = chosen.sets[np.argsort(chosen.kinds)]
        return sets
    return None
