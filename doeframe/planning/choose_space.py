"""Whether the runs are sought in a list or on an unlisted grid."""

from doeframe.core import (
    Clock,
    GridRefiner,
    InputError,
    Refiner,
    SingularError,
)
from doeframe.experiment import Experiment
from doeframe.experiment.posing import pose
from doeframe.experiment.repeats import unused, unused_grid
from doeframe.experiment.scenarios.members import Stacked
from doeframe.planning.brief import Brief
from doeframe.planning.grid_space import GridSpace
from doeframe.planning.list_space import ListSpace
from doeframe.planning.listing import Question
from doeframe.planning.spaces import Space
from doeframe.registry import resolve

# On a product grid of more points, changing one factor at a time finds the better designs.
_LONGEST_LIST = 20_000


def choose_space(brief: Brief, clock: Clock, *, listed_only: bool = False) -> Space:
    """The candidates that suit the brief.

    Distinct runs can lie as close together as they like between the candidates. There a ban on
    replicates lowers no ceiling, so the space allows them, unless it is `listed_only`.
    """
    with clock.paused():  # the first look-up imports the plugins
        _ = brief.experiment.criterion
    if brief.experiment.model.noise and not (brief.has_layout and brief.places.is_given.any()):
        brief.experiment.require_estimable()  # or the noise could pass for rank
    existing, is_stacked = brief.existing, brief.experiment.is_stacked
    posed = Stacked.of(brief.experiment, 0).posed if is_stacked else pose(brief.experiment)
    whole = posed.experiment
    if brief.has_layout:
        return _layout_space(
            brief, Question(*posed, brief.runs, whole.regressors(existing), brief.replicates)
        )
    candidates = (
        None if brief.runs and not is_stacked and _suits_grid(whole, clock) else whole.candidates()
    )
    is_complete = (candidates or whole.grid()).complete
    replicates = brief.replicates or not (is_complete or listed_only)
    question = Question(*posed, brief.runs, whole.regressors(existing), replicates)
    grouping = question.grouped(brief.grouping, question.aim)
    try:
        if candidates is None:
            grid = whole.grid() if replicates else unused_grid(whole, whole.grid(), existing)
            return GridSpace(question, grouping, grid)
        candidates = candidates if replicates else unused(whole, candidates, existing)
        return ListSpace(question, grouping, candidates)
    except SingularError:
        brief.experiment.require_estimable()  # which can name the factors to blame
        raise


def _layout_space(brief: Brief, question: Question) -> Space:
    from doeframe.planning.layouts.grid import LayoutGrid
    from doeframe.planning.layouts.kinds import Kinds, listed_kinds, sampled_list
    from doeframe.planning.layouts.space import LayoutList

    whole, places, kinds = question.experiment, brief.places, Kinds.of(brief.places)
    listed = listed_kinds(whole, places, kinds, replicates=brief.replicates)
    if listed is None and (brief.runs is None or brief.at_most):
        listed = sampled_list(whole, places, replicates=brief.replicates)
    if listed is None and isinstance(whole, Stacked):
        raise InputError(
            "Priors and rivals, and runs that tell several things, can be combined with groups, "
            "rules or a layout only where the candidates can be listed, and these are too many. "
            "Use fewer factors or levels."
        )
    try:
        if listed is None:
            return LayoutGrid(question, places, kinds)
        return LayoutList(question, places, kinds, listed, at_most=brief.at_most)
    except SingularError as error:
        if not places.is_given.any():
            brief.experiment.require_estimable()
            raise
        raise SingularError(f"With the cells that the layout fixes: {error}") from None


def _suits_grid(experiment: Experiment, clock: Clock) -> bool:
    """Whether to search the grid itself, even if it could be listed."""
    options = experiment.spec.search
    if experiment.from_table or options.prove:
        return False
    if options.refiner is not None:
        with clock.paused():
            refiner = resolve(Refiner, options.refiner)
        if not isinstance(refiner, GridRefiner) or refiner.prefers_grid:
            return isinstance(refiner, GridRefiner)
    return len(experiment.linear.targets) == 0 and experiment.grid().size > _LONGEST_LIST
