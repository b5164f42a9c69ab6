"""Assemble a `Model`, in which each Disjunct has its own copies and auxiliaries."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.intervals import Interval, uncrossed
from pyomo_ppr.maths.polynomial import Array, Polynomial, Row
from pyomo_ppr.model.auxiliaries import Auxiliary, Copy
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL, Disjunction
from pyomo_ppr.model.model import Model
from pyomo_ppr.reading.symbols import Symbols, numeric_auxiliary

Rule = Callable[[Array], float]


class Builder:
    """Turns *symbols*, which the expression reader numbers, into the *variables* of a `Model`.

    A symbol becomes one variable for each Disjunct that uses it. ``origin`` gives each variable's
    symbol, or None for a binary made here. ``rules`` give, in order, the value of each such binary
    from the rest of a point; NaN stands for unknown.
    """

    def __init__(self, symbols: Symbols, clock: Clock) -> None:
        self.symbols, self._clock = symbols, clock
        self.empty = False
        self.origin: list[int | None] = []
        self.rules: list[tuple[int, Rule]] = []
        self.rows: list[Row] = []
        self.bounds: list[Interval] = []
        self.numbers: dict[int, dict[int, int]] = {GLOBAL: {}}  # by indicator, then by symbol
        self._integer: list[bool] = []
        self._owner: list[int] = []
        self._auxiliaries: dict[int, Auxiliary] = {}
        self._disjunctions: list[Disjunction] = []
        self._parent: dict[int, int] = {}

    def model(self, objective: Polynomial) -> Model:
        """Return what was built, with an objective in variables."""
        return Model(
            Box.of(self.bounds),
            np.array(self._integer, bool),
            self.rows,
            objective,
            self._auxiliaries,
            self._disjunctions,
            np.array(self._owner, int),
        )

    def variable(self, symbol: int, indicator: int = GLOBAL) -> int:
        """Return the variable that stands for a symbol under an indicator."""
        numbers, auxiliaries = self.numbers[indicator], self.symbols.auxiliaries
        pending = [] if symbol in numbers else [symbol]
        while pending:
            self._clock.check()
            last = pending[-1]
            missing = (
                [s for s in auxiliaries[last].parts if s not in numbers]
                if last in auxiliaries
                else []
            )
            if missing:
                pending += missing
            elif pending.pop() not in numbers:
                numbers[last] = self._introduce(last, indicator)
        return numbers[symbol]

    def _introduce(self, symbol: int, indicator: int) -> int:
        auxiliary: Auxiliary | None = self.symbols.auxiliaries.get(symbol)
        if auxiliary is not None:
            auxiliary = numeric_auxiliary(auxiliary).renamed(self.numbers[indicator].__getitem__)
        elif indicator != GLOBAL:
            auxiliary = Copy(self.variable(symbol, self._parent[indicator]))
        if auxiliary is not None:
            self._auxiliaries[len(self.origin)] = auxiliary
        bounds = uncrossed(self.symbols.declared(symbol))
        return self._add(symbol, bounds, self.symbols.integer[symbol], indicator)

    def _add(self, symbol: int | None, bounds: Interval, integer: bool, indicator: int) -> int:
        self.origin.append(symbol)
        self.bounds.append(bounds)
        self._integer.append(integer)
        self._owner.append(indicator)
        return len(self.origin) - 1

    def binary(self, symbol: int) -> int:
        """Return the global variable of a symbol that stands for a truth, whatever its domain."""
        number = self.variable(symbol)
        lower, upper = self.bounds[number]
        self.bounds[number] = float(lower > 0), float(upper >= 1)
        self._integer[number] = True
        return number

    def new_binary(self, rule: Rule, lower: float = 0.0) -> int:
        """Return a new global binary variable."""
        return self.new_variable(rule, (lower, 1.0), True)

    def new_variable(self, rule: Rule, bounds: Interval, integer: bool) -> int:
        """Return a new global variable."""
        number = self._add(None, bounds, integer, GLOBAL)
        self.rules.append((number, rule))
        return number

    def polynomial(self, p: Polynomial, indicator: int = GLOBAL) -> Polynomial:
        """Return a polynomial of symbols in the variables under an indicator.

        A term with the coefficient 0 is dropped, but its auxiliaries stay, since they must be
        defined.
        """
        result = polynomial.renamed(p, partial(self.variable, indicator=indicator))
        return result if all(result.values()) else {m: c for m, c in result.items() if c}

    def forbid(self, indicator: int) -> None:
        """State that a Disjunct, or the whole model, cannot hold."""
        if indicator == GLOBAL:
            self.empty = True
            self.rows.append(Row({}, 1.0, math.inf))
        else:
            self.rows.append(Row({(indicator,): 1.0}, -math.inf, 0.0))

    def add_disjunction(self, indicators: Sequence[int], exclusive: bool, parent: int) -> None:
        """Add a disjunction, after which rows can be written under its indicators."""
        if not indicators:
            self.forbid(parent)
            return
        self._disjunctions.append(Disjunction(tuple(indicators), exclusive, parent))
        for indicator in indicators:
            self._parent[indicator], self.numbers[indicator] = parent, {}

    def indicator(self, symbol: int | None, parent: int, shared: bool) -> int:
        """Return a Disjunct's indicator, from its ``indicator_var``'s symbol, or None for True.

        An indicator is 0 while its ``parent`` is, but a nested ``indicator_var`` is then free. So
        one that is ``shared`` with any other row gets a new binary, equal to it AND the parent.
        """
        if symbol is None:
            if parent == GLOBAL:
                return self.new_binary(lambda x: 1.0, lower=1.0)
            indicator = self.new_binary(lambda x: x[parent])
            self.rows.append(Row({(indicator,): 1.0, (parent,): -1.0}, 0.0, 0.0))
            return indicator
        own = self.binary(symbol)
        if parent == GLOBAL:
            return own

        def both(x: Array) -> float:
            return 0.0 if 0 in (x[own], x[parent]) else x[own] * x[parent]

        if not shared and self.bounds[own] == (0, 1):
            self.rules.append((own, both))
            return own
        indicator = self.new_binary(both)
        self.rows.append(Row({(indicator,): 1.0, (own,): -1.0}, -math.inf, 0.0))
        self.rows.append(Row({(indicator,): 1.0, (own,): -1.0, (parent,): -1.0}, -1.0, math.inf))
        return indicator
