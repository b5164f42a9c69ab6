# cython: wraparound=False
"""The loops of the handlers whose rows follow a node's bounds.

Each handler's own file has its mathematics, finds its structure, and hands that over in arrays.
"""

from typing import Any

import cython
import numpy as np

from pyomo_ppr.backends.program import RowBuffer
from pyomo_ppr.maths.floats import doubles, ints, new_doubles
from pyomo_ppr.relaxation.handlers import locks
from pyomo_ppr.relaxation.handlers.base import Handler, Scores

if not cython.compiled:
    from pyomo_ppr.maths.floats import clip, error, finite, up
    from pyomo_ppr.maths.libm import INFINITY, fabs, pow

BELOW, ABOVE = locks.BELOW, locks.ABOVE
NOTICEABLE = 1e-10  # of a value: a point that is off by less gets no cut
SELECTED = 1e-6  # a Disjunct or a switch with a smaller share has no point of its own to speak of


class McCormickRows(Handler):
    """Envelope k is of the term ``pairs[k]``, on its ``sides[k]``. All the ``terms`` are scored."""

    def __init__(self, setting: Any, pairs: Any, sides: Any, terms: Any) -> None:
        Handler.__init__(self, setting)
        table = setting.model.table
        self._pairs, self._sides, self._terms = ints(pairs), ints(sides), ints(terms)
        self._start = ints(np.append(table.starts, len(table.variables)))
        self._factors, self._exponents = ints(table.variables), ints(table.exponents)
        self.units = len(pairs)

    def envelope(self, unit: int, out: RowBuffer) -> None:
        domain, term = self.domain, self._pairs[unit]
        x, y = self._factors[self._start[term]], self._factors[self._start[term] + 1]
        if self._sides[unit] & BELOW:
            self._corner(out, term, 1.0, domain.lower(x), domain.lower(y))
            self._corner(out, term, 1.0, domain.upper(x), domain.upper(y))
        if self._sides[unit] & ABOVE:
            self._corner(out, term, -1.0, domain.lower(x), domain.upper(y))
            self._corner(out, term, -1.0, domain.upper(x), domain.lower(y))

    def _corner(self, out: RowBuffer, term: int, sign: float, a: float, b: float) -> None:
        out.add(self.domain.n + term, sign)
        out.add(self._factors[self._start[term]], -sign * b)
        out.add(self._factors[self._start[term] + 1], -sign * a)
        out.at_least(-sign * a * b)

    def score(self, scores: Scores) -> None:
        for k in range(len(self._terms)):
            term, true = self._terms[k], 1.0
            for e in range(self._start[term], self._start[term + 1]):
                x = self.z[self._factors[e]]
                true *= x if self._exponents[e] == 1 else pow(x, self._exponents[e])
            if scores.weigh(self.domain.n + term, self.z[self.domain.n + term] - true):
                for e in range(self._start[term], self._start[term + 1]):
                    scores.charge(self._factors[e])


