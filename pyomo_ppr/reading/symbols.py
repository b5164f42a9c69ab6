"""The quantities that polynomials are written in: the user's variables, and auxiliaries."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from pyomo.core.expr import NPV_SumExpression

from pyomo_ppr.errors import PPRError
from pyomo_ppr.functions.base import Function
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Monomial, Polynomial
from pyomo_ppr.model.auxiliaries import Auxiliary, Quotient, Sum
from pyomo_ppr.reading.domains import Piece, are_whole, has_gaps, hull_of, pieces_of
from pyomo_ppr.reading.walk import describe, evaluate

MOST_NESTING = (
    1000  # auxiliaries inside auxiliaries; a simulation of several hundred steps stays below it
)

_NO_BOUND = 1e20  # what solvers take for infinity

Operation = Callable[..., Any]  # builds a Pyomo expression from those of an auxiliary's polynomials


@dataclass(frozen=True, eq=False)
class Kept(Auxiliary):
    """A Pyomo ``node`` that stays nonlinear, applied to ``args``: constants or single symbols.

    With no ``args`` it is the node as it stands. ``meaning``, if known, is the same value in
    auxiliaries that bounds can pass through. ``obstacle`` says why the node cannot be relaxed.
    """

    node: Any
    args: tuple[Polynomial, ...] = ()
    meaning: Polynomial | None = None
    obstacle: str = ""

    @property
    def polynomials(self) -> tuple[Polynomial, ...]:
        return self.args

    def rebuilt(self, *args: Any) -> Any:
        """Return the node's operation on other arguments."""
        return self.node.create_node_with_local_data(args) if args else self.node


