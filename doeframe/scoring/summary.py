"""Evaluations as text for a terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from doeframe.core import counted, listed
from doeframe.core.wording import aligned, prose
from doeframe.experiment.scenarios.words import scenarios_in_words
from doeframe.scoring import verdict
from doeframe.scoring.verdict import chance, number

if TYPE_CHECKING:
    from doeframe.scoring.evaluation import Evaluation

# A summary shows this many terms; the page and the JSON have them all.
_MOST_SHOWN = 60


def of_one(design: "Evaluation") -> str:
    """The verdict, the overall figures, and a line for each term."""
    title = f"{design.name}: {verdict.size_of(design)}; {counted(len(design.terms), 'term')}"
    figures = [[measure.name, *measure.texts] for measure in verdict.measures([design])[1:-1]]
    terms = [
        [name, number(variance), number(vif, 3), chance(power), verdict.aliases(design, term)]
        for term, (name, variance, vif, power) in enumerate(design.to_frame().itertuples())
    ]
    categories = [
        [f"{name}, as a whole", "", "", chance(power), ""]
        for name, power in design.category_power.items()
    ]
    has_aliases = any(row[-1] for row in terms)
    head = ["Term", "Variance", "VIF", "Power", "Aliased with" if has_aliases else ""]
    return _sections(
        prose([title, verdict.headline(design), verdict.coverage(design)]),
        _bullets([*verdict.faults(design), *verdict.cautions(design), *design.notes]),
        _constraints(design),
        "\n".join(efficiency_lines(design.scenarios)),
        aligned(figures) + "\n" + verdict.convention(design),
        aligned([head, *_cut(terms), *categories], text_last=True),
        prose([verdict.power_assumptions(design)]),
    )


def of_several(designs: Sequence["Evaluation"]) -> str:
    """A column for each design."""
    names = [design.name for design in designs]
    figures = [["", *names], *([row.name, *row.texts] for row in verdict.side_by_side(designs))]
    terms = [
        [name, *(f"{number(d.variance[term])} {chance(d.power[term]):>5}" for d in designs)]
        for term, name in enumerate(designs[0].terms)
    ]
    remarks = [
        f"{design.name}: {remark}"
        for design in designs
        for remark in [*verdict.faults(design), *design.notes]
    ]
    return _sections(
        prose([verdict.ranking(designs)]),
        _bullets(remarks),
        _constraints(designs[0]),
        aligned(figures) + "\n" + verdict.convention(designs[0]),
        aligned([["Variance and power", *names], *_cut(terms)]),
        prose([verdict.power_assumptions(*designs)]),
    )


def conditions(spec: Mapping[str, Any]) -> list[list[str]]:
    """The constraints, the groups and the rules as they were read, so that a slip in them shows."""
    return [
        _lines(spec.get("constraints", ()), "Constraints"),
        _lines(list(map(groups_in_words, spec.get("groups", ()))), "Groups"),
        _lines(spec.get("rules", ()), "Rules"),
    ]


def groups_in_words(groups: Mapping[str, Any]) -> str:
    ratio = groups.get("variance_ratio")
    words = "fixed effects" if ratio is None else f"random effects, variance ratio {ratio:g}"
    held = f"; each holds {listed(groups['holds'])}" if "holds" in groups else ""
    return f"by {listed(groups['by'])}: {words}{held}"


def _lines(constraints: Sequence[str], title: str) -> list[str]:
    lines = [f"  {' '.join(text.split())}" for text in constraints[:_MOST_SHOWN]]
    if len(constraints) > _MOST_SHOWN:
        lines.append(f"  and {len(constraints) - _MOST_SHOWN} more")
    return [title, *lines] if lines else []


def prior_lines(spec: Mapping[str, Any]) -> list[str]:
    """Any prior or rivals of a saved spec."""
    title, lines = scenarios_in_words(spec)
    return [title, *(f"  {line}" for line in lines)] if lines else []


def efficiency_lines(shares: Mapping[str, float]) -> list[str]:
    """A table of the efficiency in some scenarios."""
    rows = [[f"  {case}", f"{share:.0%}"] for case, share in shares.items()]
    return [verdict.ACROSS, *aligned(rows).splitlines()] if rows else []


def _constraints(design: "Evaluation") -> str:
    spec = design._scored.experiment.resolved()
    return _sections(*map("\n".join, [*conditions(spec), prior_lines(spec)]))


def _cut(rows: list[list[str]]) -> list[list[str]]:
    more = [f"and {len(rows) - _MOST_SHOWN} more", *[""] * (len(rows[0]) - 1)]
    return rows if len(rows) <= _MOST_SHOWN + 1 else [*rows[:_MOST_SHOWN], more]


def _bullets(lines: Iterable[str]) -> str:
    return prose(lines, "- ")


def _sections(*sections: str) -> str:
    return "\n\n".join(filter(None, sections))
