"""Reading someone's table as choice sets."""

from dataclasses import dataclass

import numpy as np

from doeframe.core import FloatArray, IndexArray, InputError, counted
from doeframe.core.layout.effects import numbered
from doeframe.experiment import Experiment
from doeframe.experiment.choices.experiment import ChoiceExperiment
from doeframe.experiment.choices.sheets import SET, in_sets, sets_in, version_column
from doeframe.experiment.layout.labels import table_labels
from doeframe.experiment.repeats import identities, occurrences
from doeframe.scoring.choices.scored import ScoredChoices
from doeframe.scoring.given_runs import GivenRuns
from doeframe.tables import Table

# Printed weights are rounded.
_WEIGHT_SLACK = 0.02


@dataclass
class GivenChoices(GivenRuns):
    """A table with a row for each alternative."""

    experiment: ChoiceExperiment

    def scored(self) -> ScoredChoices:
        experiment, size = self.experiment, self.experiment.alternatives
        self.table, notes = in_sets(self.table, experiment.factors, size)
        self.notes += notes
        settings, made = self._settings(), experiment.made.reshape(-1, len(experiment.factors))
        weights, numbers, new = self._shares(), self._numbers(), self._new_rows(made, settings)
        before = np.zeros(len(made), dtype=np.intp)
        if len(new) == 0:  # with no new set, the table is a design of its own
            new, made, before = np.arange(len(settings)), made[:0], before[:0]
        elif len(new) < len(settings):
            before = np.delete(numbers, new)
        elif len(made):
            sets = counted(len(experiment.made), "existing set")
            self.notes.append(f"The table's sets are scored as an addition to the spec's {sets}.")
        labels = dict(table_labels(experiment, self.table, settings))
        for name, texts in labels.items():
            if (texts[new] == "").all() and (
                version := version_column(self.table, experiment.factors)
            ):
                texts = self.table.texts(version)
            if (texts[new] == "").any():
                raise InputError(f"In {self.table.name}, every new row needs its {name!r}.")
            labels[name] = np.append(np.full(len(made), ""), texts[new])
        return ScoredChoices(
            experiment,
            np.vstack([made, settings[new]]),
            len(made),
            labels,
            weights,
            np.append(before, numbers[new]),
            sets=np.arange(len(made) + len(new)).reshape(-1, size),
        )

    def _shares(self) -> FloatArray | None:
        """Each row's weight, which is that of its set."""
        experiment, column = self.experiment, self._column(("weight", "weights"))
        if column is None or not self.table.holds_numbers(column):
            return None
        weights = self.table.numbers(column).reshape(-1, experiment.alternatives)
        is_sound = not np.ptp(weights, axis=1).any() and weights.min() >= 0 < weights.max()
        total = weights[:, 0].sum()
        if experiment.spec.runs != "approximate" and not (
            is_sound and abs(total - 1) <= _WEIGHT_SLACK
        ):
            self.notes.append(
                f"The column {column!r} gives no shares of the sets, so it is not used."
            )
            return None
        if not is_sound:
            raise InputError(f"In {self.table.name}, the rows of a set need one weight, 0 or more.")
        if experiment.existing or experiment.spec.layout:
            raise InputError("Weights cannot be scored with existing sets or a layout.")
        self.notes.append(f"The column {column!r} gives each set's share of the choices.")
        return np.asarray(weights.ravel() / total)

    def _new_rows(self, made: FloatArray, settings: FloatArray) -> IndexArray:
        """All the rows, or if the table holds the existing sets, the others."""
        size, rows = self.experiment.alternatives, np.arange(len(settings))
        profiles = np.concatenate(identities(self.experiment, made, settings))
        wanted, own = np.split(numbered(np.sort(profiles.reshape(-1, size))), [len(made) // size])
        is_made = occurrences(own) < np.bincount(wanted, minlength=own.max() + 1)[own]
        is_new = len(own) == self.experiment.spec.runs and not is_made.all()
        return rows if is_new or is_made.sum() < len(wanted) else rows[~is_made.repeat(size)]


def saved_choices(
    experiment: Experiment, runs: Table, existing: int, weights: FloatArray | None
) -> ScoredChoices:
    """The rows of a saved design, which keep their order."""
    assert isinstance(experiment, ChoiceExperiment)
    settings, size = experiment.encode(runs), experiment.alternatives
    new = sets_in(runs.take(np.arange(existing, len(runs))), size, [SET]) + existing
    sets = np.vstack([np.arange(existing).reshape(-1, size), new])
    labels = table_labels(experiment, runs, settings)
    return ScoredChoices(experiment, settings, existing, labels, weights, sets=sets)
