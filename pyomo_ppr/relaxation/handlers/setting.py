"""What a handler is made from."""

from __future__ import annotations

from typing import Any, NamedTuple

from pyomo_ppr.bounds.domain import Domain
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model


class Setting(NamedTuple):
    """A model, the ``box`` of variables and terms that holds all later ones, and its `locks`.

    ``domain`` and the buffer ``z`` will hold each node's bounds and point.
    """

    model: Model
    box: Box
    locks: Array
    clock: Clock
    domain: Domain
    z: Any
