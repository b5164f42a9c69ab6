# cython: wraparound=False
"""A model at one point: its auxiliaries, its terms, their derivatives, and its rows.

These loops are for the compiled core. Interpreted, `Model` and `Derivatives` use NumPy instead.
"""

from typing import Any

import cython
import numpy as np

from pyomo_ppr.maths.floats import doubles, ints, new_doubles

if not cython.compiled:
    from pyomo_ppr.maths.floats import clip, divide
    from pyomo_ppr.maths.libm import fabs, floor, pow


class Monomials:
    """The entries of a `TermTable`."""

    def __init__(self, table: Any) -> None:
        self.count, self._start = (
            len(table.counts),
            ints(np.append(table.starts, len(table.variables))),
        )
        self._variables, self._exponents = ints(table.variables), ints(table.exponents)

    def value(self, k: int, x: Any) -> float:
        value = 1.0
        for e in range(self._start[k], self._start[k + 1]):
            value *= _raised(x[self._variables[e]], self._exponents[e])
        return value

    def values(self, x: Any, out: Any) -> None:
        for k in range(self.count):
            out[k] = self.value(k, x)

    def slopes(self, x: Any, out: Any) -> None:
        """Write the derivative of each entry's monomial in that entry's variable."""
        for k in range(self.count):
            before = after = 1.0
            for e in range(self._start[k], self._start[k + 1]):
                base, exponent = x[self._variables[e]], self._exponents[e]
                out[e] = before * exponent * _raised(base, exponent - 1)
                before *= _raised(base, exponent)
            for e in range(self._start[k + 1] - 1, self._start[k] - 1, -1):
                out[e] *= after
                after *= _raised(x[self._variables[e]], self._exponents[e])

    def seconds(self, x: Any, terms: Any, first: Any, second: Any, out: Any) -> None:
        """Write the second derivatives of some terms, each in two of its entries."""
        for k in range(len(terms)):
            value = 1.0
            for e in range(self._start[terms[k]], self._start[terms[k] + 1]):
                exponent = self._exponents[e]
                for _ in range((e == first[k]) + (e == second[k])):
                    value, exponent = value * exponent, exponent - 1
                value *= _raised(x[self._variables[e]], exponent)
            out[k] = value


def _raised(base: float, exponent: int) -> float:
    if exponent <= 2:
        return base if exponent == 1 else base * base if exponent == 2 else 1.0
    return pow(base, exponent)


class Evaluator:
    """Auxiliary k is polynomial 2k over polynomial 2k + 1, which may be empty."""

    def __init__(self, model: Any, parts: Any, coefficients: Any, lengths: Any) -> None:
        self._n, self._symbols, self._z = (
            model.n,
            ints(list(model.auxiliaries)),
            new_doubles(model.width),
        )
        self._parts, self._coefficients = Monomials(parts), doubles(coefficients)
        self._start, self._terms = ints(np.cumsum([0, *lengths])), Monomials(model.table)
        scalars = {function: function.scalar() for function, _, _ in model.curves}
        curves = [auxiliary.curve() for auxiliary in model.auxiliaries.values()]
        self._functions = [curve and scalars[curve[0]] for curve in curves]
        matrix, self._conditions = model.matrix, model.conditions
        self._row_start, self._columns = ints(matrix.indptr), ints(matrix.indices)
        self._values, self._owner = doubles(matrix.data), ints(model.row_owner)
        self._lower, self._upper = doubles(model.row_lower), doubles(model.row_upper)
        self._cost, self._constant = doubles(model.cost), model.constant
        self._integer = ints(model.integer)

    def complete(self, x: Any) -> None:
        """Give each auxiliary its value, in place."""
        for k in range(len(self._symbols)):
            value = self._polynomial(2 * k, x)
            if self._start[2 * k + 1] < self._start[2 * k + 2]:
                value = divide(value, self._polynomial(2 * k + 1, x))
            function = self._functions[k]
            x[self._symbols[k]] = value if function is None else function.value(value)

    def _polynomial(self, p: int, x: Any) -> float:
        total = 0.0
        for m in range(self._start[p], self._start[p + 1]):
            total += self._coefficients[m] * self._parts.value(m, x)
        return total

    def is_promising(self, x: Any, lower: Any, upper: Any, value: float, tolerance: float) -> bool:
        """Return whether a point, once rounded into a box, beats a value and is nearly feasible."""
        z, objective = self._z, self._constant
        for v in range(self._n):
            z[v] = clip(floor(x[v] + 0.5) if self._integer[v] else x[v], lower[v], upper[v])
        self.complete(z)
        self._terms.values(z, z[self._n :])
        for j in range(len(z)):
            if self._cost[j] != 0:
                objective += self._cost[j] * z[j]
        if not objective < value:
            return False
        for i in range(self._conditions):
            if self._owner[i] < 0 or z[self._owner[i]] > 0.5:
                level, magnitude = 0.0, 1.0
                for e in range(self._row_start[i], self._row_start[i + 1]):
                    term = self._values[e] * z[self._columns[e]]
                    level, magnitude = level + term, magnitude + fabs(term)
                if not max(self._lower[i] - level, level - self._upper[i]) <= tolerance * magnitude:
                    return False
        return True
