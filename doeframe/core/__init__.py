"""Interfaces, results, certificates, linear algebra and errors: all that a plugin may import."""

from doeframe.core import grid, grouping, initializer, model, refiner
from doeframe.core.arrays import FloatArray, IndexArray
from doeframe.core.clock import Clock
from doeframe.core.criterion import Criterion, Determinant, InverseTrace
from doeframe.core.ellipsoid import Ellipsoid, EllipsoidAdapter
from doeframe.core.errors import (
    DoeframeError,
    DoeframeWarning,
    InputError,
    PluginError,
    SingularError,
    counted,
    listed,
    unknown_name,
)
from doeframe.core.grid import *  # noqa: F403
from doeframe.core.grouping import *  # noqa: F403
from doeframe.core.initializer import *  # noqa: F403
from doeframe.core.linalg import (
    estimable_solve,
    gram,
    inverse_root,
    inverse_roots,
    required_root,
    square_root,
    squared_norms,
)
from doeframe.core.model import *  # noqa: F403
from doeframe.core.problem import Certificate, Problem
from doeframe.core.progress import report_progress
from doeframe.core.refiner import *  # noqa: F403
from doeframe.core.region import Region
from doeframe.core.regressors import ArrayRegressors, Regressors
from doeframe.core.relaxation import Relaxation, efficient_rounding
from doeframe.core.results import OPTIMALITY_GAP, ApproximateDesign, ExactDesign, Status, Subset
from doeframe.core.rows import Leaders, Rows, highest, merge_leaders
from doeframe.core.solver import Solution, Solver
from doeframe.core.span import RANK_TOLERANCE, Span
from doeframe.core.spectral import SpectralCriterion
from doeframe.core.survey import Survey
from doeframe.core.threads import thread_count, threaded_map
from doeframe.core.worst_case import LargestVariance, LeastEigenvalue

__all__ = [
    "OPTIMALITY_GAP",
    "RANK_TOLERANCE",
    "ApproximateDesign",
    "ArrayRegressors",
    "Certificate",
    "Clock",
    "Criterion",
    "Determinant",
    "DoeframeError",
    "DoeframeWarning",
    "Ellipsoid",
    "EllipsoidAdapter",
    "ExactDesign",
    "FloatArray",
    "IndexArray",
    "InputError",
    "InverseTrace",
    "LargestVariance",
    "Leaders",
    "LeastEigenvalue",
    "PluginError",
    "Problem",
    "Region",
    "Regressors",
    "Relaxation",
    "Rows",
    "SingularError",
    "Solution",
    "Solver",
    "Span",
    "SpectralCriterion",
    "Status",
    "Subset",
    "Survey",
    "counted",
    "efficient_rounding",
    "estimable_solve",
    "gram",
    "highest",
    "inverse_root",
    "inverse_roots",
    "listed",
    "merge_leaders",
    "report_progress",
    "required_root",
    "square_root",
    "squared_norms",
    "thread_count",
    "threaded_map",
    "unknown_name",
]
__all__ += grid.__all__
__all__ += grouping.__all__
__all__ += initializer.__all__
__all__ += model.__all__
__all__ += refiner.__all__