class Symbols:
    """Numbers variables and auxiliaries as they are met, so each follows all that it is made of."""

    def __init__(self) -> None:
        self.items: list[Any] = []
        self.integer: list[bool] = []
        self.binary: set[int] = set()
        self.auxiliaries: dict[int, Auxiliary] = {}
        self.kept: dict[int, Kept] = {}
        self.partial: set[int] = set()  # auxiliaries that have no value at some points
        self.gapped: dict[int, list[Piece]] = {}  # the values of variables whose domains have gaps
        self.implied: dict[
            int, Interval
        ] = {}  # bounds of auxiliaries that intervals would not find
        self.written: dict[Monomial, Monomial] = {}
        self._numbers: dict[Any, int] = {}
        self._operations: dict[int, Operation] = {}
        self._depths: dict[int, int] = {}
        self._sources: dict[int, Any] = {}

    def variable(self, var: Any) -> int:
        """Return the number of a Pyomo variable."""
        number = self._numbers.get(id(var))
        if number is None:
            pieces = pieces_of(var, declared_bounds(var)) if has_gaps(var) else None
            integer = var.is_integer() if pieces is None else are_whole(pieces)
            number = self._add(id(var), var, integer)
            if pieces is not None:
                self.gapped[number] = pieces
            if integer and self.declared(number) == (0, 1):
                self.binary.add(number)
        return number

    def auxiliary(self, auxiliary: Auxiliary, operation: Operation | None = None) -> int:
        """Return an auxiliary's number, which equal ones share. A function needs ``operation``."""
        curve = auxiliary.curve()
        key = (curve and curve[0], *map(fingerprint, auxiliary.polynomials))
        if key not in self._numbers:
            _check_finite(auxiliary)
            numerator, denominator = auxiliary.fraction()
            plain = curve is None and denominator is None
            symbol = self._add_auxiliary(
                key, auxiliary, plain and self.is_whole(numerator), operation
            )
            if denominator is not None or (curve is not None and not _is_total(curve[0])):
                self.partial.add(symbol)
        return self._numbers[key]

    def keep(self, auxiliary: Kept) -> int:
        """Return the number of a node that stays as it is; equal ones share one."""
        name = auxiliary.node.getname() if auxiliary.args else id(auxiliary.node)
        key = (Kept, name, auxiliary.obstacle, *map(fingerprint, auxiliary.args))
        if key not in self._numbers:
            symbol = self._add_auxiliary(key, auxiliary, False, auxiliary.rebuilt)
            self.kept[symbol] = auxiliary
            self.partial.add(symbol)
        return self._numbers[key]

    def mark_binary(self, symbol: int) -> None:
        """Note that an auxiliary is always 0 or 1."""
        self.integer[symbol], self.implied[symbol] = True, (0.0, 1.0)
        self.binary.add(symbol)

    def is_whole(self, p: Polynomial) -> bool:
        """Return whether a polynomial takes only whole values."""
        return all(
            isinstance(c, float) and c.is_integer() and all(self.integer[v] for v in monomial)
            for monomial, c in p.items()
        )

    def _add_auxiliary(
        self, key: Hashable, auxiliary: Auxiliary, integer: bool, operation: Operation | None
    ) -> int:
        parts = auxiliary.parts
        depth = 1 + max((self._depths.get(part, 0) for part in parts), default=0)
        # Each level of a nest is a function or a quotient, and the sum that goes into it.
        if depth > 2 * MOST_NESTING:
            raise PPRError(
                f"It nests quotients, powers and functions more than {MOST_NESTING:,} deep. "
                "Give some of the inner expressions variables of their own."
            )
        symbol = self._add(key, auxiliary, integer)
        self.auxiliaries[symbol], self._depths[symbol] = auxiliary, depth
        if operation is not None:
            self._operations[symbol] = operation
        if not self.partial.isdisjoint(parts):
            self.partial.add(symbol)
        return symbol

    def _add(self, key: Hashable, item: Any, integer: bool) -> int:
        self._numbers[key] = len(self.items)
        self.items.append(item)
        self.integer.append(integer)
        return self._numbers[key]

    def declared(self, symbol: int) -> Interval:
        """Return the user's bounds, the domain's included, or an auxiliary's implied ones."""
        if symbol in self.auxiliaries:
            return self.implied.get(symbol, (-math.inf, math.inf))
        if symbol in self.gapped:
            return hull_of(self.gapped[symbol])
        lower, upper = declared_bounds(self.items[symbol])
        if self.integer[symbol]:
            lower = float(math.ceil(lower - 1e-9)) if math.isfinite(lower) else lower
            upper = float(math.floor(upper + 1e-9)) if math.isfinite(upper) else upper
        return lower, upper

    def reach(
        self, polynomials: Iterable[Polynomial], closed: Collection[int] = (), deep: bool = False
    ) -> list[int]:
        """Return, in order, the symbols of the polynomials and all that those are made of.

        The ``closed`` auxiliaries are not opened. With ``deep``, the meanings of kept nodes count
        too.
        """
        found = set(pending := polynomial.variables_of(polynomials))
        while pending and self.auxiliaries:
            symbol = pending.pop()
            if symbol in self.auxiliaries and symbol not in closed:
                parts = self.auxiliaries[symbol].parts
                if deep and symbol in self.kept:
                    parts = parts + polynomial.variables_of([self.kept[symbol].meaning or {}])
                new = [v for v in parts if v not in found]
                found.update(new)
                pending += new
        return sorted(found)

    def auxiliaries_in(
        self, polynomials: Iterable[Polynomial], closed: Collection[int] = ()
    ) -> list[int]:
        """Return the auxiliaries among `reach`."""
        return (
            [s for s in self.reach(polynomials, closed) if s in self.auxiliaries]
            if self.auxiliaries
            else []
        )

    def definition(self, symbol: int) -> Polynomial:
        """Return the polynomial that is zero where a sum or a quotient has its value."""
        equation = self.auxiliaries[symbol].equation(symbol)
        assert equation is not None
        return equation

    def terms_of(
        self, polynomials: list[Polynomial], closed: Collection[int] = ()
    ) -> list[Monomial]:
        """Return the distinct products in the polynomials and in their auxiliaries."""
        equations = [
            self.auxiliaries[s].equation(s) for s in self.auxiliaries_in(polynomials, closed)
        ]
        everything = [*polynomials, *filter(None, equations)]
        return list({m: None for p in everything for m in p if len(m) > 1})

    def source(self, symbol: int) -> Any:
        """Return the symbol as an expression in the user's variables."""
        if symbol not in self.auxiliaries:
            return self.items[symbol]
        for inner in self.auxiliaries_in([{(symbol,): 1.0}], closed=self._sources):
            if inner not in self._sources:
                args = [
                    as_expression(p, self._known_source)
                    for p in self.auxiliaries[inner].polynomials
                ]
                source = self.operate(inner, args)
                # Terms can cancel to a plain number, which could not serve as a key of a grid.
                is_number = isinstance(source, int | float)
                self._sources[inner] = NPV_SumExpression([source]) if is_number else source
        return self._sources[symbol]

    def _known_source(self, symbol: int) -> Any:
        return self._sources.get(symbol, self.items[symbol])

    def operate(self, symbol: int, args: list[Any]) -> Any:
        """Return an auxiliary as a Pyomo expression, given one for each of its polynomials."""
        if symbol in self._operations:
            # Pyomo would evaluate a function of a plain number at once, and it may have no value.
            held = (NPV_SumExpression([a]) if isinstance(a, int | float) else a for a in args)
            return self._operations[symbol](*held)
        return args[0] if len(args) == 1 else args[0] / args[1]

    def name(self, symbol: int) -> str:
        """Return a short text for messages."""
        return describe(self.source(symbol))


