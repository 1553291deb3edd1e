"""Restart pyoptex's coordinate exchange for a given time, and print the best design as JSON.

exact.py runs this with an interpreter that has pyoptex, whose pins differ from doeframe's.
"""

import json
import sys
import time

import numpy as np
from pyoptex.doe.fixed_structure import (
    Factor,
    RandomEffect,
    create_fixed_structure_design,
    create_parameters,
    default_fn,
)
from pyoptex.doe.fixed_structure.metric import Aopt, Dopt
from pyoptex.utils.model import model2Y2X, partial_rsm_names


def best_design(model, factors, runs, seconds, criterion="D", groups=None, hard=0):
    effect = groups and RandomEffect(np.repeat(np.arange(groups), runs // groups), ratio=1)
    levels = [-1, 0, 1] if model == "quadratic" else [-1, 1]
    columns = [
        Factor(f"x{k}", effect if k < hard else None, type="continuous", levels=levels)
        for k in range(factors)
    ]
    kind = {"linear": "lin", "interactions": "tfi", "quadratic": "quad"}[model]
    terms = partial_rsm_names({column.name: kind for column in columns})
    functions = default_fn(columns, {"D": Dopt, "A": Aopt}[criterion](), model2Y2X(terms, columns))
    blocks = [effect] if groups and not hard else ()
    parameters = create_parameters(columns, functions, runs, block_effects=blocks)
    best, start = None, time.perf_counter()
    while time.perf_counter() - start < seconds:
        state = create_fixed_structure_design(parameters, n_tries=1)[1]
        best = state if best is None or state.metric > best.metric else best
    return {"points": best.Y.tolist(), "seconds": time.perf_counter() - start}


if __name__ == "__main__":
    print(json.dumps(best_design(**json.loads(sys.argv[1]))))
