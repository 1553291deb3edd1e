"""Choice sets with their regressors, for `expand`."""

import pandas as pd

from doeframe.core import InputError, counted
from doeframe.experiment import Experiment
from doeframe.experiment.candidates.listed import MOST_CANDIDATES, MOST_ELEMENTS
from doeframe.experiment.choices.experiment import ChoiceExperiment
from doeframe.experiment.choices.places import SetPlaces
from doeframe.experiment.choices.profiles import Profiles
from doeframe.experiment.choices.sheets import in_sets
from doeframe.planning.expansion import Expansion
from doeframe.scoring.choices.logit import set_vectors
from doeframe.tables import Table


def choice_expansion(experiment: Experiment, table: Table | None) -> Expansion:
    """A row for each set in the table, or else for every allowed set."""
    assert isinstance(experiment, ChoiceExperiment)
    size, notes = experiment.alternatives, list(experiment.notes)
    if table is None:
        most = min(MOST_CANDIDATES, MOST_ELEMENTS // (size * len(experiment.terms)))
        if (listed := Profiles(SetPlaces.of(experiment, 1)).listed(most)) is None:
            raise InputError(
                f"The choice sets are too many to list: the limit for this model is {most:,}. Use "
                "fewer attributes or levels, or give a table of sets to expand."
            )
        sets, source = listed.profiles[listed.sets], listed.description
    else:
        table, assumed = in_sets(table, experiment.factors, size)
        sets = experiment.encode(table).reshape(len(table) // size, size, -1)
        source, notes = counted(len(sets), "given set"), notes + assumed
    rows = experiment.regressors(sets.reshape(-1, sets.shape[2]))
    rows = experiment.offered(rows.reshape(len(sets), size, len(experiment.terms)))
    places = (experiment.decode(sets[:, j]).add_suffix(f"_{j + 1}") for j in range(size))
    at = "the spec's parameters" if experiment.scenarios is None else experiment.scenarios.nominal
    notes.append(
        f"A set's information, at {at}, is the sum of ff′ over its rows. They are weighted "
        "differences of its alternatives, not a matrix to fit with."
    )
    regressors = set_vectors(rows, experiment.nominal[None])[0] + 0.0
    settings = pd.concat(places, axis="columns")
    return Expansion(settings, regressors, experiment.terms, source, tuple(notes))
