"""The regression-model interface."""

from abc import ABC
from typing import ClassVar

__all__ = ["RegressionModel"]


class RegressionModel(ABC):
    """Turns factor settings into regressors."""

    name: ClassVar[str]
