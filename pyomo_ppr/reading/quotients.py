"""Quotients that engineers write out, and that are one tame function.

A log mean and a sign are 0/0 at some points, and a sigmoid divides by a huge exponential. Part
by part, each has a far wider range than it has as a whole.
"""

from __future__ import annotations

import math

from pyomo_ppr.functions.exponential import Exp, Log, Log10
from pyomo_ppr.functions.jumps import Sign
from pyomo_ppr.functions.log_mean import LogMeanRatio
from pyomo_ppr.functions.power import Abs, Power
from pyomo_ppr.functions.sigmoids import Logistic
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.polynomial import Polynomial
from pyomo_ppr.model.auxiliaries import Applied, Quotient, Sum
from pyomo_ppr.model.pairs import SAME
from pyomo_ppr.reading.algebra import add, difference
from pyomo_ppr.reading.rewrites import Rewriter
from pyomo_ppr.reading.symbols import numeric

Factors = list[Polynomial]

_NATURAL = {Log(): 1.0, Log10(): 1 / math.log(10)}  # each logarithm, over the natural one


def quotient(rewriter: Rewriter, above: Factors, below: Factors) -> Polynomial:
    """Return the product of ``above`` over that of ``below``."""
    above, below = list(above), list(below)
    if rewriter.symbols.auxiliaries:
        finder = _Finder(rewriter)
        for own, other in ((below, above), (above, below)):
            for k in range(len(own)):
                finder.log_mean(own, k, other) or finder.sign(own, k, other, own is above)
        for k in range(len(below)):
            finder.sigmoid(below, k, above)
    return rewriter.quotient(rewriter.algebra.product(above), below)


def log_mean(rewriter: Rewriter, a: Polynomial, b: Polynomial) -> Polynomial:
    """Return (a - b) / log(a / b), with its limit where a = b."""
    algebra, extents = rewriter.algebra, rewriter.extents
    total = add([a, b])
    spread = rewriter.quotient(difference(a, b), [total])
    ratio = rewriter.apply(LogMeanRatio(), spread)
    mean = algebra.product([polynomial.scale(algebra.monomial(total), 0.5), ratio])
    if rewriter.conditions.taken:
        return mean  # while its branch is idle, it need not lie between its arguments
    (a_low, a_high), (b_low, b_high) = extents.of(a), extents.of(b)
    return extents.within(mean, (min(a_low, b_low), max(a_high, b_high)))


