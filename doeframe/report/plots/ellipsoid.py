"""An ellipsoid with its points."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d import Axes3D

from doeframe.core import Ellipsoid, FloatArray
from doeframe.report.plots.style import BLUE, GREY, SERIES, SMALL, WASH, canvas, legend, tidy

# Past this ratio of its sides a picture at one scale would be a line.
_MOST_ELONGATED = 8.0


def ellipsoid_figure(ellipsoid: Ellipsoid) -> Figure:
    """In up to three dimensions, the thing itself; in more, its shadow on its two longest axes."""
    size = len(ellipsoid.center)
    center, arms = ellipsoid.center, ellipsoid.semi_axes[:, None] * ellipsoid.directions
    points = np.empty((0, size)) if ellipsoid._points is None else ellipsoid._points
    names = [f"Coordinate {number}" for number in range(1, size + 1)]
    if size > 3:
        view = _padded(ellipsoid.directions, 2).T
        center, arms, points = np.zeros(2), arms[:2] @ view, (points - center) @ view
        names = ["Along the longest axis", "Along the second longest axis"]
    arms = _padded(arms, len(center))

    figure = canvas({1: 1.6, 2: 4.8, 3: 5.6}[len(center)])
    axes = figure.add_subplot(projection="3d" if len(center) == 3 else None)
    if len(center) == 1:
        _interval(axes, center[0], abs(arms[0, 0]), names[0])
        points = np.column_stack([points, np.zeros(len(points))])
    elif len(center) == 2:
        _ellipse(axes, center, arms, names)
    else:
        _surface(axes, center, arms, names)
    held, others = np.split(points, [len(ellipsoid.support)])
    axes.plot(*others.T, "o", color=GREY, markersize=2.5, alpha=0.6, mew=0, label="Points")
    axes.plot(*held.T, "o", color=SERIES[1], markersize=5, mec="white", mew=0.5, label="Support")
    legend(axes)
    return figure


def _padded(rows: FloatArray, count: int) -> FloatArray:
    """Exactly so many rows: a flat ellipsoid's missing axes have length 0."""
    return np.vstack([rows, np.zeros((count, rows.shape[1]))])[:count]


def _interval(axes: Axes, center: float, radius: float, name: str) -> None:
    axes.axvspan(center - radius, center + radius, 0.3, 0.7, facecolor=WASH, edgecolor=BLUE)
    tidy(axes, name)
    axes.yaxis.set_visible(False)
    axes.spines["left"].set_visible(False)


def _ellipse(axes: Axes, center: FloatArray, arms: FloatArray, names: list[str]) -> None:
    angle = np.linspace(0, 2 * np.pi, 361)
    outline = center + np.column_stack([np.cos(angle), np.sin(angle)]) @ arms
    axes.fill(*outline.T, facecolor=WASH, edgecolor=BLUE, linewidth=1.5)
    sides = np.ptp(outline, axis=0)
    if sides.max() < _MOST_ELONGATED * sides.min():
        axes.set_aspect("equal", adjustable="datalim")
    tidy(axes, names[0], names[1])


def _surface(axes: Axes3D, center: FloatArray, arms: FloatArray, names: list[str]) -> None:
    around, down = np.meshgrid(np.linspace(0, 2 * np.pi, 49), np.linspace(0, np.pi, 25))
    sphere = np.stack([np.cos(down), np.sin(down) * np.cos(around), np.sin(down) * np.sin(around)])
    shell = np.einsum("kij,kd->dij", sphere, arms) + center[:, None, None]
    axes.plot_surface(*shell, color=BLUE, alpha=0.08, linewidth=0, shade=False)
    axes.plot_wireframe(*shell, color=BLUE, alpha=0.3, linewidth=0.5, rstride=2, cstride=4)
    sides = np.ptp(shell, axis=(1, 2))
    to_scale = sides.max() < _MOST_ELONGATED * sides.min()
    axes.set_box_aspect(sides if to_scale else (1, 1, 1), zoom=0.88)
    for axis, name in zip((axes.xaxis, axes.yaxis, axes.zaxis), names, strict=True):
        axis.set_label_text(name, fontsize=SMALL + 1)
        axis.set_pane_color("white")
    axes.locator_params(nbins=5)
    axes.tick_params(colors=GREY, labelsize=SMALL)
