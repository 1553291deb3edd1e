"""The built-in criteria."""

import doeframe


@doeframe.hookimpl
def doeframe_criteria() -> list[type]:
    from doeframe_plugins.criteria import eigenvalues, linear

    return [eigenvalues.D, eigenvalues.A, linear.Integrated]
