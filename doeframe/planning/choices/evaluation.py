"""Judging anyone's choice sets."""

from dataclasses import replace

from doeframe.core import Clock, InputError
from doeframe.core.results import efficiency
from doeframe.experiment import Experiment
from doeframe.experiment.choices.experiment import ChoiceExperiment
from doeframe.experiment.choices.profiles import Profiles
from doeframe.planning.choices.ceiling import choice_ceiling
from doeframe.planning.choices.stages import remarks
from doeframe.scoring.assess import assess
from doeframe.scoring.choices.given import GivenChoices
from doeframe.scoring.evaluation import Evaluation
from doeframe.scoring.power import Assumptions
from doeframe.tables import Table


def choice_evaluation(
    experiment: Experiment, table: Table, assumptions: Assumptions, coded: bool
) -> Evaluation:
    """Sets that break a rule are compared with designs that may do so too."""
    assert isinstance(experiment, ChoiceExperiment)
    if assumptions.effect_size is not None:
        raise InputError("A choice model has no `effect_size`. Its `parameters` are the effects.")
    given = GivenChoices(experiment, table, coded)
    scored, clock = given.scored(), Clock()
    places, own = scored.arrangement, scored.settings[scored.existing :]
    broken = places.broken(own, scored.weights)
    places = replace(places, rules=tuple(rule for rule in places.rules if rule.text not in broken))
    if experiment.existing and not scored.existing:
        places = replace(places, experiment=replace(experiment, existing=None))
    runs = len(places.sets) if scored.weights is None else None
    ceiling = choice_ceiling(Profiles(places), own[places.sets], scored.bounded_value, runs, clock)
    if clock.interrupted:  # an evaluation has no status that could say so
        raise KeyboardInterrupt
    caveat = [] if scored.across is None else [scored.across.caveat]
    return replace(
        assess(
            scored, assumptions, efficiency_bound=efficiency(scored.bounded_value, ceiling.value)
        ),
        candidates=ceiling.covers(experiment),
        notes=(*remarks(scored, ceiling), *caveat, *experiment.notes, *given.notes),
    )
