"""The built-in regression models."""

import doeframe


@doeframe.hookimpl
def doeframe_models() -> list[type]:
    from doeframe_plugins.models import formula, glm, keywords, nonlinear, rates, terms

    return [
        keywords.Linear,
        keywords.Interactions,
        keywords.PureQuadratic,
        keywords.Quadratic,
        keywords.Cubic,
        keywords.SpecialCubic,
        formula.Formula,
        terms.Terms,
        nonlinear.Nonlinear,
        nonlinear.Responses,
        rates.Rates,
        glm.GeneralizedLinear,
    ]
