"""The label columns of the layout, in the spec and in anyone's table."""

import re
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from doeframe.core import Factor, FloatArray
from doeframe.experiment.experiment import Experiment
from doeframe.experiment.layout.arrangement import Arrangement, groups_by
from doeframe.experiment.layout.sheet import Labels

if TYPE_CHECKING:
    from doeframe.tables import Table

# What doeframe and other tools call these columns, without case, spaces or marks.
_BLOCKS = ("block", "blocks", "block1", "randomblock", "blk")
_WHOLE_PLOTS = ("wholeplot", "wholeplots", "wp")


def column_named(factors: Sequence[Factor], table: "Table", names: Collection[str]) -> str | None:
    """The column of the first of these names that the table has, factors apart."""
    from doeframe.tables import fold

    taken = {table.find(factor.name) for factor in factors}
    others = [column for column in table.columns if column not in taken]
    known = {re.sub(r"[\W_]", "", fold(column)): column for column in reversed(others)}
    return next((known[name] for name in names if name in known), None)


def group_column(experiment: Experiment, table: "Table") -> str | None:
    """The table's column of blocks or whole plots."""
    names = _BLOCKS + _WHOLE_PLOTS if experiment.spec.blocks else _WHOLE_PLOTS + _BLOCKS
    return column_named(experiment.factors, table, names)


def label_column(experiment: Experiment, table: "Table", name: str) -> str | None:
    """The table's own name for one of the layout's columns."""
    layout = experiment.spec.layout
    return group_column(experiment, table) if layout and layout.is_shorthand else table.find(name)


def table_labels(experiment: Experiment, table: "Table", settings: FloatArray) -> Labels:
    """The texts in the columns that groups and rules name; empty where the table has none."""
    positions = {factor.name: j for j, factor in enumerate(experiment.factors)}
    labels = {}
    for name in experiment.spec.named_columns:
        if name in positions:
            labels[name] = _texts(settings[:, positions[name]])
        elif column := label_column(experiment, table, name):
            labels[name] = table.texts(column)
        else:
            labels[name] = np.full(len(table), "", dtype=object)
    return labels


def layout_labels(experiment: Experiment) -> Labels:
    """Those of the layout's rows."""
    layout = experiment.spec.layout
    return {} if layout is None else table_labels(experiment, layout.rows.table, layout.fixed)


def after_existing(experiment: Experiment, new: Labels) -> Labels:
    """The labels of the spec's existing runs, and then these.

    Blocks and whole plots are always new ones. With existing runs, they are all numbered from 1.
    """
    made, layout = experiment.existing, experiment.spec.layout
    if made is None or layout is None:
        return new
    before = table_labels(experiment, made.table, made.settings)
    if not layout.is_shorthand:
        return {name: np.concatenate([before[name], new[name]]) for name in new}
    labels = {}
    for name in new:
        if column := group_column(experiment, made.table):
            missing = (before[name] == "")[:, None]
            made.table.refuse_missing(missing, [column], "Name the group of every run.")
        old, own = (groups_by(part, [name], len(part[name])) + 1 for part in (before, new))
        labels[name] = _texts(np.concatenate([old, own + old.max()]))
    return labels


def spec_arrangement(experiment: Experiment, runs: int) -> Arrangement:
    """The places that the spec asks to fill; without a layout, so many."""
    layout, made, width = experiment.spec.layout, experiment.existing, len(experiment.factors)
    return Arrangement(
        experiment,
        np.empty((0, width)) if made is None else made.settings,
        after_existing(experiment, layout_labels(experiment)),
        np.full((runs, width), np.nan) if layout is None else layout.fixed,
        experiment.spec.rules,
    )


def _texts(numbers: NDArray[Any]) -> NDArray[Any]:
    return np.array([f"{number:.12g}" for number in numbers], dtype=object)
