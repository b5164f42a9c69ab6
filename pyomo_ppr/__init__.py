"""Piecewise polyhedral relaxations of products of variables, for Pyomo.

Importing the package registers the ``gdp.multilinear_*`` transformations and the ``ppr`` solver.
"""

import pyomo.environ  # noqa: F401  (loads the GDP transformations that ours hand over to)

from pyomo_ppr import _aliases, _startup  # noqa: F401
from pyomo_ppr.analysis.compare import compare
from pyomo_ppr.analysis.refine import refine
from pyomo_ppr.analysis.report import report
from pyomo_ppr.errors import PPRError, StaleRelaxationError
from pyomo_ppr.frontend import legacy  # noqa: F401
from pyomo_ppr.frontend.diagnosis.diagnose import diagnose
from pyomo_ppr.frontend.explain import explain
from pyomo_ppr.proof import check
from pyomo_ppr.reading.externals import define
from pyomo_ppr.reading.multilinear import Multilinear
from pyomo_ppr.reading.special import erf, log_mean
from pyomo_ppr.transformations import disjunction, edge_recovery, hull, ppr, recursive  # noqa: F401
from pyomo_ppr.transformations.update import update

__all__ = [
    "Multilinear",
    "PPRError",
    "StaleRelaxationError",
    "check",
    "compare",
    "define",
    "diagnose",
    "erf",
    "explain",
    "log_mean",
    "refine",
    "report",
    "update",
]
