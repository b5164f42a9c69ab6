"""Where a variable's range is cut."""

import cython
import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.bounds.domain import Domain
from pyomo_ppr.maths.floats import doubles, ints
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver.branching.extremes import optimal_at_a_bound

if not cython.compiled:
    from pyomo_ppr.maths.floats import clip
    from pyomo_ppr.maths.libm import INFINITY, fabs, floor, sqrt

NARROWEST, FARTHEST = parameters.NARROWEST, parameters.FARTHEST
NEAREST_TO_POLE = 1e-13  # a range with no larger magnitude is not split
LEAST_SHARE = 1e-3  # a tiny share must still count, where a wide range has its optimum near zero


class Splitter:
    """Cuts integers between values, poles and kinks at zero, and open ranges ever farther out."""

    def __init__(self, model: Model, domain: Domain) -> None:
        self._model, self._domain, self._integer = model, domain, ints(model.integer)
        self._extreme = ints(optimal_at_a_bound(model) & ~model.integer)
        self.poles = np.zeros(model.n, bool)  # variables at whose zero something is undefined
        at_zero = np.zeros(model.n, bool)
        self.poles[model.denominators] = True
        for function, arguments, _ in model.curves:
            self.poles[arguments] |= 0 in function.undefined and 0 in function.breaks
            at_zero[arguments] |= 0 in function.breaks or 0 in function.undefined
        self._at_zero = ints(at_zero | self.poles)
        self.set_root(model.box)

    def set_root(self, box: Box) -> None:
        """Measure ranges against these from now on."""
        self._first = doubles(np.clip(box.widths[: self._model.n], 1e-300, 1e12))

    def share(self, v: int) -> float:
        """Return how much of its first range a variable has left, or 0 if it cannot be split."""
        lower, upper = self._domain.lower(v), self._domain.upper(v)
        width, nearest = upper - lower, fabs(clip(0.0, lower, upper))
        least = max(NARROWEST * nearest, NEAREST_TO_POLE * min(self._first[v], 1.0))
        if not width > (0.5 if self._integer[v] else least):
            return 0.0
        if self._domain.is_off(self._domain.owner[v]) or (
            width == INFINITY and nearest >= FARTHEST
        ):
            return 0.0
        return clip(width / self._first[v], LEAST_SHARE, 1.0)

    def halves(self, v: int, value: float) -> list[tuple[float, float]]:
        """Return two ranges that hold all that matters of the variable's."""
        lower, upper = self._domain.lower(v), self._domain.upper(v)
        if self._extreme[v]:
            slack, spans = 1e-9 * self._first[v], []
            for side in self._model.box:
                end = float(side[v])
                spans.append((end, end) if lower - slack <= end <= upper + slack else (1.0, 0.0))
            return spans
        cut = self._cut(lower, upper, value, v)
        if not self._integer[v]:
            return [(lower, cut), (cut, upper)]
        fractional = fabs(value - floor(value + 0.5)) > parameters.INTEGRALITY
        if fractional or upper - lower < parameters.ENUMERATED:
            cut = value + parameters.INTEGRALITY
        below = min(max(floor(cut), lower), upper - 1)
        return [(lower, below), (below + 1, upper)]

    def _cut(self, lower: float, upper: float, value: float, v: int) -> float:
        lopsided = parameters.LOPSIDED
        if lower < 0 < upper:
            small, large = min(-lower, upper), max(-lower, upper)
            wide = large > lopsided * max(fabs(value), 1.0) or large == INFINITY
            if wide or (self._at_zero[v] and (small > 0.01 * large or self.poles[v])):
                return 0.0
        elif upper <= 0:
            return -self._cut(-upper, -lower, -value, v) if lower < 0 else 0.0
        elif upper == INFINITY:
            return parameters.OPEN_STEP * max(lower, 0.1)
        elif upper > lopsided * max(lower, fabs(value), 1.0):
            return sqrt(upper * max(lower, fabs(value), 1.0))
        elif self._at_zero[v] and upper > lopsided * max(lower, value):
            return upper / parameters.OPEN_STEP
        middle = lower / 2 + upper / 2
        return middle + parameters.TOWARDS_POINT * (value - middle)
