"""A model as linear rows over *columns*, and a box that holds the columns' values.

Each column is a real function of the user's variables: a product of *atoms*, or an atom. That is
a variable, a sum of earlier columns, a function of one (0 where it has no value), a test (1 if a
form is at least 0, and else 0) or a choice (1 if some rows hold, and else 0).
"""

import math
from typing import Any, NamedTuple

from pyomo_ppr.proof.checker import arithmetic
from pyomo_ppr.proof.checker.arithmetic import INF, ONE, ZERO, Form, Interval, Number, down, minus
from pyomo_ppr.proof.checker.functions import Function


class Row(NamedTuple):
    """Where the column ``guard`` is 1, the form is at least 0, or ``equal`` to 0."""

    form: Form
    equal: bool = False
    guard: int = 0
    source: Any = None  # the user's component; none for a row that the columns' meaning implies
    soft: bool = False  # whether it is widened in a proof, and has a tolerance at the point


class System:
    def __init__(self) -> None:
        self.meanings: list[tuple[Any, ...]] = [("one",)]
        self.atoms: list[tuple[int, ...]] = [()]
        self.whole, self.lower, self.upper = [True], [ONE], [ONE]
        self.rows: list[Row] = []
        self.needs: dict[int, set[int]] = {}  # the guards under which a function has a value
        self.saved: dict[int, Interval] = {}  # the changed bounds, as they were at the last split
        self.empty = False  # whether the box holds no point
        self.by_atoms: dict[tuple[int, ...], int] = {(): 0}
        self.binary: set[int] = set()
        self._by_meaning: dict[tuple[Any, ...], int] = {}

    def range(self, j: int) -> Interval:
        return self.lower[j], self.upper[j]

    def tighten(self, j: int, lower: Number, upper: Number) -> None:
        self.saved.setdefault(j, self.range(j))
        if lower > self.lower[j]:
            self.lower[j] = down(math.ceil(lower) if self.whole[j] and lower < INF else lower)
        if upper < self.upper[j]:
            self.upper[j] = -down(-(math.floor(upper) if self.whole[j] and upper > -INF else upper))
        self.empty = self.empty or self.lower[j] > self.upper[j] or lower == INF or upper == -INF

    def most(self, form: Form) -> Number:
        """Return the greatest value of a form on the box."""
        return sum((c * (self.upper if c > 0 else self.lower)[j] for j, c in form.items()), ZERO)

    def span(self, form: Form) -> Interval:
        return -self.most({j: -c for j, c in form.items()}), self.most(form)

    def is_whole(self, form: Form) -> bool:
        return all(self.whole[j] and c.denominator == 1 for j, c in form.items())

    def function_of(self, j: int) -> tuple[Function, int]:
        """Return a column's function and its argument. A power and x·log(x) count as functions."""
        atoms = self.atoms[j]
        if len(atoms) > 1 and atoms[0] == atoms[-1]:
            return Function("pow", ONE * len(atoms)), atoms[0]
        kind, *parts = self.meanings[max(atoms, default=0)]
        if kind == "function" and len(atoms) == 1:
            return parts[0], parts[1]
        if kind == "function" and parts[0].name == "log" and atoms[:-1] == self.atoms[parts[1]]:
            return Function("xlogx"), parts[1]
        raise ValueError(f"column {j} is not a function")

    def least(self, j: int, sign: int, slope: Number, span: Interval, triples: Any = ()) -> Number:
        """Return a number at most sign·j - slope·x, where j's argument x is within a span."""
        function, _ = self.function_of(j)
        least = function.least(sign, slope, *span, triples)
        if any(self.lower[g] == 1 for g in self.needs.get(j, ())) or function.has_value(*span):
            return least
        return min(least, arithmetic.product((-slope, -slope), span)[0])

    def image(self, j: int, span: Interval) -> Interval:
        return self.least(j, 1, ZERO, span), -self.least(j, -1, ZERO, span)

    def enclosure(self, j: int) -> Interval:
        """Return the range that a column's meaning gives it, from those of the earlier ones."""
        kind, *parts = self.meanings[j]
        if kind == "product":
            lower, upper = arithmetic.product(self.range(parts[0]), self.range(parts[1]))
            return max(lower, ZERO) if parts[0] == parts[1] else lower, upper
        if kind == "function":
            return self.image(j, self.range(parts[1]))
        if kind == "sum":
            return self.span(dict(parts[0]))
        if kind == "test":
            lower, upper = self.span(dict(parts[0]))
            return ONE if lower >= 0 else ZERO, ONE if upper >= 0 else ZERO
        return parts[:2] if kind == "variable" else (ZERO, ONE)  # type: ignore[return-value]

    def add(self, meaning: tuple[Any, ...], whole: bool, atoms: tuple[int, ...] = ()) -> int:
        j = len(self.meanings)
        self.meanings.append(meaning)
        self.atoms.append(atoms or (j,))
        self.by_atoms[atoms or (j,)] = j
        self.whole.append(whole)
        self.lower.append(-INF)
        self.upper.append(INF)
        if not self.empty:
            self.tighten(j, *self.enclosure(j))
        if whole and not atoms and self.lower[j] >= 0 and self.upper[j] <= 1:
            self.binary.add(j)
        return j

    def atoms_of(self, p: int, q: int) -> tuple[int, ...]:
        """Return the atoms of a product. One that is 0 or 1 equals its own square."""
        new = (a for a in self.atoms[q] if a not in self.binary or a not in self.atoms[p])
        return tuple(sorted((*self.atoms[p], *new)))

    def product(self, p: int, q: int) -> int:
        atoms = self.atoms_of(p, q)
        if atoms not in self.by_atoms:
            self.add(("product", p, q), self.whole[p] and self.whole[q], atoms)
        return self.by_atoms[atoms]

    def sum(self, form: Form, fresh: bool = False) -> int:
        """Return a column that equals a form: unless it must be ``fresh``, a known one."""
        if not fresh and list(form.values()) == [1]:
            return next(iter(form))
        meaning = "sum", tuple(sorted(form.items()))
        if fresh or meaning not in self._by_meaning:
            j = self._by_meaning[meaning] = self.add(meaning, self.is_whole(form))
            self.rows.append(Row({**form, j: -ONE}, True))
        return self._by_meaning[meaning]

    def function(self, function: Function, x: int, guard: int) -> int:
        """Return the column of a function, which must have a value where the guard is 1."""
        meaning = "function", function, x
        if meaning not in self._by_meaning:
            self._by_meaning[meaning] = self.add(meaning, function.name == "floor")
        j = self._by_meaning[meaning]
        if guard not in self.needs.setdefault(j, set()):
            self.needs[j].add(guard)
            shape = function.shape()
            for sign, end in (ONE, shape[0][0]), (-ONE, shape[-1][1]):
                if abs(end) < INF:
                    self.rows.append(Row(minus({x: sign}, {0: sign * end}), False, guard))
            if function.exponent == -1:
                self.rows.append(Row(minus({self.product(x, j): ONE}, {0: ONE}), True, guard))
            if function.name == "floor":
                self.rows += [Row({x: ONE, j: -ONE}), Row(minus({j: ONE, 0: ONE}, {x: ONE}))]
        return j

    def test(self, form: Form) -> int:
        meaning = "test", tuple(sorted(form.items()))
        if meaning not in self._by_meaning:
            j = self._by_meaning[meaning] = self.add(meaning, True)
            fails = minus({0: -ONE} if self.is_whole(form) else {}, form)
            self.rows += [Row(form, False, j), Row(fails, False, self.sum({0: ONE, j: -ONE}))]
        return self._by_meaning[meaning]

    def state(self, form: Form, equal: bool, guard: int, source: Any) -> None:
        """Add one of the user's conditions. One in whole numbers needs no tolerance."""
        self.rows.append(Row(form, equal, guard, source, not self.is_whole(form)))

    def choice(self, conditions: list[tuple[Form, bool]], source: Any) -> int:
        """Return a column that says whether all these forms are at least 0, or equal to it."""
        j = self.add(("choice", len(self.rows), len(self.rows) + len(conditions)), True)
        for form, equal in conditions:
            self.state(form, equal, j, source)
        return j