class FunctionRows(Handler):
    """``uses`` has a function's `Lines`, an argument, a result, and a sign, or 0 if it needs none.

    The first ``units`` of them get envelopes. ``switches`` and ``ends`` are those of `Switches`.
    """

    def __init__(self, setting: Any, uses: list[Any], units: int, switches: Any, ends: Any) -> None:
        Handler.__init__(self, setting)
        self._lines = [use[0] for use in uses]
        numbers = np.array([use[1:] for use in uses], int).reshape(-1, 3)
        self._arguments, self._results, self._signs = map(ints, numbers.T)
        self._scored = ints(np.unique(numbers[:, 1], return_index=True)[1])
        self._switches, self._ends = ints(switches[numbers[:, 1]]), doubles(ends[numbers[:, 1]])
        self.units = units

    def envelope(self, unit: int, out: RowBuffer) -> None:
        lower, upper = (
            self.domain.lower(self._arguments[unit]),
            self.domain.upper(self._arguments[unit]),
        )
        self._line(out, unit, lower / 2 + upper / 2 if finite(upper - lower) else 0.0, False)

    def _line(self, out: RowBuffer, k: int, at: float, switched: bool) -> None:
        lines, argument, sign = self._lines[k], self._arguments[k], self._signs[k]
        lower, upper = self.domain.lower(argument), self.domain.upper(argument)
        slope, level = lines.support(sign, lower, upper, clip(at, lower, upper))
        out.add(self._results[k], sign)
        out.add(argument, -slope)
        if switched and self._switches[k] >= 0 and level > -INFINITY:
            result = min(sign * self._ends[4 * k], sign * self._ends[4 * k + 1])
            own = min(-slope * self._ends[4 * k + 2], -slope * self._ends[4 * k + 3])
            while_off = result + own - error(fabs(result) + fabs(own), 1)
            if while_off > level:
                out.add(self._switches[k], up(while_off - level, 1))
                level = while_off
        out.at_least(level)

    def separate(self, out: RowBuffer) -> None:
        for k in range(len(self._signs)):
            if self._signs[k] and not self.domain.is_off(self.domain.owner[self._results[k]]):
                lines, x, w = self._lines[k], self.z[self._arguments[k]], self.z[self._results[k]]
                share = 1.0 if self._switches[k] < 0 else self.z[self._switches[k]]
                if SELECTED <= share < 1:
                    rest = self._ends[4 * k + 2]
                    self._line(out, k, rest + (x - rest) / share, True)
                elif not self._signs[k] * (lines.scalar.value(x) - w) <= NOTICEABLE * fabs(w):
                    self._line(out, k, x, True)

    def supports(self, out: RowBuffer) -> None:
        for k in range(len(self._signs)):
            lines, x = self._lines[k], self._arguments[k]
            bent = lines.curvature(self.domain.lower(x), self.domain.upper(x))
            if self._signs[k] and bent == self._signs[k] and finite(self.z[x]):
                self._line(out, k, self.z[x], True)

    def score(self, scores: Scores) -> None:
        for place in range(len(self._scored)):
            k = self._scored[place]
            lines, result = self._lines[k], self._results[k]
            if scores.weigh(
                result, self.z[result] - lines.scalar.value(self.z[self._arguments[k]])
            ):
                scores.charge(self._arguments[k])


class HullRows(Handler):
    """Envelope g has the rows ``first_row[g]`` on, one for each monomial of a group.

    Row r has its entries from ``start[r]`` on: the monomial's column, and then the weights. An
    entry's control value is the product of ``depth`` numbers of a table, at its ``places``. The
    group's ``axes`` fill that table: each is a variable, its degree, an exponent and an offset.
    """

    def take(self, rows: Any, entries: Any, axes: Any, size: int) -> None:
        first_row, start, steps = rows
        self._first_row, self._start, self._steps = ints(first_row), ints(start), ints(steps)
        columns, places = entries
        self._columns, self._places, self._depth = ints(columns), ints(places.T), len(places)
        self._first_axis, self._axes = map(ints, axes)
        self._table, self.units = new_doubles(size, 1.0), len(first_row) - 1

    def envelope(self, unit: int, out: RowBuffer) -> None:
        """Each monomial is measured from its first control point, so a thin box keeps its scale."""
        for k in range(self._first_axis[unit], self._first_axis[unit + 1]):
            self._fill(
                self._axes[4 * k],
                self._axes[4 * k + 1],
                self._axes[4 * k + 2],
                self._axes[4 * k + 3],
            )
        for row in range(self._first_row[unit], self._first_row[unit + 1]):
            first = self._start[row]
            level, largest = self._control_value(first + 1), 0.0
            out.add(self._columns[first], 1.0)
            for e in range(first + 1, self._start[row + 1]):
                value = self._control_value(e)
                largest = max(largest, fabs(value))
                out.add(self._columns[e], level - value)
            doubt = error(largest, self._steps[row])
            out.close(level - doubt, level + doubt)

    def _control_value(self, entry: int) -> float:
        value = 1.0
        for k in range(self._depth * entry, self._depth * (entry + 1)):
            value *= self._table[self._places[k]]
        return value

    def _fill(self, v: int, degree: int, exponent: int, offset: int) -> None:
        """Write the control values of v**exponent, raised to a degree, into the table."""
        lower, upper = self.domain.lower(v), self.domain.upper(v)
        for k in range(exponent + 1):
            self._table[offset + k] = pow(lower, exponent - k) * pow(upper, k)
        for order in range(exponent + 1, degree + 1):
            self._table[offset + order] = self._table[offset + order - 1]
            for k in range(order - 1, 0, -1):
                mixed = k * self._table[offset + k - 1] + (order - k) * self._table[offset + k]
                self._table[offset + k] = mixed / order


