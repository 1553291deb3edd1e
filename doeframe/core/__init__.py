"""Interfaces, results, certificates, linear algebra and errors: all that a plugin may import."""

from doeframe.core.arrays import FloatArray, IndexArray
from doeframe.core.criteria.combined import Combined
from doeframe.core.criteria.criterion import Criterion, Determinant, InverseTrace, closed_form
from doeframe.core.criteria.spectral import SpectralCriterion
from doeframe.core.criteria.worst_case import LargestVariance, LeastEigenvalue
from doeframe.core.data.grid import FactorGrid, GridConstraint
from doeframe.core.data.region import Region
from doeframe.core.data.regressors import ArrayRegressors, Regressors
from doeframe.core.data.rows import Leaders, Rows, highest, merge_leaders
from doeframe.core.data.survey import Survey
from doeframe.core.ellipsoid import Ellipsoid
from doeframe.core.errors import (
    DoeframeError,
    DoeframeWarning,
    InputError,
    PluginError,
    SingularError,
)
from doeframe.core.grouping import Grouping, design_information, grouped_information
from doeframe.core.interfaces.adapter import EllipsoidAdapter
from doeframe.core.interfaces.construction import Construction
from doeframe.core.interfaces.initializer import Initializer, whitening_basis
from doeframe.core.interfaces.model import (
    MOST_MODEL_TERMS,
    BoundModel,
    Expression,
    Factor,
    Factors,
    RegressionModel,
    TermDetail,
)
from doeframe.core.interfaces.refiner import GridRefiner, GridSearch, Refinement, Refiner, Search
from doeframe.core.interfaces.solver import Solution, Solver
from doeframe.core.layout.effects import Effects
from doeframe.core.layout.layout import Layout
from doeframe.core.layout.limits import Limits
from doeframe.core.linalg import (
    estimable_solve,
    gram,
    inverse_root,
    inverse_roots,
    metric_root,
    moments,
    required_root,
    square_root,
    squared_norms,
    squared_products,
    times,
)
from doeframe.core.permitted import PermittedWeights, solve_dependent
from doeframe.core.problem import Certificate, Problem
from doeframe.core.relaxation import Relaxation, efficient_rounding
from doeframe.core.results import OPTIMALITY_GAP, ApproximateDesign, ExactDesign, Status, Subset
from doeframe.core.runtime.clock import Clock, checkpoint
from doeframe.core.runtime.progress import report_progress
from doeframe.core.runtime.threads import Workers, thread_count, threaded_map
from doeframe.core.span import Span
from doeframe.core.wording import counted, listed, unknown_name

__all__ = [
    "MOST_MODEL_TERMS",
    "OPTIMALITY_GAP",
    "ApproximateDesign",
    "ArrayRegressors",
    "BoundModel",
    "Certificate",
    "Clock",
    "Combined",
    "Construction",
    "Criterion",
    "Determinant",
    "DoeframeError",
    "DoeframeWarning",
    "Effects",
    "Ellipsoid",
    "EllipsoidAdapter",
    "ExactDesign",
    "Expression",
    "Factor",
    "FactorGrid",
    "Factors",
    "FloatArray",
    "GridConstraint",
    "GridRefiner",
    "GridSearch",
    "Grouping",
    "IndexArray",
    "Initializer",
    "InputError",
    "InverseTrace",
    "LargestVariance",
    "Layout",
    "Leaders",
    "LeastEigenvalue",
    "Limits",
    "PermittedWeights",
    "PluginError",
    "Problem",
    "Refinement",
    "Refiner",
    "Region",
    "RegressionModel",
    "Regressors",
    "Relaxation",
    "Rows",
    "Search",
    "SingularError",
    "Solution",
    "Solver",
    "Span",
    "SpectralCriterion",
    "Status",
    "Subset",
    "Survey",
    "TermDetail",
    "Workers",
    "checkpoint",
    "closed_form",
    "counted",
    "design_information",
    "efficient_rounding",
    "estimable_solve",
    "gram",
    "grouped_information",
    "highest",
    "inverse_root",
    "inverse_roots",
    "listed",
    "merge_leaders",
    "metric_root",
    "moments",
    "report_progress",
    "required_root",
    "solve_dependent",
    "square_root",
    "squared_norms",
    "squared_products",
    "thread_count",
    "threaded_map",
    "times",
    "unknown_name",
    "whitening_basis",
]
