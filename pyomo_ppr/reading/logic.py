"""Write formulas as linear rows on binary variables."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.intervals import polynomial_range
from pyomo_ppr.maths.polynomial import Array, Polynomial, Row
from pyomo_ppr.model.auxiliaries import Sum
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.reading.disjunctions import Builder
from pyomo_ppr.reading.propositions import Comparison, Formula, Gate

_MOST_CLAUSES = 16  # an OR of ANDs is multiplied out up to this size, and then gets auxiliaries
_MOST_DEPTH = 3  # gates nested deeper get auxiliaries, so that shared ones are written once
_LARGEST_M = 1e4  # a comparison with a wider range gets a disjunction, which needs no M


class Literal(NamedTuple):
    """A binary variable of the model, or its complement."""

    variable: int
    positive: bool = True

    def __invert__(self) -> Literal:
        return Literal(self.variable, not self.positive)

    def times(self, factor: float) -> Polynomial:
        """Return the polynomial that is ``factor`` where the literal is true, and else 0."""
        if self.positive:
            return {(self.variable,): factor}
        return {(): factor, (self.variable,): -factor}

    def at(self, x: Array) -> float:
        """Return the value at a point."""
        return x[self.variable] if self.positive else 1 - x[self.variable]


class LogicWriter:
    """Each auxiliary binary is equivalent to its formula, so it adds no solutions."""

    def __init__(self, builder: Builder, counted: Mapping[int, Formula], clock: Clock) -> None:
        self._builder, self._counted, self._clock = builder, counted, clock
        self._literals: dict[Gate | Comparison | int, Literal] = {}
        self._places: dict[tuple[object, ...], int] = {}

    def require(self, formula: Formula, indicator: int) -> None:
        """Make a formula hold under an indicator."""
        self._places = {}
        self._write(formula, [] if indicator == GLOBAL else [Literal(indicator, False)], 0)

    def _write(self, formula: Formula, unless: list[Literal], depth: int) -> None:
        """Write that the formula holds, or one of the literals ``unless``."""
        self._clock.check()
        gate = formula.gate()
        if isinstance(formula.node, Comparison) and self._compare(formula, unless):
            return
        if gate is None or depth > _MOST_DEPTH or formula.node in self._literals:
            self._at_least(1, [self._literal(formula)], unless)
        elif gate.least <= 0:
            return
        elif gate.least == len(gate.inputs):
            for entry in _flattened(gate, conjunction=True):
                self._write(entry, unless, depth + 1)
        elif gate.least == 1:
            self._either(_flattened(gate, conjunction=False), unless, depth)
        else:
            self._at_least(gate.least, [self._literal(entry) for entry in gate.inputs], unless)

    def _either(self, options: list[Formula], unless: list[Literal], depth: int) -> None:
        """Write an OR. Its largest option is written out, under the others as literals."""
        plain = [self._literal(entry) for entry in options if isinstance(entry.node, int)]
        rest = sorted((entry for entry in options if not isinstance(entry.node, int)), key=_size)
        if not rest:
            self._at_least(1, plain, unless)
            return
        cases = [unless + plain]
        for place, option in enumerate(rest[:-1]):
            terms = self._plain_conjunction(option)
            later = math.prod(map(_size, rest[place + 1 : place + 1 + _MOST_CLAUSES]))
            if terms is None or len(cases) * len(terms) * later > _MOST_CLAUSES:
                literal = self._literal(option)
                for case in cases:
                    case.append(literal)
            else:
                cases = [[*case, term] for case in cases for term in terms]
        for case in cases:
            self._write(rest[-1], case, depth + 1)

    def _plain_conjunction(self, formula: Formula) -> list[Literal] | None:
        gate = formula.gate()
        if gate is None or gate.least != len(gate.inputs):
            return None
        if not all(isinstance(entry.node, int) for entry in gate.inputs):
            return None
        return [self._literal(entry) for entry in gate.inputs]

    def _at_least(self, least: int, literals: Sequence[Literal], unless: Sequence[Literal]) -> None:
        if least == 1:
            distinct = dict.fromkeys([*literals, *unless])
            if not any(~literal in distinct for literal in distinct):
                self._row([literal.times(1.0) for literal in distinct], 1.0)
            return
        parts = [literal.times(1.0) for literal in literals]
        self._row(parts + [literal.times(float(least)) for literal in unless], float(least))

    def _row(self, parts: list[Polynomial], lower: float) -> None:
        """Add ``sum(parts) >= lower``. Two rows that differ only in their sides become one."""
        p = polynomial.canonical(polynomial.add(parts))
        lower, upper = lower - p.pop((), 0.0), math.inf
        if not p:
            if lower > 0:
                self._builder.forbid(GLOBAL)
            return
        if p[min(p)] < 0:
            p, lower, upper = polynomial.scale(p, -1.0), -math.inf, 0.0 - lower
        rows = self._builder.rows
        place = self._places.setdefault(tuple(sorted(p.items())), len(rows))
        if place == len(rows):
            rows.append(Row(p, lower, upper))
        elif max(lower, rows[place].lower) <= min(upper, rows[place].upper):
            rows[place] = Row(p, max(lower, rows[place].lower), min(upper, rows[place].upper))
        else:
            self._builder.forbid(GLOBAL)

    def _compare(self, formula: Formula, unless: Sequence[Literal]) -> bool:
        """Write a comparison as one row, and return whether a modest M allowed that."""
        assert isinstance(formula.node, Comparison)
        for entry in self._inputs(formula.node):
            self._literal(entry)
        p = self._builder.polynomial(_side(formula.node, formula.positive))
        least = polynomial_range(p, self._builder.bounds.__getitem__)[0]
        if unless and least < -_LARGEST_M:
            return False
        if least < 0:
            self._row([p, *(literal.times(float(math.ceil(-least))) for literal in unless)], 0.0)
        return True

    def _inputs(self, node: Gate | Comparison | int) -> list[Formula]:
        if isinstance(node, Gate):
            return node.inputs
        if isinstance(node, int):
            return [self._counted[node]] if node in self._counted else []
        reached = self._builder.symbols.reach([node.polynomial])
        return [Formula(symbol) for symbol in reached if symbol in self._counted]

    def _literal(self, formula: Formula) -> Literal:
        """Return a literal that is equivalent to the formula."""
        known, pending = self._literals, [formula.node]
        while formula.node not in known:
            self._clock.check()
            node = pending[-1]
            missing = [entry.node for entry in self._inputs(node) if entry.node not in known]
            if missing:
                pending += missing
            elif pending.pop() not in known:
                known[node] = self._define(node)
        return known[formula.node] if formula.positive else ~known[formula.node]

    def _define(self, node: Gate | Comparison | int) -> Literal:
        builder = self._builder
        if isinstance(node, Comparison):
            level = Sum(builder.polynomial(node.polynomial))
            holds = builder.new_binary(lambda x: _truth(level.value(x)))
            fails = builder.new_binary(lambda x: 1 - x[holds])
            builder.add_disjunction([holds, fails], True, GLOBAL)
            for indicator in (holds, fails):
                p = builder.polynomial(_side(node, indicator == holds), indicator)
                builder.rows.append(Row(p, 0.0, math.inf))
            return Literal(holds)
        inputs = [self._literal(entry) for entry in self._inputs(node)]
        least = node.least if isinstance(node, Gate) else 1

        def rule(x: Array) -> float:
            return _truth(sum(literal.at(x) for literal in inputs) - least)

        if isinstance(node, Gate):
            result = Literal(builder.new_binary(rule))
        else:
            result = Literal(builder.binary(node))
            if not inputs:
                return result
            builder.rules.append((result.variable, rule))
        self._implied(result, least, inputs)
        self._implied(~result, len(inputs) - least + 1, [~literal for literal in inputs])
        return result

    def _implied(self, cause: Literal, least: int, literals: list[Literal]) -> None:
        if least == len(literals):
            for literal in literals:
                self._at_least(1, [literal], [~cause])
        else:
            self._at_least(least, literals, [~cause])


def _flattened(gate: Gate, conjunction: bool) -> list[Formula]:
    """Return the inputs of an AND or an OR, with those of the same kind opened."""
    found: list[Formula] = []
    seen: set[Formula] = set()
    pending = gate.inputs[::-1]
    while pending:
        entry = pending.pop()
        if entry not in seen:
            seen.add(entry)
            inner = entry.gate()
            if inner is not None and inner.least == (len(inner.inputs) if conjunction else 1):
                pending += inner.inputs[::-1]
            else:
                found.append(entry)
    return found


def _size(formula: Formula) -> int:
    return len(formula.node.inputs) if isinstance(formula.node, Gate) else 1


def _side(node: Comparison, holds: bool) -> Polynomial:
    """Return the polynomial that is not negative where a comparison holds, or where it fails."""
    p = node.polynomial
    return p if holds else polynomial.add([polynomial.scale(p, -1.0), {(): -1.0}])


def _truth(surplus: float) -> float:
    return surplus if math.isnan(surplus) else float(surplus > -0.5)
