# cython: wraparound=False
"""Which variables a node could branch on, and how wrong its point is in each."""

import cython
import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.maths.floats import ints, new_doubles
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.base import Relaxation
from pyomo_ppr.solver.branching.splitting import Splitter

if not cython.compiled:
    from pyomo_ppr.maths.floats import clip, fill, finite
    from pyomo_ppr.maths.libm import fabs, floor

INTEGRALITY, UNPRICED_SHARE = parameters.INTEGRALITY, parameters.UNPRICED_SCORE
EXACT = 1e-12  # an integer that is off by less shows only rounding


class Candidates:
    """Each of the ``find`` methods fills ``scores``, and returns the largest.

    With ``indicators_first``, the last few Disjuncts are decided before any range is split.
    """

    def __init__(
        self, model: Model, relaxation: Relaxation, splitter: Splitter, indicators_first: bool
    ) -> None:
        self._model, self._relaxation, self._splitter = model, relaxation, splitter
        self._domain, self._indicators_first = relaxation.domain, indicators_first
        self.scores = new_doubles(model.n)
        # Of two Disjuncts, branching on either is the same.
        leading = model.choices.copy()
        for indicators, exclusive, parent in model.disjunctions:
            leading[indicators[1 % len(indicators)]] &= not (
                len(indicators) == 2 and exclusive and parent == GLOBAL
            )
        self._leading = ints(np.flatnonzero(leading))
        self._choices, self._factors = ints(np.flatnonzero(model.choices)), ints(model.factors)
        self._locals = ints(np.flatnonzero(model.owner != GLOBAL))
        self._roots, self._copies = ints(model.copies.root), ints(model.copies.local)
        self._indicators = ints(model.copies.all_indicators)

    def value(self, v: int) -> float:
        """Return the point's value in the domain, or with no point, the middle of the range."""
        lower, upper = self._domain.lower(v), self._domain.upper(v)
        if self._relaxation.has_point:
            return clip(self._relaxation.z[v], lower, upper)
        return lower / 2 + upper / 2 if finite(upper - lower) else clip(0.0, lower, upper)

    def _fraction(self, v: int) -> float:
        value = self.value(v)
        return fabs(value - floor(value + 0.5))

    def _largest(self) -> float:
        largest = 0.0
        for v in range(self._domain.n):
            largest = max(largest, self.scores[v])
        return largest

    def find_fractional(self) -> float:
        fill(self.scores, 0.0)
        largest = 0.0
        for k in range(len(self._leading) if self._relaxation.has_point else 0):
            fraction = self._fraction(self._leading[k])
            if fraction > INTEGRALITY:
                self.scores[self._leading[k]], largest = fraction, max(largest, fraction)
        return largest

    def find_spatial(self, bounded: bool) -> float:
        """Call it after `find_fractional` has found none."""
        relaxation, splitter = self._relaxation, self._splitter
        for v in range(self._domain.n if relaxation.has_point else 0):
            if relaxation.scores[v] > 0:
                self.scores[v] = relaxation.scores[v] * splitter.share(v)
        if not bounded:
            self._prefer_open_ranges()
        largest = self._largest()
        if largest == 0:
            # The relaxation failed, or is exact at a point that was refused: split the widest.
            for k in range(len(self._factors)):
                self.scores[self._factors[k]] = splitter.share(self._factors[k])
            for k in range(len(self._choices)):
                self.scores[self._choices[k]] = splitter.share(self._choices[k])
            largest = self._largest()
        # A big-M can turn an integer's tolerance into a wide gap, which only fixing it closes.
        for k in range(len(self._choices)):
            if self._fraction(self._choices[k]) > EXACT and splitter.share(self._choices[k]) > 0:
                self.scores[self._choices[k]] = largest
        if len(self._indicators) == 0:
            return largest
        self._leave_disjuncts()
        if self._indicators_first:
            self._keep_last_indicators()
        return self._largest()

    def _prefer_open_ranges(self) -> None:
        """Nothing is gained until the relaxation is bounded."""
        model, scores = self._model, np.asarray(self.scores)
        box, open_ = self._domain.box().head(model.n), np.zeros(model.n, bool)
        for v in model.factors[np.isinf(box.widths[model.factors])].tolist():
            open_[v] = self._splitter.share(v) > 0
        straddling = self._splitter.poles & (box.lower < 0) & (box.upper > 0)
        for causes in (straddling, open_ & ~model.is_auxiliary, open_):
            if causes.any():
                nearness = 1 / (1 + np.abs(box.centre()))
                scores[:] = causes * nearness * (1 + scores / (scores.max() or 1.0))
                return

    def _is_open(self, v: int) -> bool:
        return self._domain.lower(v) < self._domain.upper(v)

    def _leave_disjuncts(self) -> None:
        """Pass a local variable's score to its indicator while that is open, else to its source."""
        domain, scores = self._domain, self.scores
        for k in range(len(self._locals)):
            v = self._locals[k]
            score, indicator = scores[v], domain.owner[v]
            if score > 0:
                scores[v] = 0.0
                heir = indicator if self._is_open(indicator) else self._roots[v]
                if not domain.is_off(indicator) and self._is_open(heir):
                    scores[heir] += score
        # Deciding a Disjunct may narrow a variable far more than splitting that would.
        for k in range(len(self._copies)):
            indicator, source = domain.owner[self._copies[k]], self._roots[self._copies[k]]
            if self._is_open(indicator) and self.value(indicator) > 0.5:
                scores[indicator] = max(scores[indicator], scores[source])

    def _keep_last_indicators(self) -> None:
        indicators = [indicator for indicator in self._indicators if self._is_open(indicator)]
        if not 0 < len(indicators) <= parameters.FEW_OPEN_INDICATORS:
            return
        weight = UNPRICED_SHARE * (self._largest() or 1.0)
        own = [self.scores[indicator] + weight * self.value(indicator) for indicator in indicators]
        fill(self.scores, 0.0)
        np.asarray(self.scores)[indicators] = own if any(own) else 1.0

    def free_integers(self) -> int:
        count = 0
        for k in range(len(self._choices)):
            count += self._is_open(self._choices[k])
        return count
