"""Linear kinetics drawn at random, against matrix exponentials and the enumeration of designs."""

import json
import os
from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from scipy.linalg import expm

import doeframe
from whole_specs.drawn_choices import criterion_values

SEEDS = range(*map(int, os.environ.get("DOEFRAME_SPECS", "0:5").split(":")))

# A complex step gives a derivative to full precision.
STEP = 1e-30


class DrawnKinetics:
    """A → B → nothing, perhaps reversible and perhaps infused, at a dose and a time."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.names = ["a", "b", "back"][: rng.integers(2, 4)]
        rates = rng.uniform(0.2, 1.5, len(self.names)).round(2)
        self.stop = float(rng.choice([0, 0.3, 2]))
        self.has_both, self.has_share = rng.random(2) < 0.6
        self.times = (np.sort(rng.choice(30, 5, replace=False) + 1) / 5).tolist()
        self.is_listed = rng.random() < 0.3
        parameters, self.draws = dict(zip(self.names, rates.tolist(), strict=True)), [rates]
        if rng.random() < 0.4:
            self.draws.append(np.r_[2 * rates[0], rates[1:]])
            parameters["a"] = {"values": [own[0] for own in self.draws]}
        back, sd = " + back*B" * ("back" in self.names), f"0.1 + {0.2 * self.has_share}*B"
        model = {
            "rates": {
                "A": f"dose*(t < {self.stop}) - a*A{back}",
                "B": f"a*A - b*B{back.replace('+', '-')}",
            },
            "initial": {"A": "dose"},
            "time": self.times if self.is_listed else "t",
            "parameters": parameters,
        }
        both = {"first": {"mean": "A", "sd": 0.5}, "second": {"mean": "B", "sd": sd}}
        model |= {"responses": both} if self.has_both else both["second"]
        self.factors = {"dose": [1, 3]} | ({} if self.is_listed else {"t": self.times})
        self.criterion, self.runs = "DAE"[rng.integers(3)], int(rng.integers(3, 5))
        self.spec = {
            "factors": {name: {"levels": levels} for name, levels in self.factors.items()},
            "model": model,
            "criterion": self.criterion,
            "runs": self.runs,
            "seed": seed,
        }
        self.budget = 2 * self.runs if rng.random() < 0.3 else np.inf
        if self.budget < np.inf:
            self.spec["rules"] = [f"sum(dose) <= {self.budget}"]

    def states(self, rates, dose, time):
        a, b, back = [*rates, 0][:3]
        flows = np.array([[-a, back, dose], [a, -b - back, 0], [0, 0, 0]])
        infused = expm(min(time, self.stop) * flows) @ [dose, 0, 1]
        return expm(max(time - self.stop, 0) * flows[:2, :2]) @ infused[:2]

    def information(self, rates, dose, time=None):
        if time is None:
            return sum(self.information(rates, dose, own) for own in self.times)
        steps = 1j * STEP * np.eye(len(rates))
        slopes = np.array([self.states(rates + step, dose, time).imag / STEP for step in steps])
        sd = 0.1 + 0.2 * self.has_share * self.states(rates, dose, time)[1]
        rows = slopes * [self.has_both / 0.5, 1 / sd]
        return rows @ rows.T

    def values(self, settings, designs):
        each = np.array([[self.information(own, *run) for own in self.draws] for run in settings])
        values = criterion_values(self.criterion, each[designs].mean(axis=1))
        return values.prod(axis=1) ** (1 / len(self.draws))

    def best(self):
        settings = np.array([*product(*self.factors.values())])
        designs = np.array([*combinations_with_replacement(range(len(settings)), self.runs)])
        return self.values(settings, designs[settings[designs, 0].sum(axis=1) <= self.budget]).max()


@pytest.mark.parametrize("seed", SEEDS)
def test_drawn_rates_get_the_enumerated_optimum(seed):
    drawn = DrawnKinetics(seed)
    design, best = doeframe.design(drawn.spec), drawn.best()
    settings = design.runs[[*drawn.factors]].to_numpy(dtype=float)
    assert settings[:, 0].sum() <= drawn.budget
    assert design.value == pytest.approx(drawn.values(settings, [range(drawn.runs)])[0], rel=1e-5)
    assert design.value == pytest.approx(best, rel=1e-5)

    loaded = doeframe.Design.from_dict(json.loads(json.dumps(design.to_dict(), allow_nan=False)))
    assert repr(loaded) == repr(design)
    again = doeframe.evaluate(loaded.spec, loaded.sheet())
    assert again.value == pytest.approx(design.value, rel=1e-6)

    poor = design.runs.assign(dose=1)
    judged = doeframe.evaluate(drawn.spec, poor)
    assert judged.efficiency_bound * best <= judged.value * (1 + 1e-5)
