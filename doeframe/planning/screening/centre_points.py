"""Centre points: new runs whose settings are known before the search, which designs the rest."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from doeframe.core import (
    Clock,
    FloatArray,
    Grouping,
    IndexArray,
    InputError,
    SingularError,
    counted,
    listed,
    times,
)
from doeframe.experiment.centre import centre_runs, centre_settings, centres
from doeframe.experiment.layout.arrangement import FIXED_CELLS, Arrangement
from doeframe.experiment.repeats import identities, is_among, occurrences, repeated_runs
from doeframe.experiment.settings import describe_setting
from doeframe.planning.brief import Brief
from doeframe.planning.choose_space import choose_space
from doeframe.planning.spaces import Ceiling, Chosen, Space
from doeframe.solving.enough_runs import TooFewRunsError


@dataclass(frozen=True)
class CentrePoints:
    """The `settings` of some of a brief's new runs, and their `places` among them, rising.

    Under a layout the search keeps them among its runs, as cells that `fixing` gives it.
    """

    brief: Brief
    settings: FloatArray
    places: IndexArray
    fixing: Brief | None = None

    @classmethod
    def of(cls, brief: Brief) -> Self:
        """Those that the spec asks for, spread over the blocks and the categories."""
        experiment, count = brief.experiment, brief.experiment.spec.center_points
        if not count:
            return cls.among(brief, brief.existing[:0])
        if any(factor.hard_to_change for factor in experiment.factors):
            raise InputError(
                "center_points cannot be combined with `holds`: a centre point would hold its "
                "group at the centre. Fix the centre's settings in some rows of the layout instead."
            )
        sizes = np.bincount(_blocks(brief))
        if count > sizes.sum() - len(sizes):
            where = "" if brief.grouping is None else " in each block"
            raise SingularError(
                f"{counted(int(sizes.sum()), 'run')} cannot hold {counted(count, 'centre point')} "
                f"and another run{where}. Ask for more runs, or fewer center_points."
            )
        settings, made = centre_settings(experiment), brief.existing
        if brief.has_layout:
            places, settings = _spread(brief.places, settings)
            given = np.delete(brief.places.given, places, axis=0)
            made = np.vstack([made, given[~np.isnan(given).any(axis=1)]])
        else:  # The blocks take turns, the largest first, and each keeps a place for another run.
            turns = sorted(
                (turn, -size, end - size + turn)
                for size, end in zip(sizes, np.cumsum(sizes), strict=True)
                for turn in range(min(size - 1, count))
            )
            places = np.sort([place for *_, place in turns[:count]])
        if not brief.replicates and len(repeated_runs(experiment, made, settings)):
            raise InputError(
                "These center_points would repeat a run, which `replicates: false` forbids. Allow "
                "replicates, or ask for fewer."
            )
        return cls._at(brief, settings, places)

    @classmethod
    def _at(cls, brief: Brief, settings: FloatArray, places: IndexArray) -> Self:
        if not brief.has_layout or len(places) == 0:
            return cls(brief, settings, places)
        fixed = brief.places.fixed.copy()
        fixed[places] = settings
        fixing = replace(brief, places=replace(brief.places, fixed=fixed))
        return cls(brief, settings[:0], places[:0], fixing)

    @classmethod
    def among(cls, brief: Brief, settings: FloatArray) -> Self:
        """Those among given runs, which are in the order of their groups."""
        places = centre_runs(brief.experiment, settings)[: 0 if brief.at_most else None]
        blocks = _blocks(brief)
        if len(places) and np.any(np.bincount(np.delete(blocks, places), None, blocks[-1] + 1) < 1):
            places = places[:0]  # a ceiling that ignores them is true as well
        return cls._at(brief, settings[places], places)

    @property
    def rest(self) -> Brief:
        """The brief for the other new runs. To it, the centre points are existing runs."""
        brief, grouping = self.brief, self.brief.grouping
        if len(self.places) == 0:
            return self.fixing or brief
        if grouping is not None:
            # Labels below 0 count back from the last of the new groups.
            joined = grouping.labels[self.places] - len(grouping.sizes)
            grouping = replace(
                grouping,
                sizes=tuple(np.bincount(np.delete(grouping.labels, self.places)).tolist()),
                existing=np.append(grouping.existing_labels(len(brief.existing)), joined),
            )
        existing, runs = np.vstack([brief.existing, self.settings]), brief.runs or 0
        return replace(brief, runs=runs - len(self.places), existing=existing, grouping=grouping)

    def added_to(self, chosen: Chosen) -> Chosen:
        """All the new runs, given the rest. The centre points take the last positions."""
        if len(self.places) == 0:
            return chosen
        numbers, positions = np.arange(len(self.places)), chosen.positions
        before = self.places - numbers
        if positions is not None:
            positions = np.insert(positions, before, numbers - len(numbers))
        settings = np.insert(chosen.settings, before, self.settings, axis=0)
        notes = (*chosen.notes, *self._notes())
        return chosen._replace(settings=settings, positions=positions, notes=notes)

    def others(self, rest: pd.DataFrame) -> pd.DataFrame:
        """The other columns of a table of candidates: of the `rest`, then of the centre points."""
        experiment = self.brief.experiment
        table = experiment.candidates()
        if len(self.places) == 0 or table is None or table.others is None:
            return rest
        rows, own = identities(experiment, table.settings, self.settings)
        # Equal rows of the table take turns, so that each is used once before any is used twice.
        alike = [np.flatnonzero(rows == number) for number in own]
        taken = [at[turn % len(at)] for at, turn in zip(alike, occurrences(own), strict=True)]
        return pd.concat([rest, table.others.iloc[taken]])

    def ceiling(self, space: Space, rest: Chosen, clock: Clock) -> Ceiling:
        """For every design with these centre points, whichever categories get one more of them."""
        if self.fixing is not None:
            return self._layout_ceiling(space, rest, clock)
        if len(self.places) and self.brief.grouping is not None:
            # Any block might hold them. So either the blocks share one effect, or they are ignored.
            merged = replace(self, brief=_in_one_block(self.brief, self.brief.grouping))
            counting = merged._ceiling(choose_space(merged.rest, clock), rest, clock)
            ignoring = choose_space(self.brief, clock).ceiling(self.added_to(rest).settings, clock)
            return min(counting, ignoring, key=lambda ceiling: ceiling.value or np.inf)
        return self._ceiling(space, rest, clock)

    def _ceiling(self, space: Space, rest: Chosen, clock: Clock) -> Ceiling:
        # A proof is for one dealing of them, to the categories and to blocks of unequal sizes.
        spare, sizes = self._spare(), np.bincount(_blocks(self.brief)) if len(self.places) else [1]
        is_forced = len(spare) == 0 and (len(set(sizes)) == 1 or len(self.places) % len(sizes) == 0)
        ceiling = rest.proved if is_forced else None
        ceiling = ceiling or space.ceiling(rest.settings, clock)
        if len(self.places) == 0 or ceiling.value is None:
            return ceiling
        if len(spare) and ceiling.dual is not None and self.brief.replicates:
            experiment, problem = space.question.experiment, space.problem
            rows = experiment.regressors(np.vstack([self.settings[spare], centres(experiment)]))
            heights = np.sum(times(rows, ceiling.dual) * rows, axis=1)
            gain = np.sum(heights.max() - heights[: len(spare)])
            value = ceiling.value + gain / (len(problem.existing) + (problem.runs or 0))
            ceiling = ceiling._replace(value=float(value))
        elif len(spare):  # let them be anywhere
            kept = np.delete(self.settings, spare, axis=0), np.delete(self.places, spare)
            wider = choose_space(CentrePoints(self.brief, *kept).rest, clock)
            ceiling = wider.ceiling(np.vstack([rest.settings, self.settings[spare]]), clock)
        beside = f", with {counted(len(self.places), 'centre point')}"
        return ceiling._replace(candidates=ceiling.candidates + beside)

    def _layout_ceiling(self, space: Space, rest: Chosen, clock: Clock) -> Ceiling:
        """One that ignores the centre points, if other rows or categories might suit them."""
        places, experiment = self.brief.places, self.brief.experiment
        own = rest.settings[centre_runs(experiment, rest.settings)]
        is_choice = experiment.spec.named_columns or experiment.spec.strata or places.is_given.any()
        if is_choice or len(CentrePoints(self.brief, own, np.arange(len(own)))._spare()):
            return choose_space(self.brief, clock).ceiling(rest.settings, clock)
        ceiling = space.ceiling(rest.settings, clock)
        covered = ceiling.candidates.replace(FIXED_CELLS, counted(len(own), "centre point"))
        return ceiling._replace(candidates=covered)

    def _spare(self) -> IndexArray:
        """Those left over when every combination of categories has had equally many."""
        if len(self.places) == 0:
            return self.places
        experiment = self.brief.experiment
        options = centres(experiment)
        own = np.array([np.abs(options - run).sum(axis=1).argmin() for run in self.settings])
        return np.flatnonzero(occurrences(own) >= np.bincount(own, minlength=len(options)).min())

    @contextmanager
    def counted_in_refusals(self) -> Iterator[None]:
        """Let a refusal tell of the centre points, and count them as the spec does."""
        try:
            yield
        except InputError as error:
            if self.fixing is not None:
                rows = (self.fixing.places.is_given > self.brief.places.is_given).any(axis=1)
                where = f" with centre points fixed in rows {listed(np.flatnonzero(rows) + 1)}"
                raise type(error)(f"As tried{where}: {error}") from None
            if len(self.places) == 0 or not isinstance(error, TooFewRunsError):
                raise
            runs = self.brief.runs or 0
            raise SingularError(
                f"{counted(runs, 'run')}, {len(self.places)} of them at the centre, cannot "
                f"estimate the model; ask for {runs + error.more} or more, or fewer center_points."
            ) from None

    def _notes(self) -> list[str]:
        factors = self.brief.experiment.factors
        numeric = [j for j, f in enumerate(factors) if not f.categories and len(f.levels) != 2]
        off = [j for j in numeric if np.abs(factors[j].coded(self.settings[:, j])).max() > 1e-9]
        if not off or len(np.unique(self.settings[:, off], axis=0)) > 1:
            return []
        return [f"The centre is taken to have {describe_setting(self.settings[0], factors, off)}."]


def _spread(places: Arrangement, settings: FloatArray) -> tuple[IndexArray, FloatArray]:
    """A row for each centre point, in the groups that have the fewest; and its settings there."""
    experiment, given = places.experiment, places.is_given
    spec = experiment.spec
    named = [*(stratum.by for stratum in spec.strata), *(rule.per for rule in spec.rules)]
    groupings = [places.new_groups(by) for by in named]
    free = np.asarray(~given[:, ~given.all(axis=0)].any(axis=1))
    rows: list[int] = []
    runs, crowding = [], np.zeros(len(places))
    # Beside a trend, they lie at even steps along it.
    aims = (np.arange(len(settings)) + 0.5) * len(places) / len(settings) - 0.5
    for centre, aim in zip(settings, aims, strict=True):
        filled = np.where(given, places.given, centre)
        allowed = free & experiment.feasible(filled, given)
        if experiment.from_table:
            allowed &= is_among(experiment, filled, experiment.spanning_settings())
        able = np.flatnonzero(allowed)
        if len(able) == 0:
            raise InputError(
                f"The layout leaves {counted(len(rows), 'row')} free for a centre point, not "
                f"{len(settings)}. Add rows, or ask for fewer center_points."
            )
        rows.append(row := able[np.lexsort((np.abs(able - aim), crowding[able]))[0]])
        runs.append(filled[row])
        free[row] = False
        crowding += sum(groups == groups[row] for groups in groupings)
    return np.array(rows), np.array(runs)


def _in_one_block(brief: Brief, grouping: Grouping) -> Brief:
    """With one effect for all the blocks, which bears all their penalties. No M is less."""
    made, ratio = len(brief.existing), grouping.variance_ratio
    count = len(np.unique(grouping.all_labels(made)))
    whole = Grouping((sum(grouping.sizes),), ratio and ratio / count, np.full(made, -1))
    return replace(brief, grouping=whole)


def _blocks(brief: Brief) -> IndexArray:
    return np.zeros(brief.runs or 0, np.intp) if brief.grouping is None else brief.grouping.labels
