"""A modelling front end and solver for separable convex problems.

Importing it registers `method="pmapd"` with CVXPY. What it exports here is its public API.
"""

from pmapd_model.runtime.garbage import long_lived as _long_lived

with _long_lived():
    from pmapd_model.api import plugin  # noqa: F401

from pmapd_model.api import old_pickles as _old_pickles  # noqa: F401
from pmapd_model.api.cross_check import cross_check
from pmapd_model.api.inspection import compile
from pmapd_model.api.problem import Maximize, Minimize, Problem
from pmapd_model.api.result import Result
from pmapd_model.distances.checker import check_distance
from pmapd_model.distances.domains import Box, Free, HalfLine, Orthant, PSDCone, Simplex
from pmapd_model.distances.phi_divergence import PhiDivergence
from pmapd_model.distributed import session as _session
from pmapd_model.model import operations as _operations
from pmapd_model.model.atoms import elementwise as _elementwise
from pmapd_model.model.atoms import matrices as _matrices
from pmapd_model.model.atoms import norms as _norms
from pmapd_model.model.atoms import quadratic as _quadratic
from pmapd_model.model.atoms import reductions as _reductions
from pmapd_model.model.atoms.custom import ProxFunction, SmoothFunction, check_function
from pmapd_model.model.atoms.elementwise import *  # noqa: F403
from pmapd_model.model.atoms.matrices import *  # noqa: F403
from pmapd_model.model.atoms.norms import *  # noqa: F403
from pmapd_model.model.atoms.quadratic import *  # noqa: F403
from pmapd_model.model.atoms.reductions import *  # noqa: F403
from pmapd_model.model.cones import SOC, ExpCone, PowCone3D
from pmapd_model.model.constraint import Constraint
from pmapd_model.model.expression import Expression, Variable
from pmapd_model.model.operations import *  # noqa: F403
from pmapd_model.model.parameters import Parameter

__all__ = [
    "SOC",
    "Box",
    "Constraint",
    "ExpCone",
    "Expression",
    "Free",
    "HalfLine",
    "Maximize",
    "Minimize",
    "Orthant",
    "PSDCone",
    "Parameter",
    "PhiDivergence",
    "PowCone3D",
    "Problem",
    "ProxFunction",
    "Result",
    "Simplex",
    "SmoothFunction",
    "Variable",
    "check_distance",
    "check_function",
    "compile",
    "cross_check",
]
__all__ += _operations.__all__
__all__ += _elementwise.__all__
__all__ += _matrices.__all__
__all__ += _norms.__all__
__all__ += _quadratic.__all__
__all__ += _reductions.__all__

# Pickles name an object by its `__module__`, which must not change when its file moves.
for _name in __all__:
    globals()[_name].__module__ = __name__

_session.abort_on_uncaught_errors()
