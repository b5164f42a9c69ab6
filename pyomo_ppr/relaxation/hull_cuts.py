"""The joint hull's root bound, as rows that another relaxation can take."""

from __future__ import annotations

import contextlib
import itertools
import math

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.columns import ColumnLp
from pyomo_ppr.bounds.products import term_ranges
from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.maths.groups import Group
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.joint_hull import lay_out
from pyomo_ppr.relaxation.master import Master

_SETTLED = 1e-5  # of the master's value: a bound this near to it ends the column generation


class _PricingMaster(Master):
    def reduced_costs(self) -> list[Array]:
        """Return, for each group, the cost of its monomials under the last duals."""
        return [(self._multipliers / self._divisors) @ part.rows for part in self._parts]


def hull_cuts(model: Model, groups: list[Group], clock: Clock) -> Rows:
    """Return a row for each group: its Lagrangian is at least its least value at a control point.

    The rows hold on the whole box. With the model's own rows, they imply the joint hull's bound.
    """
    layout = lay_out(model, groups)
    master = _PricingMaster(layout, ColumnLp(), model.box, None, clock)
    best, costs = -math.inf, []
    with contextlib.suppress(OutOfTimeError):
        for round_number in itertools.count(1):
            if clock.left <= 0 or not master.solve():
                break
            if round_number % parameters.SCAN_PERIOD and master.add_by_descent(math.inf):
                continue
            bound, _, added = master.add_by_scan()
            if bound > best:
                best, costs = bound, master.reduced_costs()
            settled = not added or master.value - best <= _SETTLED * abs(master.value)
            if settled and not (master.elastic and master.stiffen()):
                break
    sizes, cuts = term_ranges(model, model.box).sizes, []
    steps = 2 * model.width + 4 * int(model.table.degrees.max())
    for part, own in zip(layout.parts, costs, strict=False):
        part.tensor.set_coefficients(own)
        level = part.tensor.scan(1)[1] - rounding.error(np.abs(own) @ sizes[part.columns], steps)
        cuts.append(Rows.at_least(part.columns[None], own[None], level))
    return Rows.stack(cuts)
