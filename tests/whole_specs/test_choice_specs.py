"""Choice specs drawn at random, against an oracle and the enumeration of all their designs."""

import json
import os

import pytest

import doeframe
from doeframe.core import InputError
from doeframe.scoring.choices import mixture
from whole_specs.drawn_choices import DrawnChoices

SEEDS = range(*map(int, os.environ.get("DOEFRAME_SPECS", "0:10").split(":")))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_design_is_the_best_and_both_ceilings_hold(seed, tmp_path, monkeypatch):
    drawn = DrawnChoices(seed)
    best, close = drawn.best(), 2e-4 if drawn.combine == "worst" else 1e-7
    if best == 0:
        with pytest.raises(InputError):
            doeframe.design(drawn.spec)
        return
    result = doeframe.design(drawn.spec)
    sets = drawn.new_sets(result.runs)
    assert drawn.permits(sets)
    assert result.value == pytest.approx(drawn.value(sets), rel=close)
    assert result.value == pytest.approx(best, rel=max(close, 2e-3))
    assert result.efficiency_bound <= result.value / best * (1 + close)

    (tmp_path / "saved.json").write_text(json.dumps(result.to_dict()))
    loaded = doeframe.load(tmp_path / "saved.json")
    assert repr(loaded) == repr(result)
    again = doeframe.evaluate(loaded.spec, loaded.sheet())
    assert not again.violations
    assert again.value == pytest.approx(result.value, rel=1e-9)
    assert again.efficiency_bound == pytest.approx(result.efficiency_bound, rel=3e-3)

    monkeypatch.setattr(mixture, "_MOST_SETS", 0)  # as if the sets were too many to list
    if drawn.combine == "worst":  # whose references need the list to be exact
        assert 0 < doeframe.evaluate(drawn.spec, result, combine="geometric").efficiency_bound <= 1
    else:
        unlisted = doeframe.evaluate(drawn.spec, result)
        assert 0 < unlisted.efficiency_bound <= result.value / best * (1 + close)
