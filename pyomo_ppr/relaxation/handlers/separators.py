# cython: wraparound=False
"""The loops of the handlers that only give cuts.

Each handler's own file has its mathematics, finds its structure, and hands that over in arrays.
"""

from typing import Any

import cython
import numpy as np

from pyomo_ppr.backends.program import RowBuffer
from pyomo_ppr.maths.floats import doubles, ints
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.relaxation.handlers.base import Handler

if not cython.compiled:
    from pyomo_ppr.maths.floats import clip, divide, error, finite
    from pyomo_ppr.maths.libm import INFINITY, fabs, pow, sqrt

SHRINK = 1 - 1e-12  # makes a computed unit vector surely no longer than 1
STEEPEST = 1e4  # the ratio between the two factors at which a rotated cone's cut is taken
OFF_ZERO = 1e-6  # of its range: a tangent is taken no nearer to zero, where it would be vertical
PLANE_ERROR = 1e-12  # of a tangent's magnitude: covers the powers, and the exponents' rounding


class Listed(Handler):
    """A handler whose structures are the rows of a ``table``."""

    def __init__(self, setting: Any, table: Rows) -> None:
        Handler.__init__(self, setting)
        self.table = RowBuffer()
        self.table.extend(table)

    def __bool__(self) -> bool:
        return self.table.count > 0


class PoolCuts(Listed):
    """The table's rows are the cuts."""

    def separate(self, out: RowBuffer) -> None:
        table = self.table
        for k in range(table.count):
            level = 0.0
            for e in range(table.start[k], table.start[k + 1]):
                level += table.value[e] * self.z[table.column[e]]
            if level < table.lower[k]:
                for e in range(table.start[k], table.start[k + 1]):
                    out.add(table.column[e], table.value[e])
                out.at_least(table.lower[k])


class ConeCuts(Listed):
    """A row has a cone's two factors and its weighted members; its sides are constant and scale."""

    def separate(self, out: RowBuffer) -> None:
        for k in range(self.table.count):
            self._tangent(out, k)

    def supports(self, out: RowBuffer) -> None:
        self.separate(out)

    def _tangent(self, out: RowBuffer, k: int) -> None:
        table, head = self.table, self.table.start[k]
        norm, root = table.lower[k], sqrt(table.upper[k])
        for e in range(head + 2, table.start[k + 1]):
            norm += table.value[e] * self.z[table.column[e]] * self.z[table.column[e]]
        norm = sqrt(norm)
        if not 1e-100 < norm < INFINITY:
            return
        first, second = table.column[head], table.column[head + 1]
        if first == second:
            out.add(first, root)
        else:
            ratio = _balance(max(self.z[first], 0.0), max(self.z[second], 0.0), norm / root)
            out.add(first, root * ratio / 2)
            out.add(second, root / ratio / 2)
        for e in range(head + 2, table.start[k + 1]):
            out.add(table.column[e], -SHRINK / norm * table.value[e] * self.z[table.column[e]])
        out.at_least(SHRINK / norm * table.lower[k])


def _balance(t: float, u: float, target: float) -> float:
    """The cut touches the cone where both factors have grown alike until they reach it."""
    if t * u >= 1e-8 * target * target:
        ratio = sqrt(divide(u, t))
    else:
        ratio = divide(target, t) if t > target else divide(u, target) if u > target else 1.0
    return clip(ratio, 1 / STEEPEST, STEEPEST)


class SignomialCuts(Listed):
    """A row has a signomial's column with its sign, and then its bases with their exponents."""

    def separate(self, out: RowBuffer) -> None:
        for k in range(self.table.count):
            self._tangent(out, k)

    def supports(self, out: RowBuffer) -> None:
        self.separate(out)

    def _base(self, v: int) -> float:
        return max(self.z[v], OFF_ZERO * min(self.domain.upper(v), 1e3))

    def _tangent(self, out: RowBuffer, k: int) -> None:
        table, head = self.table, self.table.start[k]
        sign, value, degree = table.value[head], 1.0, 0.0
        for e in range(head + 1, table.start[k + 1]):
            value *= pow(self._base(table.column[e]), table.value[e])
        if not 1e-100 < value < INFINITY:
            return
        magnitude = value
        out.add(table.column[head], sign)
        for e in range(head + 1, table.start[k + 1]):
            slope = divide(value * table.value[e], self._base(table.column[e]))
            magnitude += value * fabs(table.value[e]) + fabs(slope) * self.domain.upper(
                table.column[e]
            )
            degree += table.value[e]
            out.add(table.column[e], -sign * slope)
        out.at_least(sign * value * (1 - degree) - PLANE_ERROR * magnitude)


class RatioCuts(Handler):
    """A use has its function's `Lines`, a sign, four columns and three numbers; see `Ratios`."""

    def __init__(self, setting: Any, lines: list[Any], signs: list[int], uses: list[Any]) -> None:
        Handler.__init__(self, setting)
        numbers = np.array(uses, float).reshape(-1, 7)
        self._lines, self._signs = lines, ints(signs)
        self._columns, self._numbers = ints(numbers[:, :4]), doubles(numbers[:, 4:])

    def __bool__(self) -> bool:
        return len(self._lines) > 0

    def separate(self, out: RowBuffer) -> None:
        for k in range(len(self._signs)):
            product, y, argument = (
                self._columns[4 * k + 1],
                self._columns[4 * k + 2],
                self._columns[4 * k + 3],
            )
            lines, slope, offset = self._lines[k], self._numbers[3 * k], self._numbers[3 * k + 1]
            lower, upper = self.domain.lower(argument), self.domain.upper(argument)
            at = slope * divide(self.z[product], self.z[y]) + offset
            at = at if finite(at) else self.z[argument] if finite(self.z[argument]) else 0.0
            a, b = lines.support(self._signs[k], lower, upper, clip(at, lower, upper))
            out.add(self._columns[4 * k], self._signs[k] * self._numbers[3 * k + 2])
            out.add(product, -a * slope)
            out.add(y, error(fabs(a * offset) + fabs(b), 1) - a * offset - b)
            out.at_least(0.0)

    def supports(self, out: RowBuffer) -> None:
        self.separate(out)