def numeric_auxiliary(auxiliary: Auxiliary) -> Auxiliary:
    """Return a sum, a quotient or a function at the current values of its coefficients."""
    if auxiliary.curve() is not None:
        return auxiliary
    numerator, denominator = auxiliary.fraction()
    if denominator is None:
        return Sum(numeric(numerator))
    return Quotient(numeric(numerator), denominator)


def _check_finite(auxiliary: Auxiliary) -> None:
    if not all(math.isfinite(c) for p in auxiliary.polynomials for c in numeric(p).values()):
        raise PPRError("It holds a number that is infinite or NaN. Correct its data.")


def _is_total(function: Function) -> bool:
    """Return whether a function has a value everywhere."""
    return tuple(function.domain) == (-math.inf, math.inf) and not len(function.undefined)


def declared_bounds(var: Any) -> Interval:
    """Return a variable's bounds as floats."""
    try:
        lower, upper = (None if end is None else float(end) for end in var.bounds)
    except (ValueError, TypeError, ArithmeticError):
        pieces_of(var)  # which names a domain that is at fault
        raise PPRError(
            f"A bound of '{var.name}' is NaN, is infinite on the wrong side, or has no value. "
            "Correct its data; None means no bound."
        ) from None
    return (
        -math.inf if lower is None or lower <= -_NO_BOUND else lower,
        math.inf if upper is None or upper >= _NO_BOUND else upper,
    )


def as_expression(p: Polynomial, expression_of: Callable[[int], Any]) -> Any:
    """Return the polynomial as a Pyomo expression."""
    return sum(math.prod(map(expression_of, monomial), start=c) for monomial, c in p.items())


def fingerprint(p: Polynomial) -> tuple[Any, ...]:
    """Return a key that equal polynomials share."""
    return tuple(sorted((m, c if isinstance(c, float) else str(c)) for m, c in p.items()))


def number(coefficient: Any) -> float:
    """Return the current value of a coefficient."""
    if isinstance(coefficient, float):
        return coefficient
    try:
        return float(evaluate(coefficient))
    except (TypeError, ValueError, ArithmeticError):
        raise PPRError(
            f"The coefficient '{describe(coefficient)}' has no numeric value. "
            "Give its Params and fixed variables values at which it is defined."
        ) from None


def numeric(p: Polynomial) -> Polynomial:
    """Return the polynomial at the current values of its coefficients."""
    return {monomial: number(c) for monomial, c in p.items()}
