"""Exact arithmetic. A number is one of GMP's rationals, or the infinite end of an interval."""

import math
from typing import Any

from gmpy2 import mpq

Number = Any
Interval = tuple[Number, Number]
Form = dict[int, Number]  # coefficients by column. Column 0 is the constant 1.

INF, ZERO, ONE = math.inf, mpq(0), mpq(1)
LARGEST = mpq(2**1024 - 2**971)  # of the doubles


def exact(x: Any) -> Number:
    return mpq(*x.as_integer_ratio())


def finite(x: Number) -> bool:
    return -INF < x < INF


def down(x: Number) -> Number:
    """Round down to a double, so that a chain of bounds does not grow ever more digits."""
    if abs(x) > LARGEST:
        return -INF if x < 0 else INF if x == INF else LARGEST
    double = float(x)
    while (rounded := exact(double)) > x:
        double = math.nextafter(double, -INF)
    return rounded


def times(a: Number, b: Number) -> Number:
    return a * b if a and b else 0  # zero times any real number is zero, however large


def product(a: Interval, b: Interval) -> Interval:
    corners = times(a[0], b[0]), times(a[0], b[1]), times(a[1], b[0]), times(a[1], b[1])
    return min(corners), max(corners)


def combined(*parts: tuple[Number, Form]) -> Form:
    """Return a sum of multiples of forms."""
    total: Form = {}
    for weight, form in parts:
        for j, coefficient in form.items():
            total[j] = total[j] + weight * coefficient if j in total else weight * coefficient
    return {j: coefficient for j, coefficient in total.items() if coefficient}


def minus(a: Form, b: Form) -> Form:
    return combined((ONE, a), (-ONE, b))


def constant(level: Number) -> Form:
    return {0: exact(level)} if level else {}
