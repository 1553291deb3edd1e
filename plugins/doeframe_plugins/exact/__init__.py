"""Refiners: searches for exact designs, and proofs."""

import doeframe


@doeframe.hookimpl
def doeframe_refiners() -> list[type]:
    from doeframe_plugins.exact import classical, tabu
    from doeframe_plugins.exact.proof.refiner import BranchAndBound

    return [tabu.Tabu, tabu.Coordinate, classical.Fedorov, classical.KL, BranchAndBound]
