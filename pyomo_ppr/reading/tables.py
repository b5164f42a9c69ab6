"""The data of ``pyomo.contrib.piecewise``, whose classes are too slow to import to be named."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyomo_ppr.maths.polynomial import Array


class Pieces(NamedTuple):
    """The ``vertices`` of each simplex, and the ``values`` there of its own linear function."""

    vertices: Array
    values: Array

    @classmethod
    def of(cls, function: Any, number: Callable[[Any], float]) -> Pieces:
        simplices = [[function._points[k] for k in simplex] for simplex in function._simplices]
        pairs = zip(simplices, function._linear_functions, strict=True)
        values = [[number(linear(*point)) for point in simplex] for simplex, linear in pairs]
        return cls(np.array(simplices, float), np.array(values, float))


def is_piecewise(node: Any) -> bool:
    """Return whether a node is a use of a PiecewiseLinearFunction."""
    return hasattr(type(node), "pw_linear_function")


def is_piecewise_function(ctype: type) -> bool:
    """Return whether a kind of component is the function itself, which restricts no point."""
    return ctype.__name__ == "PiecewiseLinearFunction"
