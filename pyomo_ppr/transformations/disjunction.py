"""gdp.multilinear_disjunction"""

from __future__ import annotations

from typing import Any

from pyomo.common.config import document_class_CONFIG
from pyomo.core import TransformationFactory

from pyomo_ppr.formulations.base import Formulation
from pyomo_ppr.formulations.disjunction import CellDisjunction
from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.transformations.base import MultilinearTransformation
from pyomo_ppr.transformations.options import declare


@TransformationFactory.register(
    "gdp.multilinear_disjunction", doc="Relax products as Disjunctions over cells."
)
@document_class_CONFIG(methods=["apply_to", "create_using"])
class DisjunctionTransformation(MultilinearTransformation):
    """Relax each product as a Disjunction with one Disjunct per cell.

    Follow it with gdp.bigm, gdp.hull or gdp.mbigm. The bound is that of gdp.multilinear_ppr.
    """

    NAME = "gdp.multilinear_disjunction"
    CONFIG = declare()

    def _formulation(self, system: LinearSystem, options: dict[str, Any]) -> Formulation:
        return CellDisjunction(system)
