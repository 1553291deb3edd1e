"""An evaluation in plain words and short tables, for the terminal and the page alike."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from doeframe.core import OPTIMALITY_GAP, FloatArray, Status, counted, listed
from doeframe.core.results import certificate, describe_bound, describe_coverage, percent
from doeframe.core.wording import plural

if TYPE_CHECKING:
    from doeframe.scoring.evaluation import Evaluation

# The customary aim for power, and the customary alarm for variance inflation.
GOOD_POWER = 0.8
HIGH_VIF = 10.0

ACROSS = "Efficiency against the best design for each case"
NOT_BETWEEN = "does not cover the settings between those points."

# A bias below this part of an omitted coefficient is not worth a line.
_NOTABLE_ALIAS = 0.05
_MOST_LISTED = 8


class Measure(NamedTuple):
    """One figure for each design, as text, and which designs are the best by it."""

    name: str
    texts: list[str]
    best: list[bool]


def number(value: float, digits: int = 4) -> str:
    """So many significant digits; a dash where there is no figure.

    >>> number(0.3847222), number(math.inf), number(math.nan)
    ('0.3847', '∞', '–')
    """
    return "–" if math.isnan(value) else "∞" if value == math.inf else f"{value:.{digits}g}"


def chance(value: float) -> str:
    """A probability as a whole percentage, which never claims certainty."""
    return "–" if math.isnan(value) else ">99%" if value >= 0.995 else f"{value:.0%}"


def size_of(design: "Evaluation") -> str:
    scored, noun = design._scored, design._scored.noun
    if scored.weights is not None:
        return counted(design.run_count, f"weighted {noun.replace('run', 'point')}")
    size, made = (
        counted(design.run_count, noun),
        scored.existing * scored.size // len(scored.settings),
    )
    if strata := scored.experiment.spec.strata:
        groupings = zip(strata, scored.group_effects.groupings, strict=True)
        size += f" in {listed(counted(effect.size, s.noun) for s, effect in groupings)}"
    return size + (f", {made} of them already made" if made else "")


def headline(design: "Evaluation") -> str:
    """The verdict in one sentence."""
    bound, terms = design.efficiency_bound, counted(len(design.terms), "term")
    if design.value == 0:
        return f"These runs cannot fit the model: they have rank {design.rank} for {terms}."
    if bound is None:
        return "These runs can fit the model. No bound on their efficiency is known."
    if bound < 1 - OPTIMALITY_GAP or design.violations:
        return certificate(bound, Status.BEST_FOUND)
    return describe_bound(bound, Status.OPTIMAL, listed_only(design.candidates, design.notes))


def convention(design: "Evaluation") -> str:
    """How to read the conventional efficiencies, or what stands in their place."""
    if design._scored.experiment.has_choices:
        return "A prediction is of a profile's utility, against the average profile."
    if design._scored.coded.all():
        return "The conventional efficiencies seldom reach 100%, even for the best design."
    return "The conventional D- and A-efficiencies depend on this model's units: only ratios count."


def why_low(group: str | None, *, can_prove: bool, is_listed: bool) -> str:
    """Why a good design has a low bound, and what would raise it. `group` names its groups."""
    units = plural(group or "run")
    cause, mend = f"compares with an ideal that may use fractions of {units}", f"more {units}"
    if group and not is_listed:
        cause, mend = f"allows little for {units} on so large a grid", "fewer factors or levels"
    elif can_prove and not group:
        mend = "`prove: true` or more runs"
    return (
        f"The design is probably better than the bound suggests: the bound {cause}, and {mend} "
        "would tighten it."
    )


def listed_only(candidates: str, notes: Iterable[str]) -> str | None:
    """The candidates of a bound, if the spec allows settings that it does not cover."""
    return candidates if any(note.endswith(NOT_BETWEEN) for note in notes) else None


def coverage(design: "Evaluation") -> str:
    """What the best possible is chosen from, if there is a bound."""
    if not design.efficiency_bound:
        return ""
    return describe_coverage(design.candidates, design._scored.existing, "every way")


def ranking(designs: Sequence["Evaluation"]) -> str:
    """Which of several designs is the best, with a word on any that break the spec to be so."""
    best = _best(designs)
    if not best:
        return "None of these designs can fit the model."
    measure = f"By the {designs[0].criterion}-criterion"
    if len({design.run_count for design in designs}) > 1:
        measure += ", run for run"
    if len(best) == len(designs):
        return f"{measure}, these designs are equally good."
    fair = _best([design for design in designs if not design.violations])
    if all(design.violations for design in best):
        if not fair:
            return f"{measure}, {_are(best)} best, but outside the spec."
        return f"{measure}, {_are(fair)} best within the spec. {_are(best)} better, but outside it."
    return f"{measure}, {_are(best)} best."


def faults(design: "Evaluation") -> list[str]:
    """What is wrong with the runs: confounded terms, and broken rules."""
    found = []
    if design.confounded and (missing := design._scored.least_runs - design.run_count) > 0:
        found.append(f"There are too few runs for the model: add {missing} or more.")
    found += _at_most([_confusion(term, others) for term, others in design.confounded.items()])
    return found + _at_most(
        [
            f"{'Run' if len(runs) == 1 else 'Runs' if runs else 'The'} {listed(runs) or 'runs'} "
            f"{'breaks' if len(runs) == 1 else 'break'} the rule: {rule}."
            for rule, runs in design.violations.items()
        ]
    )


def cautions(design: "Evaluation") -> Iterator[str]:
    """What an analyst will meet: weak tests, inflated variances, bias."""
    scored, terms = design._scored, np.array(design.terms)
    estimable = scored.tested & np.isfinite(design.variance)
    untestable = estimable & (design.degrees_of_freedom == 0)
    if design.value > 0 and len(cases := design.scenarios) > 1:
        least = min(cases, key=lambda case: round(cases[case], 4))
        yield f"For {least}, these runs are {cases[least]:.0%} as efficient as the best design."
    if scored.experiment.possible:
        yield (
            "Variances and efficiencies count the prior on the possible terms. Power is for a fit "
            "of the model without them."
        )
    if untestable.any():
        which = (
            "no term can" if all(untestable == estimable) else f"{_some(terms[untestable])} cannot"
        )
        mend = listed(["runs", *(plural(s.noun) for s in scored.experiment.spec.strata)], last="or")
        yield f"No degrees of freedom are left for the error, so {which} be tested. Add {mend}."
    if (tested := scored.effects & np.isfinite(design.power)).any():
        yield _of_power(design.power[tested], terms[tested])
    inflated = estimable & (design.vif > HIGH_VIF)
    if inflated.any() and scored.coded.all():  # in real units or a mixture, a high VIF is the rule
        yield f"Hard to tell from other terms (VIF above {HIGH_VIF:g}): {_some(terms[inflated])}."
    # Beyond screening, x³ passes for x in any design on three levels, and that is no news.
    factors = range(len(scored.experiment.factors))
    if scored.coded.all() and all(scored.experiment.degree([factor]) <= 1 for factor in factors):
        biased = estimable & (np.abs(design.aliasing) >= 1).any(axis=1)
        if biased.any():
            yield f"A term left out would pass in full for {_some(terms[biased], 'or')}."


def power_assumptions(*designs: "Evaluation") -> str:
    """What the power of these designs, all for one spec, is of."""
    design = designs[0]
    if design._scored.experiment.has_choices:
        return "The variances are for one respondent. Power depends on how many there are."
    if all(design._scored.weights is not None for design in designs):
        return "Weights have no power, and the variances are for one run: divide by your number."
    counts = sorted(
        {f for f in design.degrees_of_freedom if 0 < f < math.inf and len(designs) == 1}
    )
    freedom = ""
    if counts:
        freedom = f", with {listed(map(int, counts), last='or')} error degrees of freedom"
    if design.effect_size is None:
        effect = "each parameter at its value in the spec"
    elif design._scored.coded.all():
        effect = (
            f"an effect of {design.effect_size:g} error standard deviations "
            f"(a coded coefficient of {design.effect_size / 2:g})"
        )
    else:
        effect = (
            f"a term that moves the response by {design.effect_size:g} error standard deviations "
            "across the region"
        )
    test = f"a two-sided test at the {100 * design.alpha:g}% level"
    words = f"Power is the chance that {test} finds {effect}{freedom}."
    if design._scored.experiment.mixture is not None and not design._scored.fixed_blocks:
        words += " A component's own term includes the overall level, so its test says little."
    return words


def aliases(design: "Evaluation", term: int, most: int = 2) -> str:
    """The largest biases of one estimate, as a sum of omitted terms."""
    biases = design.aliasing[term]
    order = np.argsort(-np.abs(biases).round(9), kind="stable")
    notable = order[np.abs(biases[order]) >= _NOTABLE_ALIAS]
    parts = []
    for column in notable[:most]:
        size = f"{abs(biases[column]):.2g} ".removeprefix("1 ")
        parts.append(f"{'+' if biases[column] > 0 else '-'} {size}{design.omitted_terms[column]}")
    more = f", and {len(notable) - most} more" if len(notable) > most else ""
    return re.sub(r"^\+ |(?<=^-) ", "", " ".join(parts)) + more


def measures(designs: Sequence["Evaluation"]) -> list[Measure]:
    """The figures that sum a design up. Only a sound one within the spec can be the best."""
    fair = np.array([design.value > 0 and not design.violations for design in designs])

    def row(name: str, field: str, show: Callable[[float], str], sign: int = 1) -> Measure:
        values = np.array([*map(attrgetter(field), designs)], dtype=float)
        texts = ["–" if math.isnan(value) else show(value) for value in values]
        scores = np.where(fair & ~np.isnan(values), sign * values, -np.inf)
        best = texts[scores.argmax()] if len(set(texts)) > 1 and scores.max() > -np.inf else None
        return Measure(name, texts, (fair & (np.array(texts) == best)).tolist())

    def hundredths(value: float) -> str:
        return f"{value:.2f}%" if value == 0 or 0.1 <= value < 1e5 else f"{value:.3g}%"

    figures = [
        row("Certified efficiency, at least", "efficiency_bound", percent),
        row(f"{designs[0].criterion}-value", "value", lambda value: number(value, 6)),
        row("Conventional D-efficiency", "d_efficiency", hundredths),
        row("Conventional A-efficiency", "a_efficiency", hundredths),
        row("Conventional G-efficiency", "g_efficiency", hundredths),
        row("Average variance of prediction", "average_variance", number, -1),
        row("Largest variance of prediction", "max_variance", number, -1),
        row("Least power", "least_power", chance),
    ]
    if designs[0]._scored.experiment.has_choices:  # in real units, no convention holds
        figures[2:5] = [row("D-error", "_scored.d_error", number, -1)]
    return figures


def side_by_side(designs: Sequence["Evaluation"]) -> list[Measure]:
    """The sizes of several designs, whether they keep to the spec, and their measures."""
    unmarked = [False] * len(designs)
    rows = [Measure("Runs", [str(design.run_count) for design in designs], unmarked)]
    kept = ["no" if design.violations else "yes" for design in designs]
    if "no" in kept:
        rows.append(Measure("Keeps to the spec", kept, unmarked))
    cases = [
        Measure(f"Efficiency for {case}", [f"{d.scenarios[case]:.0%}" for d in designs], unmarked)
        for case in designs[0].scenarios
        if all(case in design.scenarios for design in designs)
    ]
    return rows + measures(designs) + cases


def _best(designs: Sequence["Evaluation"]) -> list["Evaluation"]:
    top = max((design.value for design in designs), default=0.0)
    return [design for design in designs if design.value > top * (1 - OPTIMALITY_GAP)]


def _are(designs: Sequence["Evaluation"]) -> str:
    return f"{listed(design.name for design in designs)} {'is' if len(designs) == 1 else 'are'}"


def _of_power(powers: FloatArray, terms: NDArray[np.str_]) -> str:
    weakest, weak = powers.round(9).argmin(), int(np.sum(powers < GOOD_POWER))
    least = f"the least is {chance(powers[weakest])}, for {terms[weakest]}"
    if weak == 0:
        return f"Each test has a power of {GOOD_POWER:.0%} or more; {least}."
    which = "every term" if weak == len(powers) else f"{weak} of {len(powers)} terms"
    return f"Power is below the usual aim of {GOOD_POWER:.0%} for {which}; {least}."


def _confusion(term: str, others: Sequence[str]) -> str:
    if not others:
        return f"{term} is zero in every run."
    names = ["the intercept" if other == "1" else other for other in others]
    return f"{term} is confounded with {listed(names)}."


def _some(terms: Iterable[str], last: str = "and") -> str:
    return listed(terms, most=_MOST_LISTED, last=last)


def _at_most(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LISTED
    return lines if more <= 1 else [*lines[:_MOST_LISTED], f"And {more} more of this kind."]
