"""gdp.multilinear_hull"""

from __future__ import annotations

from typing import Any

from pyomo.common.config import document_class_CONFIG
from pyomo.core import TransformationFactory

from pyomo_ppr.formulations.base import Formulation
from pyomo_ppr.formulations.hull import Hull
from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.transformations.base import MultilinearTransformation
from pyomo_ppr.transformations.options import declare


@TransformationFactory.register(
    "gdp.multilinear_hull", doc="Relax products with a binary per grid cell."
)
@document_class_CONFIG(methods=["apply_to", "create_using"])
class HullTransformation(MultilinearTransformation):
    """Relax each product with the extended formulation: a binary and corner weights per cell.

    The bound is that of gdp.multilinear_ppr.
    """

    NAME = "gdp.multilinear_hull"
    CONFIG = declare()

    def _formulation(self, system: LinearSystem, options: dict[str, Any]) -> Formulation:
        return Hull(system)
