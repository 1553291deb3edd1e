"""Evaluations as text for a terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from doeframe.core import counted, listed
from doeframe.core.wording import aligned, prose
from doeframe.experiment.scenarios.words import model_in_words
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
    if design._scored.experiment.has_choices:
        head, terms = [*head[:3], ""], [[*row[:3], ""] for row in terms]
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


def conditions(spec: Mapping[str, Any]) -> dict[str, list[str]]:
    """The constraints, the groups and the rules as they were read, so that a slip in them shows."""
    return {
        "Constraints": [" ".join(text.split()) for text in spec.get("constraints", ())],
        "Groups": [*map(_groups_in_words, spec.get("groups", ()))],
        "Rules": [" ".join(text.split()) for text in spec.get("rules", ())],
    }


def _groups_in_words(groups: Mapping[str, Any]) -> str:
    ratio = groups.get("variance_ratio")
    words = "fixed effects" if ratio is None else f"random effects, variance ratio {ratio:g}"
    held = f"; each holds {listed(groups['holds'])}" if "holds" in groups else ""
    return f"by {listed(groups['by'])}: {words}{held}"


def titled(sections: Mapping[str, Sequence[str]]) -> list[list[str]]:
    """Each title that has lines, and the first of those."""
    blocks = []
    for title, lines in sections.items():
        more = [f"and {len(lines) - _MOST_SHOWN} more"] * (len(lines) > _MOST_SHOWN)
        blocks.append([title, *(f"  {line}" for line in [*lines[:_MOST_SHOWN], *more])])
    return [block for block in blocks if block[1:]]


def efficiency_lines(shares: Mapping[str, float]) -> list[str]:
    """A table of the efficiency in some scenarios."""
    rows = [[f"  {case}", f"{share:.0%}"] for case, share in shares.items()]
    return [verdict.ACROSS, *aligned(rows).splitlines()] if rows else []


def _constraints(design: "Evaluation") -> str:
    spec = design._scored.experiment.resolved()
    return _sections(*map("\n".join, titled(conditions(spec) | model_in_words(spec))))


def _cut(rows: list[list[str]]) -> list[list[str]]:
    more = [f"and {len(rows) - _MOST_SHOWN} more", *[""] * (len(rows[0]) - 1)]
    return rows if len(rows) <= _MOST_SHOWN + 1 else [*rows[:_MOST_SHOWN], more]


def _bullets(lines: Iterable[str]) -> str:
    return prose(lines, "- ")


def _sections(*sections: str) -> str:
    return "\n\n".join(filter(None, sections))
