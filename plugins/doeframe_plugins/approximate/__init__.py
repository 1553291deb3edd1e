"""Solvers for approximate designs."""

import doeframe


@doeframe.hookimpl
def doeframe_solvers() -> list[type]:
    from doeframe_plugins.approximate.rex import Rex
    from doeframe_plugins.approximate.working_set import WorkingSet

    return [WorkingSet, Rex]
