"""A polynomial in one variable and its auxiliaries, written out as a formula of that variable."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce

from pyomo_ppr.functions.formula import Call, Combination, Formula, Product, Step
from pyomo_ppr.functions.power import Power
from pyomo_ppr.maths.polynomial import Monomial, Polynomial, degrees
from pyomo_ppr.model.auxiliaries import Auxiliary

# Each step costs time at every node of a search, and interval bounds loosen with their number.
MOST_STEPS = 40


class _UnfitError(Exception):
    """The expression is too long, or holds a function with no bounds on its derivatives."""


def formula_of(
    p: Polynomial, root: int, auxiliaries: Mapping[int, Auxiliary], size: float
) -> Formula | None:
    """Return ``p`` as a formula of ``root``, whose magnitude is at most ``size``.

    Return None if there is none, or if relaxing it whole gains nothing: for a quadratic, or for
    one plain function or power of a linear expression.
    """
    writer = _Writer(root, auxiliaries, size)
    try:
        writer.polynomial(p)
    except _UnfitError:
        return None
    formula = tuple(writer.steps)
    curved = sum(not isinstance(step, Combination) for step in formula)
    return formula if (curved > 1 or writer.divided) and not _is_quadratic(formula) else None


def _is_quadratic(formula: Formula) -> bool:
    degree = [1]
    for step in formula:
        if isinstance(step, Combination):
            degree.append(max(degree[i] for _, i in step.terms))
        elif isinstance(step, Product):
            degree.append(degree[step.left] + degree[step.right])
        elif step.function == Power(2):
            degree.append(2 * degree[step.argument])
        else:
            return False
    return degree[-1] <= 2


class _Writer:
    """Appends steps, each once. Its methods return the number of the result that they wrote."""

    def __init__(self, root: int, auxiliaries: Mapping[int, Auxiliary], size: float) -> None:
        self.steps: dict[Step, int] = {}
        self.divided = False
        self._auxiliaries, self._size = auxiliaries, size
        self._root, self._results = root, {root: 0}

    def polynomial(self, p: Polynomial) -> int:
        terms = tuple((float(c), self._monomial(m, 1)) for m, c in p.items() if m)
        constant = float(p.get((), 0.0))
        if not terms or not all(c for c, _ in terms):
            raise _UnfitError
        if len(terms) == 1 and terms[0][0] == 1 and not constant:
            return terms[0][1]
        return self._step(Combination(terms, constant))

    def _monomial(self, monomial: Monomial, sign: int) -> int:
        factors = [self._power(self._symbol(s), sign * k) for s, k in degrees(monomial).items()]
        return reduce(self._product, factors)

    def _symbol(self, symbol: int) -> int:
        if symbol not in self._results:
            self._results[symbol] = self._auxiliary(self._auxiliaries[symbol])
        return self._results[symbol]

    def _auxiliary(self, auxiliary: Auxiliary) -> int:
        numerator, denominator = auxiliary.fraction()
        if denominator is not None:
            return self._quotient(numerator, denominator)
        inner, curve = self.polynomial(numerator), auxiliary.curve()
        if curve is None:
            return inner
        if curve[0].turns is None:
            raise _UnfitError
        return self._step(Call(curve[0], inner))

    def _quotient(self, numerator: Polynomial, denominator: Polynomial) -> int:
        ((monomial, divisor),) = denominator.items()
        if not monomial or not divisor:
            raise _UnfitError
        inverse = self._monomial(monomial, -1)
        top, bottom = self._linear(numerator), self._linear({monomial: 1.0})
        if top and bottom and top[0] and abs(bottom[0]) * self._size > abs(bottom[1]):
            # Far from the pole the derivatives of (ax + b) / (cx + d) are differences of nearly
            # equal terms, whose sign intervals cannot tell. Those of a/c + k / (cx + d) are not.
            ratio = top[0] / bottom[0]
            rest = (top[1] - ratio * bottom[1]) / divisor
            if rest:
                self.divided = True
                return self._step(Combination(((rest, inverse),), ratio / divisor))
        if list(numerator) == [()]:
            factor, result = numerator[()] / divisor, inverse
        else:
            factor, result = 1 / divisor, self._product(self.polynomial(numerator), inverse)
        if not factor:
            raise _UnfitError
        return result if factor == 1 else self._step(Combination(((float(factor), result),)))

    def _linear(self, p: Polynomial) -> tuple[float, float] | None:
        """Return (a, b) if ``p`` is a·root + b, or is one auxiliary that is."""
        if set(p) <= {(), (self._root,)}:
            return float(p.get((self._root,), 0.0)), float(p.get((), 0.0))
        ((symbol, *others), c), *rest = [term for term in p.items() if term[0]]
        if others or rest or () in p:
            return None
        auxiliary = self._auxiliaries[symbol]
        inner, denominator = auxiliary.fraction()
        found = self._linear(inner) if denominator is None and auxiliary.curve() is None else None
        return found and (c * found[0], c * found[1])

    def _power(self, result: int, exponent: int) -> int:
        return result if exponent == 1 else self._step(Call(Power(exponent), result))

    def _product(self, left: int, right: int) -> int:
        return self._step(Product(left, right))

    def _step(self, step: Step) -> int:
        if len(self.steps) >= MOST_STEPS:
            raise _UnfitError
        return self.steps.setdefault(step, len(self.steps) + 1)
