"""gdp.multilinear_ppr"""

from __future__ import annotations

from typing import Any

from pyomo.common.config import document_class_CONFIG
from pyomo.core import TransformationFactory

from pyomo_ppr.formulations.base import Formulation
from pyomo_ppr.formulations.ppr import PPR
from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.transformations.base import MultilinearTransformation
from pyomo_ppr.transformations.options import declare


@TransformationFactory.register(
    "gdp.multilinear_ppr", doc="Relax products with SOS-2 weights on a grid."
)
@document_class_CONFIG(methods=["apply_to", "create_using"])
class PPRTransformation(MultilinearTransformation):
    """Relax each product to the hull of its values at the corners of one grid cell.

    A polynomial model becomes a MILP whose optimum bounds the original's.
    """

    NAME = "gdp.multilinear_ppr"
    CONFIG = declare("encoding", "linking", "strengthen")

    def _formulation(self, system: LinearSystem, options: dict[str, Any]) -> Formulation:
        asked = options["linking"]
        return PPR(system, asked or options["strengthen"], within_budget=not asked)
