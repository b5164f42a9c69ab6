"""What the outer LP asks of a handler."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import NO_ROWS, Rows
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model


class Setting(NamedTuple):
    """A model, the ``box`` of variables and terms that holds all later ones, and its `needs`."""

    model: Model
    box: Box
    needs: Array
    clock: Clock


class Violations(NamedTuple):
    """``columns`` exceed their true values by ``excess``, and splitting ``causes`` would help.

    ``causes`` has a row for each column, padded with the number of variables.
    """

    columns: Array
    excess: Array
    causes: Array


class Handler:
    """Finds its structure when it is made, and is false if there is none.

    Its rows hold at every feasible lifted point of the box that they were made for. One that is
    in local columns need only hold while their Disjunct is selected. Each of its numbers may be
    off by one rounding, which the proof of a bound allows for. NumPy's warnings are off.

    Attributes:
        watched: The variables on whose bounds `rows` depends.
        owners: The owner of each column of its own. Those lie in [0, 1], after the model's.
    """

    watched: Array = np.zeros(0, int)
    owners: Array = np.zeros(0, int)

    def __bool__(self) -> bool:
        raise NotImplementedError

    def rows(self, box: Box) -> Rows:
        """Return the first rows on a box, always equally many, so that a basis carries over."""
        return NO_ROWS

    def separate(self, box: Box, z: Array) -> Rows:
        """Return rows that may cut the point off."""
        return NO_ROWS

    def supports(self, box: Box, z: Array) -> Rows:
        """Return the tangents to its convex parts at a point, whether or not it is on them."""
        return NO_ROWS

    def violations(self, z: Array) -> Violations | None:
        """Return how wrong the point is, for branching."""
        return None
