"""Refiners: searches for exact designs, and proofs."""

import doeframe


@doeframe.hookimpl
def doeframe_refiners() -> list[type]:
    from doeframe_plugins.exact import tabu

    return [tabu.Tabu, tabu.Coordinate]
