"""The quantities that polynomials are written in: the user's variables, and lifts."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pyomo.core.expr import value

from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Monomial, Polynomial

_NO_BOUND = 1e20  # what solvers take for infinity


@dataclass(eq=False)
class Lift:
    """A new variable that stands for part of an expression.

    A ``sum`` equals ``args[0]``. A ``quotient`` equals ``args[0] / args[1]``, where the
    denominator is one monomial. A ``function`` equals the Pyomo ``node`` applied to ``args``,
    each a constant or one symbol; with no ``args`` it is the node as it stands.
    """

    kind: Literal["sum", "quotient", "function"]
    args: tuple[Polynomial, ...]
    node: Any = None


class Symbols:
    """Numbers variables and lifts as they are met, so a lift follows all that it is made of."""

    def __init__(self) -> None:
        self.items: list[Any] = []
        self.integer: list[bool] = []
        self.binary: set[int] = set()
        self.lifts: dict[int, Lift] = {}
        self.written: dict[Monomial, Monomial] = {}
        self._numbers: dict[Any, int] = {}

    def variable(self, var: Any) -> int:
        """Return the number of a Pyomo variable."""
        number = self._numbers.get(id(var))
        if number is None:
            integer = var.is_integer()
            if not integer and not var.is_continuous():
                raise PPRError(
                    f"The domain of '{var.name}' is neither an interval nor a range of integers. "
                    "Model the choice with binary variables or a Disjunction."
                )
            number = self._add(id(var), var, integer)
            if integer and self.declared(number) == (0, 1):
                self.binary.add(number)
        return number

    def lift(self, lift: Lift) -> int:
        """Return the number of a lift; equal lifts share one."""
        node = lift.node
        operation = None if node is None else node.getname() if lift.args else id(node)
        key = (lift.kind, operation, *map(fingerprint, lift.args))
        if key not in self._numbers:
            integer = lift.kind == "sum" and all(
                isinstance(c, float) and c.is_integer() and all(self.integer[v] for v in monomial)
                for monomial, c in lift.args[0].items()
            )
            self.lifts[self._add(key, lift, integer)] = lift
        return self._numbers[key]

    def _add(self, key: Any, item: Any, integer: bool) -> int:
        self._numbers[key] = len(self.items)
        self.items.append(item)
        self.integer.append(integer)
        return self._numbers[key]

    def declared(self, symbol: int) -> Interval:
        """Return the bounds that the user gave, the domain's included."""
        if symbol in self.lifts:
            return -math.inf, math.inf
        lower, upper = declared_bounds(self.items[symbol])
        if self.integer[symbol]:
            lower = float(math.ceil(lower - 1e-9)) if math.isfinite(lower) else lower
            upper = float(math.floor(upper + 1e-9)) if math.isfinite(upper) else upper
        return lower, upper

    def reach(self, polynomials: Iterable[Polynomial]) -> list[int]:
        """Return, in order, the symbols of the polynomials and all that their lifts are made of."""
        found = set(pending := polynomial.variables_of(polynomials))
        while pending and self.lifts:
            lift = self.lifts.get(pending.pop())
            if lift is not None:
                new = [v for v in polynomial.variables_of(lift.args) if v not in found]
                found.update(new)
                pending += new
        return sorted(found)

    def lifts_in(self, polynomials: Iterable[Polynomial]) -> list[int]:
        """Return the lifts among `reach`."""
        return [s for s in self.reach(polynomials) if s in self.lifts] if self.lifts else []

    def definition(self, symbol: int) -> Polynomial:
        """Return the polynomial that is zero where a sum or a quotient has its value."""
        lift = self.lifts[symbol]
        own: Polynomial = {(symbol,): 1.0}
        if lift.kind == "quotient":
            own = polynomial.multiply(own, lift.args[1])
        return polynomial.canonical(polynomial.add([own, polynomial.scale(lift.args[0], -1.0)]))

    def terms_of(self, polynomials: list[Polynomial]) -> list[Monomial]:
        """Return the distinct products in the polynomials and in their lifts."""
        lifts = [s for s in self.lifts_in(polynomials) if self.lifts[s].kind != "function"]
        everything = [*polynomials, *map(self.definition, lifts)]
        return list({m: None for p in everything for m in p if len(m) > 1})

    def source(self, symbol: int, stand_ins: Mapping[int, Any] | None = None) -> Any:
        """Return the symbol as an expression in the user's variables and any ``stand_ins``."""
        if stand_ins and symbol in stand_ins:
            return stand_ins[symbol]
        lift = self.lifts.get(symbol)
        if lift is None:
            return self.items[symbol]
        args = [as_expression(arg, lambda s: self.source(s, stand_ins)) for arg in lift.args]
        if lift.kind == "function":
            return apply_function(lift, args)
        return args[0] if lift.kind == "sum" else args[0] / args[1]

    def name(self, symbol: int) -> str:
        """Return a short text for messages."""
        text = str(self.source(symbol))
        return text if len(text) <= 120 else f"{text[:80]} ... {text[-30:]}"


def declared_bounds(var: Any) -> Interval:
    """Return a variable's bounds as floats."""
    lower, upper = var.bounds
    return (
        -math.inf if lower is None or lower <= -_NO_BOUND else float(lower),
        math.inf if upper is None or upper >= _NO_BOUND else float(upper),
    )


def apply_function(lift: Lift, args: list[Any]) -> Any:
    """Return a function lift's operation on other arguments."""
    return lift.node.create_node_with_local_data(tuple(args)) if args else lift.node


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
        return float(value(coefficient, exception=False))
    except (TypeError, ValueError, ArithmeticError):
        raise PPRError(
            f"The coefficient '{coefficient}' has no numeric value. "
            "Give its Params and fixed variables values at which it is defined."
        ) from None


def numeric(p: Polynomial) -> Polynomial:
    """Return the polynomial at the current values of its coefficients."""
    return {monomial: number(c) for monomial, c in p.items()}
