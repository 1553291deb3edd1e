"""Kiefer's means of the eigenvalues."""

import numpy as np

from doeframe.core import FloatArray, SpectralCriterion


class D(SpectralCriterion):
    """det(M)^(1/m): the smallest joint confidence region."""

    name = "D"
    is_determinant = True

    def of_eigenvalues(self, eigenvalues: FloatArray) -> FloatArray:
        return np.asarray(np.exp(np.log(eigenvalues).mean(axis=-1)))


class A(SpectralCriterion):
    """m / tr(M⁻¹): the least mean variance of the estimates."""

    name = "A"

    def of_eigenvalues(self, eigenvalues: FloatArray) -> FloatArray:
        return np.asarray(1 / (1 / eigenvalues).mean(axis=-1))

    def trace_factor(self, size: int) -> FloatArray:
        return np.eye(size)
