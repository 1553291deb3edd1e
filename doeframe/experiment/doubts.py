"""Signs that a table of runs does not hold what its user thinks it does."""

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from doeframe.core import Factor, FloatArray, counted, listed
from doeframe.experiment.experiment import Experiment
from doeframe.experiment.layout.labels import column_named, spec_arrangement

if TYPE_CHECKING:
    from doeframe.tables import Table

EXISTING_COUNT = "The existing runs count in every rule that has no `per`."

# No coded setting is larger: a central composite design reaches this far with 8 factors.
_CODED_REACH = 4.0

# Axial runs lie up to about one range beyond an end. A run further out is in other units.
_FAR = 5.0

# Cells that mark a run as not to be used, and the columns in which a plain "no" does.
_REJECTED = re.compile(
    r"excl(\.|uded?)?|fail(ed|ure)?|aborted|lost|invalid|discarded|ignored?", re.I
)
_NO, _YES = ("no", "n", "false", "0"), ("yes", "y", "true", "1", "x")
_INCLUDED, _EXCLUDED = ("include", "included", "valid", "use"), ("exclude", "excluded", "failed")
_REMARKS = re.compile(r".*(note|comment|remark|date|operator).*", re.I)


def looks_coded(factors: Sequence[Factor], settings: FloatArray) -> bool:
    """Whether the numbers are all small, and those of some factor mostly outside its range."""
    scaled = [(f, x) for f, x in zip(factors, settings.T, strict=True) if not f.categories]
    return all(np.abs(column).max() <= _CODED_REACH for _, column in scaled) and any(
        np.mean((column < factor.low) | (column > factor.high)) > 0.5 for factor, column in scaled
    )


def doubts_about_existing(experiment: Experiment) -> Iterator[str]:
    """Notes on existing runs that count in the design, but probably should not as they stand."""
    if experiment.existing is None:
        return
    settings, table = experiment.existing.settings, experiment.existing.table
    far = [
        factor.name
        for factor, column in zip(experiment.factors, settings.T, strict=True)
        if not factor.categories and factor.low < factor.high
        if (np.abs(2 * column - factor.low - factor.high) > _FAR * (factor.high - factor.low)).any()
    ]
    if looks_coded(experiment.factors, settings):
        yield (
            "The existing runs lie far outside the region, and look coded. They were read in real "
            "units: if they are coded, write them in real units."
        )
    elif far:
        yield (
            f"Some existing runs lie far outside the region in {listed(far)}. They count as they "
            "are: check their units."
        )
    yield from unusable_runs(experiment, table, "existing run")
    if any(not rule.per for rule in experiment.spec.rules):
        yield EXISTING_COUNT
    if experiment.spec.layout is not None and not experiment.spec.layout.is_shorthand:
        places = spec_arrangement(experiment, 1)
        for stratum in experiment.spec.strata:
            before, new = np.split(places.groups(stratum.by), [len(settings)])
            if count := len(np.intersect1d(before, new)):
                yield (
                    f"New runs join {counted(count, stratum.noun)} of the existing runs, whose "
                    "labels they carry. If those are meant to be new, give them other labels."
                )
    spec = experiment.spec
    named = dict.fromkeys(name for stratum in spec.strata for name in stratum.by)
    absent = [repr(name) for name in named if not table.find(name)]
    if absent and not (spec.blocks or spec.whole_plots):
        yield (
            f"The existing runs have no column {listed(absent, last='or')}, so in that they all "
            "count as one group of their own."
        )


def unusable_runs(experiment: Experiment, table: "Table", noun: str = "run") -> Iterator[str]:
    """Notes on runs that are marked as excluded, or have no result where others have one."""
    factors = table.choose(factor.name for factor in experiment.factors)
    mend = "They count like the others: remove from the table those that gave no result."
    yes_no = {
        column_named(experiment.factors, table, _INCLUDED): _NO,
        column_named(experiment.factors, table, _EXCLUDED): _YES,
    }
    missing = {}
    for column in (column for column in table.choose(None) if column not in factors):
        texts = table.texts(column)
        words = {
            t for t in set(texts) if _REJECTED.fullmatch(t) or t.lower() in yes_no.get(column, ())
        }
        if words:
            count = counted(int(np.isin(texts, list(words)).sum()), noun)
            marks = listed(sorted(words), last="or")
            yield f"The column {column!r} marks {count} as {marks}. {mend}"
        elif noun != "run" and table.holds_numbers(column) and not _REMARKS.fullmatch(column):
            missing[column] = np.isnan(table.numbers(column, allow_missing=True))
    missing = {column: gaps for column, gaps in missing.items() if 0 < gaps.sum() < len(gaps)}
    if missing:
        count = counted(int(np.any(list(missing.values()), axis=0).sum()), noun)
        yield f"No {listed(missing, last='or')} is given for {count}. {mend}"
