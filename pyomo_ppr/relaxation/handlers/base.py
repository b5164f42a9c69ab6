# cython: wraparound=False
"""What the outer LP asks of a handler, and how the errors of a point are shared out."""

from typing import Any

import cython
import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.program import RowBuffer
from pyomo_ppr.bounds.domain import Domain
from pyomo_ppr.maths.floats import ints, new_doubles
from pyomo_ppr.maths.rows import NO_ROWS
from pyomo_ppr.relaxation.handlers import locks

if not cython.compiled:
    from pyomo_ppr.maths.floats import clip, fill
    from pyomo_ppr.maths.libm import fabs

BELOW, ABOVE = locks.BELOW, locks.ABOVE
ROUNDING = 1e-12  # of a value: an error below this is none
UNDEFINED = 1e30  # the error of a function at a pole
INTEGRALITY, UNPRICED_SHARE = parameters.INTEGRALITY, parameters.UNPRICED_SCORE


class Handler:
    """Finds its structure when it is made, and is false if there is none.

    It reads the bounds from ``domain`` and the point from ``z``, and writes rows to a `RowBuffer`:
    entry by entry, or a block of `Rows` at once. They hold at every feasible lifted point of the
    domain. One that is in local columns need only hold while their Disjunct is selected. No row has
    a column twice. Each of its numbers may be off by one rounding, which the proof of a bound
    allows for. NumPy's warnings are off.

    Attributes:
        constant: The rows that hold on every box.
        units: The number of its envelopes, which `envelope` writes one at a time.
        watching: Two lines: envelopes, and for each a variable on whose bounds it depends.
        owners: The owner of each column of its own. Those lie in [0, 1], after the model's.
    """

    def __init__(self, setting: Any) -> None:
        self.domain, self.z = setting.domain, setting.z
        self.constant, self.units = NO_ROWS, 0
        self.watching, self.owners = np.zeros((2, 0), int), np.zeros(0, int)

    def envelope(self, unit: int, out: RowBuffer) -> None:
        """Write rows that every node has: always equally many, and in the same columns."""

    def separate(self, out: RowBuffer) -> None:
        """Write rows that may cut the point off."""

    def supports(self, out: RowBuffer) -> None:
        """Write the tangents to its convex parts at the point, whose terms may be NaN."""

    def score(self, scores: "Scores") -> None:
        """Report how wrong the point is, for branching."""


class Scores:
    """Shares the errors of a point among the variables that could be split.

    An error counts by its column's price, and also by its share of that column's range, so that
    one with no price is not ignored. Only errors on a column's ``sides`` count.
    """

    def __init__(self, domain: Domain, z: Any, sides: Any) -> None:
        self._domain, self._z, self.sides = domain, z, ints(sides)
        self.prices, self.total = new_doubles(domain.width), new_doubles(domain.n)
        self._relative = new_doubles(domain.n)
        self._priced_error = self._relative_error = self._most_priced = self._most_relative = 0.0
        self.any_side = False

    def clear(self) -> None:
        fill(self.total, 0.0)
        fill(self._relative, 0.0)
        self._most_priced = self._most_relative = 0.0

    def weigh(self, column: int, excess: float) -> bool:
        """Take by how much a column exceeds its true value; return whether that counts."""
        size = fabs(excess) if fabs(excess) < UNDEFINED else UNDEFINED
        if not size > ROUNDING * fabs(self._z[column]):
            return False
        wanted = self.any_side or self.sides[column] & (BELOW if excess < 0 else ABOVE)
        indicator = self._domain.owner[column]
        share = 1.0 if indicator < 0 else self._z[indicator]
        if not (wanted or size == UNDEFINED) or share <= INTEGRALITY:
            return False
        width = clip(self._domain.upper(column) - self._domain.lower(column), 1e-12, 1e12)
        self._priced_error = share * size * self.prices[column]
        self._relative_error = share * size / width
        self._most_priced = max(self._most_priced, self._priced_error)
        self._most_relative = max(self._most_relative, self._relative_error)
        return True

    def charge(self, variable: int) -> None:
        """Lay the error that was weighed last on a variable."""
        self.total[variable] += self._priced_error
        self._relative[variable] += self._relative_error

    def finish(self) -> bool:
        """Put each variable's score into ``total``, and return whether any has one."""
        if self._most_relative == 0:
            return False
        priced = 1 / self._most_priced if self._most_priced > 1e-300 else 0.0
        for v in range(self._domain.n):
            if self._relative[v] != 0:
                relative = self._relative[v] / self._most_relative
                self.total[v] = priced * self.total[v] + UNPRICED_SHARE * relative
        return True
