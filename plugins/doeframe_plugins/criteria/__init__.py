"""The built-in criteria."""

import doeframe


@doeframe.hookimpl
def doeframe_criteria() -> list[type]:
    from doeframe_plugins.criteria.eigenvalues import A, D, E, Phi
    from doeframe_plugins.criteria.prediction import Global, Integrated
    from doeframe_plugins.criteria.subsystems import Combination, Linear, Subset

    return [D, A, Integrated, E, Phi, Combination, Linear, Subset, Global]
