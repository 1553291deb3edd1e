"""How much smaller are the standard errors from 60 well-chosen days than from 60 random ones?

The data are four years of daily weather in Seattle, from the US National Oceanic and Atmospheric
Administration, as shipped in the package vega-datasets (pip install vega-datasets).

The choice never looks at the response. So the same holds where the response is costly, and is
measured only for the chosen rows.
"""

import numpy as np
import pandas as pd
from vega_datasets import local_data

import doeframe

SIZE = 60
PREDICTORS = ["temp_min", "precipitation", "wind"]

weather = local_data.seattle_weather()
regressors = np.column_stack([np.ones(len(weather)), weather[PREDICTORS]])

# One estimate of the noise serves every subsample, so that only the choice of rows differs.
squares = np.linalg.lstsq(regressors, weather["temp_max"])[1][0]
variance = squares / (len(regressors) - regressors.shape[1])


def standard_errors(rows):
    return np.sqrt(variance * np.linalg.inv(regressors[rows].T @ regressors[rows]).diagonal())


best = doeframe.subsample(weather, SIZE, columns=PREDICTORS, rng=0)
iboss = doeframe.subsample(weather, SIZE, columns=PREDICTORS, method="iboss")
rng = np.random.default_rng(0)
uniform = [standard_errors(rng.choice(len(weather), SIZE, replace=False)) for _ in range(500)]

errors = pd.DataFrame(
    {
        "uniform (median)": np.median(uniform, axis=0),
        "iboss": standard_errors(iboss.indices),
        "subsample": standard_errors(best.indices),
    },
    index=["intercept", *PREDICTORS],
)
errors["uniform / subsample"] = errors["uniform (median)"] / errors["subsample"]
print(f"Standard errors in a linear model of temp_max, from {SIZE} of {len(weather):,} days\n")
print(errors.round(3).to_string(), end="\n\n")
print(best)
