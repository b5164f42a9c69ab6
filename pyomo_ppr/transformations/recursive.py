"""gdp.multilinear_recursive"""

from __future__ import annotations

from typing import Any

from pyomo.common.config import document_class_CONFIG
from pyomo.core import TransformationFactory

from pyomo_ppr.formulations.base import Formulation
from pyomo_ppr.formulations.ppr import PPR
from pyomo_ppr.formulations.recursive import Recursive
from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.transformations.base import MultilinearTransformation
from pyomo_ppr.transformations.options import declare


@TransformationFactory.register(
    "gdp.multilinear_recursive", doc="Relax products as nested bilinear terms."
)
@document_class_CONFIG(methods=["apply_to", "create_using"])
class RecursiveTransformation(MultilinearTransformation):
    """Relax each product as nested bilinear terms, partitioning the original variables only.

    It is weaker than gdp.multilinear_ppr, but its size is linear in a term's degree.
    """

    NAME = "gdp.multilinear_recursive"
    CONFIG = declare("encoding", "grouping", "strengthen")
    _RECURSIVE = True

    def _formulation(self, system: LinearSystem, options: dict[str, Any]) -> Formulation:
        return Recursive(PPR(system))
