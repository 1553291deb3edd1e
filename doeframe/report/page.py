"""The report: one HTML page that needs no other file, no network and no script."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pandas as pd

from doeframe.core import counted
from doeframe.experiment.scenarios.words import model_in_words
from doeframe.planning.result import Design, factor_in_words
from doeframe.report import page_tables, plots
from doeframe.report.field import field
from doeframe.report.markup import Markup, picture, row, table, tag
from doeframe.scoring import verdict
from doeframe.scoring.assess import assess
from doeframe.scoring.evaluation import Comparison, Evaluation
from doeframe.scoring.summary import conditions
from doeframe.version import __version__

SUFFIXES = (".html", ".htm")

# The runs at more categories than this cannot be told apart along one axis.
_MOST_CATEGORIES = 60

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def render(result: Design | Evaluation | Comparison) -> str:
    """The page of a design, of an evaluation, or of several side by side."""
    plots.require()
    from doeframe.report.plots.style import default_style

    with default_style():
        return _page(result)


def _page(result: Design | Evaluation | Comparison) -> str:
    seed = ""
    if isinstance(result, Design):
        designs, seed = [_evaluated(result)], f" and the seed {result.seed}"
        title = "Experimental design"
        sections = list(_single(designs[0], result.sheet()))
    else:
        designs = list(result) if isinstance(result, Comparison) else [result]
        title = (
            f"{len(designs)} designs compared"
            if designs[1:]
            else f"Evaluation of {designs[0].name}"
        )
        sections = list(_several(designs) if designs[1:] else _single(designs[0]))
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        tag("title", title),
        tag("style", Markup(files("doeframe.report").joinpath("page.css").read_text("utf-8"))),
    )
    body = tag(
        "body",
        tag("h1", title),
        tag("p", _subtitle(designs), kind="aside"),
        (Markup(f"\n{section}") for section in [*sections, *_question(designs[0])]),
        tag("footer", f"Made with doeframe {__version__}{seed}."),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _evaluated(design: Design) -> Evaluation:
    scored = assess(design._scored, efficiency_bound=design.efficiency_bound)
    notes = (*design.notes, *([across.caveat] if (across := scored._scored.across) else []))
    return replace(scored, candidates=design.candidates, notes=notes, _dual=design._dual)


def _subtitle(designs: Sequence[Evaluation]) -> str:
    first = designs[0]
    experiment = first._scored.experiment
    parts = [
        experiment.spec.path.name if experiment.spec.path else "",
        "" if designs[1:] else verdict.size_of(first),
        counted(len(experiment.factors), "factor"),
        counted(len(first.terms), "term"),
        f"{first.criterion}-criterion",
    ]
    return " · ".join(filter(None, parts))


def _single(design: Evaluation, sheet: pd.DataFrame | None = None) -> Iterator[Markup]:
    yield _verdict(design)
    bound, value, *conventional, average, largest, power = verdict.measures([design])
    has_choices = design._scored.experiment.has_choices
    last = conventional[0] if has_choices else power if np.isfinite(design.least_power) else value
    tiles = [bound, average, largest, last]
    yield tag(
        "div",
        (tag("div", tag("b", tile.texts), tag("span", tile.name, kind="aside")) for tile in tiles),
        kind="tiles",
    )
    aside = f"The {value.name} is {value.texts[0]}. "
    if not has_choices:
        d, a, g = (measure.texts[0] for measure in conventional)
        aside += f"The conventional D-, A- and G-efficiencies are {d}, {a} and {g}. "
    aside += verdict.convention(design)
    yield tag("p", aside if design.value > 0 else "", kind="aside")
    yield tag("div", _figures(design, alone=True), kind="figures")
    yield from _tables(design, sheet, "h2")


def _several(designs: Sequence[Evaluation]) -> Iterator[Markup]:
    yield tag("div", tag("p", verdict.ranking(designs), kind="headline"), kind="verdict")
    yield page_tables.comparison_table(designs)
    yield tag(
        "p",
        verdict.convention(designs[0]),
        " Variances and power improve with more runs.",
        kind="aside",
    )
    yield tag("div", _curves(designs), kind="figures")
    for design in designs:
        yield tag("h2", f"{design.name}: {verdict.size_of(design)}")
        yield _verdict(design)
        yield tag("div", _figures(design, alone=False), kind="figures")
        yield from _tables(design, None, "h3")


def _verdict(design: Evaluation) -> Markup:
    faults = verdict.faults(design)
    return tag(
        "div",
        tag("p", verdict.headline(design), kind="headline"),
        tag("p", verdict.coverage(design), kind="aside"),
        tag(
            "ul",
            (tag("li", fault, kind="fault") for fault in faults),
            (tag("li", remark) for remark in [*verdict.cautions(design), *design.notes]),
        ),
        kind="verdict faulty" if faults else "verdict",
    )


def _figures(design: Evaluation, *, alone: bool) -> Iterator[Markup]:
    from doeframe.report.plots.diagnostics import correlation_figure
    from doeframe.report.plots.points import points_caption, points_figure
    from doeframe.report.plots.sensitivity import sensitivity_figure

    scored = design._scored
    first, *others = scored.experiment.factors
    if others or len(first.categories) <= _MOST_CATEGORIES:
        yield picture(points_figure(scored), "The design's points", points_caption(scored))
    if design._dual is not None and (figure := sensitivity_figure(scored, design._dual)):
        yield picture(
            figure,
            "The sensitivity function under its bound",
            "What one more run at each setting would add to the ideal design. "
            "The best runs lie where it reaches the bound.",
        )
    if alone:
        yield from _curves([design])
    if scored.effects.sum() + len(design.omitted_terms) > 1:
        caption = "The darker a cell, the harder its two terms are to tell apart."
        if design.omitted_terms:
            caption += " Past the orange line are the most aliased terms left out (grey: constant)."
        yield picture(correlation_figure(design), "Correlation map", caption)


def _curves(designs: Sequence[Evaluation]) -> Iterator[Markup]:
    from doeframe.report.plots.diagnostics import fraction_figure, power_figure

    if not all(design.confounded for design in designs):
        yield picture(
            fraction_figure(designs),
            "Fraction of design space",
            "How much of the region is predicted with at most this variance, in units of the "
            "error variance. Low and flat is best.",
        )
    if any(np.isfinite(design.power[design._scored.effects]).any() for design in designs):
        yield picture(power_figure(designs), "Power", verdict.power_assumptions(*designs))


def _tables(design: Evaluation, sheet: pd.DataFrame | None, level: str) -> Iterator[Markup]:
    if design.scenarios:
        yield tag(level, verdict.ACROSS)
        yield page_tables.scenario_table(design)
    sheet = page_tables.plain_sheet(design._scored) if sheet is None else sheet
    if drawing := list(field(design._scored, sheet)):
        yield from (tag(level, "Layout"), *drawing)
    yield tag(level, "Run sheet" if design._scored.weights is None else "Points and weights")
    yield page_tables.run_table(design._scored, sheet)
    if len(sheet) > page_tables.MOST_ROWS:
        yield tag("p", f"These are the first {page_tables.MOST_ROWS:,} rows.", kind="aside")
    yield tag(level, "Terms")
    yield page_tables.term_table(design)
    is_known = design._scored.experiment.model.known_variance
    yield tag(
        "p",
        f"{'' if is_known else 'Variances are in units of the error variance. '}The VIF says how "
        "many times the other terms inflate a variance. An alias is the share of a term left out "
        f"that would pass into the estimate. {verdict.power_assumptions(design)}",
        kind="aside",
    )


def _question(design: Evaluation) -> Iterator[Markup]:
    experiment = design._scored.experiment
    yield tag("h2", "Factors")
    rows = (row([factor.name, factor_in_words(factor)], ["", ""]) for factor in experiment.factors)
    yield table(["Factor", "Settings"], rows, ["", ""])
    spec = experiment.resolved()
    for title, lines in model_in_words(spec).items():
        if lines:
            yield from (tag("h3", title), tag("pre", "\n".join(lines)))
    with_total = [constraint.text for constraint in experiment.constraints]  # a mixture's too
    for title, lines in (conditions(spec) | {"Constraints": with_total}).items():
        if lines:
            yield from (tag("h3", title), tag("ul", (tag("li", line) for line in lines)))
