"""The steps of a proof. Each keeps every point of the present case in the box, or raises."""

import math
import operator
from typing import Any

from pyomo_ppr.proof.checker import arithmetic
from pyomo_ppr.proof.checker.arithmetic import INF, ONE, ZERO, Form, Number, combined, finite, minus
from pyomo_ppr.proof.checker.system import Row, System

MOST_DEPTH, MOST_DIGITS, MOST_DEGREE, MOST_ATOMS, WIDEST_TABLE = 10_000, 4_000, 64, 200, 20
MOST_ADDED = 2_000_000  # columns, rows and entries that a proof adds to the model
_TOO_LARGE = 10**MOST_DIGITS
Fact = tuple[Form, Number, Number]  # a form, and the least and the greatest value that it takes


def number(given: Any) -> Number:
    if type(given) not in (float, int) or not abs(given) < _TOO_LARGE:
        raise ValueError(f"a number is not finite, or is past the limit of {MOST_DIGITS} digits")
    return arithmetic.exact(given)


def _index(given: Any, among: list[Any]) -> int:
    if type(given) is not int or not 0 <= given < len(among):
        raise ValueError("there is no such row or column")
    return given


def _sign(given: Any) -> Number:
    if given not in (1, -1):
        raise ValueError("a sign must be 1 or -1")
    return ONE if given == 1 else -ONE


