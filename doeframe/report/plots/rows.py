"""Results that are rows of a matrix."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from doeframe.core import ApproximateDesign, ExactDesign, FloatArray, IndexArray, Subset
from doeframe.report.plots.style import BLUE, INK, SMALL, canvas, label, tidy


def rows_figure(result: Subset | ExactDesign | ApproximateDesign) -> Figure:
    """The chosen rows: their order in a subset, their runs or their weights in a design."""
    figure = canvas(3.4)
    axes = figure.subplots()
    heights: FloatArray | IndexArray
    if isinstance(result, Subset):
        indices, heights, name = result.indices, np.arange(len(result.indices)) + 1, "Order chosen"
    elif isinstance(result, ExactDesign):
        (indices, heights), name = np.unique(result.indices, return_counts=True), "Runs"
    else:
        indices, heights, name = result.indices, result.weights, "Weight"
    few = len(indices) <= 100
    if not isinstance(result, Subset):
        axes.vlines(indices, 0, heights, color=BLUE, linewidth=1.2 if few else 0.3)
    axes.plot(indices, heights, "o", color=BLUE, markersize=5 if few else 2)
    axes.set_ylim(0, 1.08 * heights.max())
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    if heights.dtype.kind == "i":
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    tidy(axes, "Row, counted from 0", name)
    summary = [label(line, 90) for line in repr(result).splitlines() if not line.startswith(" ")]
    axes.set_title("\n".join(summary), loc="left", color=INK, fontsize=SMALL - 0.5)
    return figure