class _Finder:
    """Each method tries the factor ``own[k]`` with those on the ``other`` side of the line.

    If they make its function, it changes both lists, and returns True.
    """

    def __init__(self, rewriter: Rewriter) -> None:
        self._rewriter, self._algebra = rewriter, rewriter.algebra
        self._auxiliaries = rewriter.symbols.auxiliaries

    def log_mean(self, own: Factors, k: int, other: Factors) -> bool:
        found = self._log_of_ratio(own[k])
        if found is None:
            return False
        c, a, b = found
        gap = self._algebra.finish(difference(a, b))
        for j, factor in enumerate(other):
            if (ratio := self._ratio(factor, gap)) is not None:
                mean = log_mean(self._rewriter, a, b)
                own[k], other[j] = {(): c}, polynomial.scale(mean, ratio)
                return True
        return False

    def _log_of_ratio(self, p: Polynomial) -> tuple[float, Polynomial, Polynomial] | None:
        """Return c, a and b such that p is c·log(a/b), or c·log(a) - c·log(b)."""
        logs = []
        for monomial, c in p.items():
            auxiliary = self._auxiliaries.get(monomial[0]) if len(monomial) == 1 else None
            if not isinstance(auxiliary, Applied) or auxiliary.function not in _NATURAL:
                return None
            logs.append((self._rewriter.hold(c) * _NATURAL[auxiliary.function], auxiliary.argument))
        if len(logs) == 2 and logs[0][0] == -logs[1][0]:
            return logs[0][0], self._algebra.opened(logs[0][1]), self._algebra.opened(logs[1][1])
        inner = self._algebra.opened(logs[0][1]) if len(logs) == 1 else {}
        if len(inner) != 1:
            return None
        ((monomial, factor),) = inner.items()
        auxiliary = self._auxiliaries.get(monomial[0]) if len(monomial) == 1 else None
        if not isinstance(auxiliary, Quotient):
            return None
        (divisor,) = auxiliary.denominator
        b = self._algebra.opened(divisor[0]) if len(divisor) == 1 else auxiliary.denominator
        return logs[0][0], polynomial.scale(auxiliary.numerator, factor), b

    def _ratio(self, p: Polynomial, q: Polynomial) -> float | None:
        """Return the c for which p = c·q, if there is one."""
        top, bottom = (polynomial.canonical(numeric(part)) for part in (p, q))
        if not any(top) or top.keys() != bottom.keys():
            return None
        first, *rest = (top[monomial] / c for monomial, c in bottom.items())
        if not all(math.isclose(first, ratio, rel_tol=SAME) for ratio in rest):
            return None
        for part in (p, q):
            self._rewriter.extents.numeric(part)
        return first

    def sign(self, own: Factors, k: int, other: Factors, is_above: bool) -> bool:
        """v/|v|**p is sign(v)·|v|**(1 - p), and |v|**p/v is sign(v)·|v|**(p - 1)."""
        found = self._power_of_magnitude(own[k])
        if found is None or not self._divide(other, found[0]):
            return False
        (v, power), (c,) = found, own[k].values()
        rewriter = self._rewriter
        argument: Polynomial = {(v,): 1.0}
        own[k], above = {(): c}, own if is_above else other
        above.append(rewriter.apply(Sign(), argument))
        if power != 1:
            left = power - 1 if is_above else 1 - power
            above.append(rewriter.power(rewriter.apply(Abs(), argument), {(): left}))
        return True

    def _power_of_magnitude(self, p: Polynomial) -> tuple[int, float] | None:
        """Return v and a positive k such that p is a multiple of abs(v)**k."""
        monomial = next(iter(p)) if len(p) == 1 else ()
        auxiliary, power = self._auxiliaries.get(monomial[0]) if len(monomial) == 1 else None, 1.0
        if isinstance(auxiliary, Applied) and isinstance(auxiliary.function, Power):
            power = auxiliary.function.exponent
            auxiliary = self._auxiliaries.get(auxiliary.argument)
        if power > 0 and isinstance(auxiliary, Applied) and auxiliary.function == Abs():
            return auxiliary.argument, power
        if power == 0.5 and isinstance(auxiliary, Sum) and len(auxiliary.polynomial) == 1:
            ((square, c),) = numeric(auxiliary.polynomial).items()
            if len(square) == 2 and square[0] == square[1] and c == 1:
                self._rewriter.extents.numeric(auxiliary.polynomial)
                return square[0], 1.0
        return None

    def _divide(self, factors: Factors, v: int) -> bool:
        """Divide one of the factors by a symbol, if one is a multiple of it."""
        for j, factor in enumerate(factors):
            if factor and all(v in monomial for monomial in factor):
                places = ((m, m.index(v)) for m in factor)
                factors[j] = {m[:at] + m[at + 1 :]: factor[m] for m, at in places}
                return True
            if (ratio := self._ratio(factor, self._algebra.opened(v))) is not None:
                factors[j] = {(): ratio}
                return True
        return False

    def sigmoid(self, own: Factors, k: int, other: Factors) -> bool:
        """With s = t + log(b/a), 1/(a + b·e**t) is σ(-s)/a, and e**t/(a + b·e**t) is σ(s)/b."""
        rewriter, p = self._rewriter, own[k]
        term = next(filter(None, p)) if len(p) == 2 and () in p else ()
        auxiliary = self._auxiliaries.get(term[0]) if len(term) == 1 else None
        if not isinstance(auxiliary, Applied) or auxiliary.function != Exp():
            return False
        a, b = rewriter.hold(p[()]), rewriter.hold(p[term])
        if not 0 < a * b < math.inf:
            return False
        s = add([self._algebra.opened(auxiliary.argument), {(): math.log(b / a)}])

        def share(sign: float, divisor: float) -> Polynomial:
            return polynomial.scale(rewriter.apply(Logistic(), polynomial.scale(s, sign)), divisor)

        own[k] = {(): 1.0}
        for j, factor in enumerate(other):
            if term in factor and set(factor) <= {(), term}:
                parts = [share(1.0, factor[term] / b)]
                other[j] = add(parts + ([share(-1.0, factor[()] / a)] if () in factor else []))
                return True
        other.append(share(-1.0, 1 / a))
        return True
