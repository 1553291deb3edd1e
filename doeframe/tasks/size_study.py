"""What each number of runs would buy."""

import math
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from doeframe.core import InputError, SingularError, counted, listed, report_progress
from doeframe.core.results import FORMAT, percent
from doeframe.experiment import Experiment
from doeframe.report import verdict
from doeframe.report.assess import assess
from doeframe.report.design import Design
from doeframe.report.evaluation import Comparison, Evaluation
from doeframe.report.summary import aligned, prose
from doeframe.tasks.blas import single_blas_thread
from doeframe.tasks.design import design_for, seed_of

MOST_SIZES = 100

_FIGURES = (
    "d_efficiency",
    "a_efficiency",
    "g_efficiency",
    "average_variance",
    "max_variance",
    "least_power",
)


@dataclass(frozen=True, repr=False)
class SizeStudy:
    """A design and its diagnostics for each number of new runs that is enough."""

    sizes: dict[int, tuple[Design, Evaluation]]
    too_few: tuple[int, ...]
    seed: int

    def rows(self) -> list[dict[str, Any]]:
        """The figures for each size; None where there is none."""
        return [
            {"run_count": count, "value": design.value, "efficiency_bound": design.efficiency_bound}
            | {name: _finite(getattr(figures, name)) for name in _FIGURES}
            for count, (design, figures) in self.sizes.items()
        ]

    def sheet(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows())

    def comparison(self) -> Comparison:
        return Comparison(tuple(figures for _, figures in self.sizes.values()))

    def to_dict(self) -> dict[str, Any]:
        designs = [design.to_dict() for design, _ in self.sizes.values()]
        merged = [row | design for row, design in zip(self.rows(), designs, strict=True)]
        return {"format": FORMAT, "seed": self.seed, "designs": merged}

    def __repr__(self) -> str:
        first = next(iter(self.sizes.values()))[0]
        table = [
            [
                "New" * bool(first.existing),
                "",
                "Certified",
                "Conventional",
                "Average",
                "Largest",
                "Least",
            ],
            [
                "runs" if first.existing else "Runs",
                f"{first.criterion}-value",
                "efficiency",
                "D-efficiency",
                "variance",
                "variance",
                "power",
            ],
        ]
        for count, (design, figures) in self.sizes.items():
            bound = design.efficiency_bound
            table.append(
                [
                    str(count),
                    verdict.number(design.value, 6),
                    "–" if bound is None else percent(bound),
                    f"{figures.d_efficiency:.4g}%",
                    verdict.number(figures.average_variance),
                    verdict.number(figures.max_variance),
                    verdict.chance(figures.least_power),
                ]
            )
        remarks = [
            f"Too few to fit the model: {listed(self.too_few)}." * bool(self.too_few),
            "Values and efficiencies are per run. The variance of prediction, in units of the "
            "error's, and the power of the weakest term show what more runs buy.",
            verdict.power_assumptions(*(figures for _, figures in self.sizes.values())),
            f"For one of these designs, give its number of runs and the seed {self.seed}.",
        ]
        return f"{aligned(table)}\n\n{prose(remarks)}"


@single_blas_thread()
def study_sizes(experiment: Experiment, counts: range) -> SizeStudy:
    """Design for each count with one seed. A time limit is shared out among them."""
    spec = experiment.spec
    if spec.blocks or spec.whole_plots:
        raise InputError(
            "The sizes of the blocks or whole plots fix the number of runs. To compare sizes, "
            "make a design for each and give them all to `doeframe evaluate`."
        )
    if len(counts) > MOST_SIZES:
        raise InputError(
            f"That is {len(counts):,} numbers of runs; the limit is {MOST_SIZES}. "
            "Give a step, as in 10..500..10."
        )
    limit = spec.search.time_limit
    search = replace(spec.search, time_limit=limit and limit / len(counts))
    sizes: dict[int, tuple[Design, Evaluation]] = {}
    seed, too_few = seed_of(experiment), []
    for count in counts:
        report_progress(f"Designing {count} runs", counts.index(count) / len(counts))
        try:
            asked = replace(spec, runs=count, seed=seed, search=search)
            design = design_for(replace(experiment, spec=asked))
        except SingularError:
            if sizes or count == counts[-1]:
                raise
            too_few.append(count)
            continue
        figures = assess(design._plan, efficiency_bound=design.efficiency_bound)
        named = replace(figures, name=counted(count, "run"), candidates=design.candidates)
        sizes[count] = design, named
        if design.status == "interrupted":
            break
    return SizeStudy(sizes, tuple(too_few), seed)


def _finite(figure: float) -> float | None:
    return float(figure) if math.isfinite(figure) else None