class Rules:
    """Shows that ``objective`` is at least ``claim``. The side 1 is the lower one, -1 the upper."""

    def __init__(self, system: System, objective: int, claim: Number, widening: Number) -> None:
        self.system, self._objective, self._claim, self._room = system, objective, claim, widening
        self.done, self._added = False, 0
        self._cases: list[Any] = []  # yet to come: what to restore, a column, and its range

    def step(self, name: str, *args: Any) -> None:
        rule = getattr(self, f"step_{name}")
        if self.done:
            raise ValueError("the proof has ended already")
        if not self.system.empty or name in ("split", "leaf"):  # anything holds in an empty box
            rule(*args)

    def _column(self, given: Any) -> int:
        return _index(given, self.system.lower)

    def _form(self, entries: Any) -> Form:
        return combined(*[(number(c), {self._column(j): ONE}) for j, c in entries])

    def _product(self, p: int, q: int) -> int:
        return self.system.by_atoms[self.system.atoms_of(p, q)] if p and q else p + q

    def _multiplied(self, a: Form, b: Form) -> Form:
        return combined(*[(a[p], {self._product(p, q): b[q]}) for p in a for q in b])

    def fact_row(self, i: int, by: int = 0) -> Fact:
        """A row, times a column. A row times its own guard holds whatever the guard is."""
        row = self.system.rows[_index(i, self.system.rows)]
        if self._column(by) != row.guard and self.system.lower[row.guard] != 1:
            raise ValueError(f"the guard of row {i} is not known to be 1")
        room = self._room if row.soft else ZERO
        sides = -room, room if row.equal else INF
        form = self._multiplied(row.form, {by: ONE}) if by else row.form
        return form, *(arithmetic.product(sides, self.system.range(by)) if by else sides)

    def fact_bound(self, j: int, side: int, at: float | None = None) -> Fact:
        """A column's bound, or a weaker one that is given."""
        sign, (lower, upper) = _sign(side), self.system.range(self._column(j))
        least = lower if sign > 0 else -upper
        return {j: sign}, least if at is None else min(least, sign * number(at)), INF

    def fact_line(self, j: int, sign: int, slope: float, triples: list[list[float]]) -> Fact:
        """A line under a function or under its negative. Its height is found here."""
        x, rate = self.system.function_of(self._column(j))[1], number(slope)
        points = [[number(float(t)) for t in (p, q, r)] for p, q, r in triples]
        least = self.system.least(j, _sign(sign), rate, self.system.range(x), points)
        return {j: _sign(sign), x: -rate}, min(least, arithmetic.LARGEST), INF

    def fact_square(self, entries: Any) -> Fact:
        return self._multiplied(form := self._form(entries), form), ZERO, INF

    def fact_expansion(self, p: int, q: int) -> Fact:
        """A product equals itself with each factor that is a sum written out."""
        meanings = [(j, self.system.meanings[self._column(j)]) for j in (p, q)]
        forms = [dict(own[1]) if own[0] == "sum" else {j: ONE} for j, own in meanings]
        return minus(self._multiplied(*forms), {self._product(p, q): ONE}), ZERO, ZERO

    def fact_product(self, first: list[Any], second: list[Any]) -> Fact:
        if "product" in (first[0], second[0]):
            raise ValueError("a product of products is past the limit of depth")
        factors = [self.combination([[1, *cited]]) for cited in (first, second)]
        return self._multiplied(*factors), ZERO, INF

    def combination(self, terms: list[list[Any]]) -> Form:
        """Return a form that is not negative: a sum of multiples of facts, less their sides."""
        parts, level = [], ZERO
        for multiplier, name, *args in terms:
            weight, (form, lower, upper) = number(multiplier), getattr(self, f"fact_{name}")(*args)
            if not finite(side := lower if weight > 0 else upper):
                raise ValueError(f"a {name} is used on a side where it has no bound")
            parts.append((weight, form))
            level -= weight * side
        return combined(*parts, (level, {0: ONE}))

    def step_combine(self, terms: list[list[Any]], targets: list[int]) -> None:
        self.conclude(self.combination(terms), targets)

    def conclude(self, form: Form, targets: list[int]) -> None:
        """In a form that is not negative, each term is at least minus the most of the others."""
        system = self.system
        ends = {j: system.upper[j] if c > ZERO else system.lower[j] for j, c in form.items()}
        endless = {j for j, end in ends.items() if not -INF < end < INF}
        most = sum([form[j] * end for j, end in ends.items() if j not in endless], ZERO)
        system.empty = system.empty or (most < 0 and not endless)
        for j in map(self._column, targets):
            if j in form and endless <= {j}:
                end = (ZERO if endless else ends[j]) - most / form[j]
                system.tighten(j, *((end, INF) if form[j] > 0 else (-INF, end)))

    def step_corners(self, terms: list[list[Any]], atoms: list[int], targets: list[int]) -> None:
        """As "combine", but the terms that are multilinear in some atoms peak at one corner."""
        system, form = self.system, self.combination(terms)
        bits = {self._column(a): 1 << k for k, a in enumerate(atoms[:MOST_ATOMS])}
        if len(bits) < len(atoms) or not all(finite(x) for a in bits for x in system.range(a)):
            raise ValueError(f"the atoms repeat, lack bounds, or are over {MOST_ATOMS}")
        inside = [j for j in form if len(bits.keys() & system.atoms[j]) == len(system.atoms[j])]
        part = {sum(bits[a] for a in system.atoms[j]): form.pop(j) for j in inside}  # keyed by bits
        for a, bit in bits.items():  # put lower + width·t for each atom, with t in [0, 1]
            for key in [key for key in part if key & bit]:
                part[key - bit] = part.get(key - bit, ZERO) + part[key] * system.lower[a]
                part[key] *= system.upper[a] - system.lower[a]
            if len(part) > MOST_ADDED:
                raise ValueError("its expansion is past the limit of size")
        unit = max(map(abs, part.values()), default=ZERO) / 2**50 or ONE
        rounded = {key: int(math.ceil(c / unit)) for key, c in part.items() if c}
        self.conclude(minus(form, {0: -unit * _peak(rounded, len(bits))}), targets)

    def step_product(self, p: int, q: int) -> None:
        j = self._product(self._column(p), self._column(q))
        self.system.tighten(j, *arithmetic.product(self.system.range(p), self.system.range(q)))

    def step_factor(self, p: int, q: int) -> None:
        """p is the product divided by q, unless q can change its sign, or both can be 0."""
        result = self.system.range(self._product(self._column(p), self._column(q)))
        low, high = self.system.range(q)
        if not low < 0 < high and not (0 in (low, high) and result[0] <= 0 <= result[1]):
            least = -INF if high == 0 else ONE / high if finite(high) else ZERO
            most = INF if low == 0 else ONE / low if finite(low) else ZERO
            self.system.tighten(p, *arithmetic.product(result, (least, most)))

    def step_image(self, j: int) -> None:
        x = self.system.function_of(self._column(j))[1]
        self.system.tighten(j, *self.system.image(j, self.system.range(x)))

    def step_preimage(self, j: int, side: int, at: float) -> None:
        """Move a bound of the argument, over values where the function misses its own bounds."""
        system, x, end = self.system, self.system.function_of(self._column(j))[1], number(float(at))
        span = (system.lower[x], end) if _sign(side) > 0 else (end, system.upper[x])
        low, high = system.image(j, span) if span[0] <= span[1] else (INF, -INF)
        if low <= high and low <= system.upper[j] and high >= system.lower[j]:
            raise ValueError("the function may be within its bounds there")
        system.tighten(x, *((end, INF) if side > 0 else (-INF, end)))

    def _adding(self, count: int) -> None:
        """What a step adds to the model stays, so no other case may be waiting."""
        self._added += count
        if self._cases or self._added > MOST_ADDED:
            raise ValueError("it adds to the model inside a case, or past the limit of size")

    def step_term(self, p: int, q: int) -> None:
        self._adding(1)
        if len(self.system.atoms_of(self._column(p), self._column(q))) > MOST_DEGREE:
            raise ValueError(f"its degree is past the limit of {MOST_DEGREE}")
        self.system.product(p, q)

    def step_sum(self, entries: Any) -> None:
        self._adding(1 + len(entries))
        self.system.sum(self._form(entries), fresh=True)

    def step_cut(self, entries: Any, split: Any, at_most_0: Any, at_least_1: Any) -> None:
        """Add a row, whose opposite is refuted on both sides of a split of a whole form."""
        self._adding(1 + len(entries))
        cut, whole, rows = self._form(entries), self._form(split), self.system.rows
        if not self.system.is_whole(whole):
            raise ValueError("the form that is split need not be whole")
        for case, terms in (minus({}, whole), at_most_0), (minus(whole, {0: ONE}), at_least_1):
            rows += [Row(minus({}, cut)), Row(case)]
            if not self.system.most(self.combination(terms)) < 0:
                raise ValueError("the cut does not follow")
            del rows[-2:]
        rows.append(Row(cut))

    def step_split(self, j: int, side: int, at: float) -> None:
        """Go on with j >= at, or on the side -1 with j <= at. The rest is the case after that."""
        if len(self._cases) >= MOST_DEPTH:
            raise ValueError(f"the tree is past the limit of depth, {MOST_DEPTH}")
        system, start = self.system, _sign(side) * number(at)
        j = 0 if system.empty else self._column(j)  # which may then never have been added
        stop = math.ceil(start) - ONE if system.whole[j] else start
        first, rest = ((start, INF), (-INF, stop)) if side > 0 else ((-INF, -start), (-stop, INF))
        self._cases.append((system.saved, system.empty, j, rest))
        system.saved = {}
        system.tighten(j, *first)

    def step_leaf(self) -> None:
        system = self.system
        if not system.empty and not system.lower[self._objective] >= self._claim:
            raise ValueError("this case is neither empty nor shown to meet the bound")
        self.done = not self._cases
        if self._cases:
            for j, bounds in system.saved.items():
                system.lower[j], system.upper[j] = bounds
            system.saved, system.empty, j, rest = self._cases.pop()
            system.tighten(j, *rest)


def _peak(part: dict[int, int], count: int) -> int:
    """Return the most of a multilinear polynomial on the unit cube, by dynamic programming."""
    table, first = [part.get(0, 0)], 0  # the best value at each corner of the atoms from first on
    for k in range(count):
        if k - first >= WIDEST_TABLE:
            raise ValueError(f"its table is past the limit of {WIDEST_TABLE} atoms")
        rise = {(key - (1 << k)) >> first: c for key, c in part.items() if key >> k == 1}
        table += list(map(operator.add, table, _corner_values(rise, k - first)))
        later = [key for key in part if key >> k > 1]
        while k < count - 1 and first <= k and not any(key >> first & 1 for key in later):
            table, first = list(map(max, table[::2], table[1::2])), first + 1
    return max(table)


def _corner_values(part: dict[int, int], count: int) -> list[int]:
    if not any(part):
        return [part.get(0, 0)] * (1 << count)
    bit = 1 << (count - 1)
    at_0 = _corner_values({key: c for key, c in part.items() if key < bit}, count - 1)
    rise = _corner_values({key - bit: c for key, c in part.items() if key >= bit}, count - 1)
    return at_0 + list(map(operator.add, at_0, rise))