class DisjunctionRows(Handler):
    """The envelopes are the bounds of local variables, then the links, then the big-M rows.

    A link ties a source to some of its copies, each of which has an indicator, and may be in the
    hull. A big-M row is written in the sources of its copies. ``kinds`` says of each column whether
    it is global (0), in the hull (1), or left out of the LP (2), and ``roots`` has its source then.
    """

    def take(self, bounds: Any, links: Any, big_m: Any, columns: Any, private: Any) -> None:
        self._bounded, self._bound_signs = map(ints, bounds)
        self._sources, self._link_start, self._copies, self._indicators, self._in_hull = map(
            ints, links
        )
        self._big_m, self._big_m_indicators = RowBuffer(), ints(big_m[1])
        self._big_m.extend(big_m[0])
        self.kinds, self._roots = map(ints, columns)
        self._private, self._private_sources = map(ints, private)
        self.units = len(self._bounded) + len(self._sources) + self._big_m.count

    def envelope(self, unit: int, out: RowBuffer) -> None:
        link = unit - len(self._bounded)
        if link < 0:
            column, sign = self._bounded[unit], self._bound_signs[unit]
            out.add(column, sign)
            out.at_least(self._end(column, sign))
        elif link < len(self._sources):
            self._link(out, link, 1)
            self._link(out, link, -1)
        else:
            self._with_big_m(out, link - len(self._sources))

    def _end(self, column: int, sign: int) -> float:
        """Return the lower bound of sign · column."""
        return self.domain.lower(column) if sign > 0 else -self.domain.upper(column)

    def _link(self, out: RowBuffer, link: int, sign: int) -> None:
        outer = self._end(self._sources[link], sign)
        out.add(self._sources[link], sign)
        for e in range(self._link_start[link], self._link_start[link + 1]):
            own = 0.0 if self._in_hull[e] else self._end(self._copies[e], sign)
            if self._in_hull[e]:
                out.add(self._copies[e], -sign)
            out.add(
                self._indicators[e], 0.0 if self.domain.is_off(self._indicators[e]) else outer - own
            )
        out.at_least(outer)

    def _with_big_m(self, out: RowBuffer, k: int) -> None:
        rows, indicator = self._big_m, self._big_m_indicators[k]
        total = magnitude = 0.0
        for e in range(rows.start[k], rows.start[k + 1]):
            least = fabs(rows.value[e]) * self._end(rows.column[e], 1 if rows.value[e] > 0 else -1)
            total, magnitude = total + least, magnitude + fabs(least)
            out.add(rows.column[e], rows.value[e])
        floor = min(total - error(magnitude, rows.start[k + 1] - rows.start[k]), rows.lower[k])
        floor = rows.lower[k] if self.domain.lower(indicator) > 0.5 else floor
        out.add(indicator, floor - rows.lower[k])
        out.at_least(floor)

    def divide_by_indicators(self) -> None:
        """Give each local column of the point its value within its Disjunct."""
        domain = self.domain
        total = shares = 0.0
        for k in range(len(self._private)):
            copy, source = self._private[k], self._private_sources[k]
            total, shares = total + self.z[copy], shares + self.z[domain.owner[copy]]
            if k + 1 == len(self._private) or self._private_sources[k + 1] != source:
                if shares > SELECTED:
                    self.z[source] = clip(
                        total / shares, domain.lower(source), domain.upper(source)
                    )
                total = shares = 0.0
        for j in range(domain.width):
            if self.kinds[j]:
                share = self.z[domain.owner[j]]
                own = self.z[j] / share if share > SELECTED else 0.0
                own = own if self.kinds[j] == 1 else self.z[self._roots[j]]
                off = domain.is_off(domain.owner[j])
                self.z[j] = 0.0 if off else clip(own, domain.lower(j), domain.upper(j))
