"""Designs of several sizes, side by side."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from doeframe.core import listed
from doeframe.core.results import FORMAT, percent
from doeframe.core.wording import aligned, prose
from doeframe.planning.result import Design
from doeframe.scoring import verdict
from doeframe.scoring.evaluation import Comparison, Evaluation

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
        first, scores = next(iter(self.sizes.values()))
        has_choices = scores._scored.experiment.has_choices
        table = [
            [
                "New" if first.existing else "",
                "",
                "Certified",
                "" if has_choices else "Conventional",
                "Average",
                "Largest",
                "Least",
            ],
            [
                "runs" if first.existing else "Runs",
                f"{first.criterion}-value",
                "efficiency",
                "D-error" if has_choices else "D-efficiency",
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
                    verdict.measures([figures])[2].texts[0]
                    if has_choices
                    else f"{figures.d_efficiency:.4g}%",
                    verdict.number(figures.average_variance),
                    verdict.number(figures.max_variance),
                    verdict.chance(figures.least_power),
                ]
            )
        remarks = [
            f"Too few to fit the model: {listed(self.too_few)}." if self.too_few else "",
            "Values and efficiencies are per run. The variance of prediction, in units of the "
            "error's, and the power of the weakest term show what more runs buy.",
            verdict.power_assumptions(*(figures for _, figures in self.sizes.values())),
            f"For one of these designs, give its number of runs and the seed {self.seed}.",
        ]
        return f"{aligned(table)}\n\n{prose(remarks)}"


def _finite(figure: float) -> float | None:
    return float(figure) if math.isfinite(figure) else None
