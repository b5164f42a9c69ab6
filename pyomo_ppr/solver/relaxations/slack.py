"""How far the outer LP widens the model's rows for inexact data."""

from __future__ import annotations

import numpy as np

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model import tolerance
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver.points import row_reach

_STEP = 1e-3  # the slack shrinks by whole such factors, since each change reloads the LP


class DataSlack:
    """A row's slack follows the size that its terms can have on a node's box.

    On the whole box, exp(t) may reach 1, and a slack to suit that would swamp it at t = -30.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._sizes = model, abs(model.matrix)
        self._reach = np.minimum(row_reach(model), 1.0)
        self.widest = tolerance.data_slack(self._reach)
        # The number of a ranged row's sides in the LP depends on its width, which must stay.
        widths = model.row_upper - model.row_lower
        self._below = np.where((widths == 0) | np.isinf(widths), _STEP * self._reach, 0.0)

    def on(self, box: Box) -> Array:
        """Return each row's slack on a box of the variables and terms."""
        width = self._model.width
        reach = self._sizes @ box.sizes[:width]
        small = reach < self._below
        if not small.any():
            return self.widest
        # Where all of a row's terms can be zero, a small reach may be only their rounding.
        small &= self._sizes @ np.abs(box.clip(np.zeros(width))) > 0
        steps = np.floor(np.log(np.where(small, reach / self._reach, 1.0)) / np.log(_STEP))
        return self.widest * _STEP**steps
