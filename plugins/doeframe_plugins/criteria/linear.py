"""Criteria of the form constant / tr(L M⁻)."""

from doeframe.core import Criterion, FloatArray, InputError, InverseTrace, Region


class Integrated(Criterion):
    """m / tr(L M⁻¹), L the mean of ff′: the least mean variance of prediction."""

    name = "I"

    def bind(self, region: Region) -> Criterion:
        return InverseTrace(region.moment_factor(), len(region.terms))

    def value(self, information: FloatArray) -> float:
        raise InputError("Bind the criterion to a region first.")

    def gradient(self, information: FloatArray) -> FloatArray:
        raise InputError("Bind the criterion to a region first.")
