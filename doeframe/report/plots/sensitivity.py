"""The certificate as a picture: the sensitivity function under its bound."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from doeframe.core import FloatArray, square_root, squared_norms
from doeframe.report.plots.chart import Plane, Triangle, chart_of, mark_runs, scale, sweep
from doeframe.report.plots.style import (
    INK,
    SERIES,
    WARMS,
    canvas,
    colour_bar,
    label,
    legend,
    series,
    tidy,
)
from doeframe.scoring.scored_runs import ScoredRuns

_SHARE = "Sensitivity (the bound is 1)"


def sensitivity_figure(scored: ScoredRuns, dual: FloatArray) -> Figure | None:
    """f′Bf as a share of its largest value, with the runs on it; None past two dimensions."""
    chart = chart_of(scored.experiment)
    factors = scored.experiment.factors
    if chart is None and len(factors) > 2:
        return None
    figure = canvas()
    axes, root = figure.subplots(), square_root(dual)
    fewest = min(range(len(factors)), key=lambda position: len(sweep(factors[position])))
    if chart is None:
        _curves(axes, scored, root, along=0, split=None)
    elif isinstance(chart, Plane) and len(sweep(factors[fewest])) <= len(SERIES):
        _curves(axes, scored, root, along=1 - fewest, split=fewest)
    else:
        _surface(figure, axes, scored, root, chart)
    return figure


def _sensitivities(scored: ScoredRuns, root: FloatArray, settings: FloatArray) -> FloatArray:
    """At settings of any shape (..., d); NaN outside the region."""
    flat = settings.reshape(-1, settings.shape[-1])
    allowed = scored.experiment.feasible(flat)
    values = np.full(len(flat), np.nan)
    if allowed.any():
        values[allowed] = squared_norms(
            scored.experiment.regressors(flat[allowed], strict=False), root
        )
    return values.reshape(settings.shape[:-1])


def _heights(scored: ScoredRuns, root: FloatArray) -> FloatArray:
    return squared_norms(scored.experiment.regressors(scored.settings), root)


def _bound(scored: ScoredRuns, root: FloatArray, drawn: FloatArray) -> float:
    """The largest sensitivity. A design's own new runs count as candidates."""
    own = _heights(scored, root)[scored.existing :]
    return float(np.nanmax(np.append(drawn, own)))


def _curves(
    axes: Axes, scored: ScoredRuns, root: FloatArray, along: int, split: int | None
) -> None:
    factors = scored.experiment.factors
    factor = factors[along]
    lines = _lines(scored, along, split)
    heights = [_sensitivities(scored, root, line) for line in lines.values()]
    bound = _bound(scored, root, np.concatenate(heights))
    dotted = scored.listed is not None or 0 < len(factor.levels) <= 40
    for position, (level, height) in enumerate(zip(lines, heights, strict=True)):
        name = None
        if split is not None:
            by = factors[split]
            setting = by.categories[int(level)] if by.categories else f"{level:g}"
            name = f"{label(by.name, 14)}: {label(setting, 14)}"
        axes.plot(
            lines[level][:, along],
            height / bound,
            # Curves often coincide, so each is thinner than the one beneath.
            linewidth=(0.5 if dotted else 1.4) * (len(lines) - position) ** 0.9 + 0.3,
            marker="." if dotted else "",
            label=name,
            **series(position + 1),
        )
    axes.axhline(1, color=INK, linewidth=0.9, linestyle="--", label="Bound")
    named = axes.get_legend_handles_labels()[0]
    own = np.column_stack([scored.settings[:, along], _heights(scored, root) / bound])
    tidy(axes, label(factor.name, 50), _SHARE)
    scale(axes, axes.xaxis, factor)
    axes.set_ylim(0, 1.08 * max(1, own[:, 1].max()))
    legend(axes, [*named, *mark_runs(axes, scored, own)])


def _lines(scored: ScoredRuns, along: int, split: int | None) -> dict[float, FloatArray]:
    """The settings of each curve, in order along the factor."""
    factors = scored.experiment.factors
    if scored.listed is not None:
        listed = scored.listed[np.argsort(scored.listed[:, along])]
        if split is None:
            return {0.0: listed}
        return {level: listed[listed[:, split] == level] for level in factors[split].levels}
    path = np.union1d(sweep(factors[along]), scored.settings[:, along])
    if split is None:
        total = factors[0].mixture_total
        return {0.0: path[:, None] if total is None else np.column_stack([path, total - path])}
    return {
        level: np.insert(path[:, None], split, level, axis=1) for level in factors[split].levels
    }


def _surface(
    figure: Figure, axes: Axes, scored: ScoredRuns, root: FloatArray, chart: Plane | Triangle
) -> None:
    settings = chart.mesh() if scored.listed is None else scored.listed
    values = _sensitivities(scored, root, settings)
    if np.isfinite(values).mean() < 0.02:  # a thin region slips through the mesh
        settings = scored.experiment.sample_region(2000)
        values = _sensitivities(scored, root, settings)
    shares = values / _bound(scored, root, values.ravel())
    across, up = np.moveaxis(chart.place(settings), -1, 0)
    levels = np.linspace(np.floor(10 * min(np.nanmin(shares), 0.85)) / 10, 1 + 1e-9, 21)
    image: ScalarMappable
    if shares.ndim == 2 and min(shares.shape) > 20:
        image = axes.contourf(across, up, shares, levels, cmap=WARMS, zorder=0)
        axes.set_rasterization_zorder(0.1)
    else:
        image = axes.scatter(
            across, up, 150, shares, cmap=WARMS, vmin=levels[0], vmax=levels[-1], rasterized=True
        )
    chart.frame(axes)
    legend(axes, mark_runs(axes, scored, chart.place(scored.settings)))
    colour_bar(figure, image, levels[::10], _SHARE)
