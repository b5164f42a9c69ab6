"""Turn options into the terms and the axes of one scope."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from pyomo_ppr.errors import PPRError
from pyomo_ppr.formulations.base import Axis, Term
from pyomo_ppr.formulations.recursive import positions_of
from pyomo_ppr.maths.grid import make_breakpoints
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Array, Monomial
from pyomo_ppr.options import parse
from pyomo_ppr.reading.expressions import ExpressionReader
from pyomo_ppr.reading.symbols import Symbols, numeric
from pyomo_ppr.transformations.by_variable import ByVariable, name_of
from pyomo_ppr.transformations.content import Content
from pyomo_ppr.transformations.options import DEFAULT_PARTITIONS, TERM_CONFIG, for_model

Options = Mapping[str, Any]
Requests = dict[int, list[int | Array]]


class _Registration(NamedTuple):
    name: str
    monomial: Monomial
    options: Options


class _Span(NamedTuple):
    """A registered expression that holds a function or a quotient, and all that it is made of."""

    name: str
    members: set[int]
    options: Options


class Gridder:
    """Applies the options of the call and of the registered terms.

    A variable has one grid in a scope: the union of the grids that its terms ask for.
    Breakpoints must reach a variable's declared bounds, unless the grid ``stretches`` to them.
    """

    def __init__(
        self, reader: ExpressionReader, options: Options, model: Any, stretches: bool
    ) -> None:
        self._symbols, self._options, self._stretches = reader.symbols, options, stretches
        self._travelled: set[int] = set()  # the variables whose grid may be another instance's
        self._registered: dict[int, list[_Registration]] = defaultdict(list)
        self._spans: dict[int, list[_Span]] = defaultdict(list)
        self._first_gathered = len(reader.symbols.items)
        self._key_reader = ExpressionReader(Symbols(), options.get("functions", "keep"))
        self._keyed: dict[int, dict[int, int | Array]] = {}
        self._followed: dict[int, dict[int, int | Array]] = defaultdict(dict)
        parsed: dict[int, Options] = {}
        for node, polynomial in reader.registered.values():
            component = node.parent_component()
            if id(component) not in parsed:
                owner = f"Multilinear '{component.name}'"
                given = parse(TERM_CONFIG, component._term_options, owner)
                parsed[id(component)] = for_model(given, model)
            if own := parsed[id(component)]:
                for monomial in self._symbols.terms_of([polynomial]):
                    self._registered[monomial[0]].append(_Registration(node.name, monomial, own))
                if self._symbols.auxiliaries_in([polynomial]):
                    span = _Span(node.name, set(self._symbols.reach([polynomial])), own)
                    for symbol in span.members:
                        self._spans[symbol].append(span)

    def term(self, monomial: Monomial) -> Term:
        """Return the term with its written order and its grouping."""
        written = self._symbols.written.get(monomial, monomial)
        for name, registered, options in self._registered.get(monomial[0], []):
            if registered == monomial and "grouping" in options:
                if not fits(options["grouping"], monomial):
                    raise PPRError(
                        f"The grouping of Multilinear '{name}' does not fit its term of "
                        f"{len(monomial)} factors. Use each of 0 to {len(monomial) - 1} once."
                    )
                return Term(written, options["grouping"])
        grouping = self._options.get("grouping", "left")
        return Term(written, grouping if fits(grouping, monomial) else "left")

    def requests(self, content: Content) -> Requests:
        """Return what the terms and functions ask of each factor: counts, or points."""
        askers: dict[int, dict[int, Options]] = defaultdict(dict)
        for factors, inside in self._registrations(content):
            for v in dict.fromkeys(factors):
                for own in [r.options for r in inside if v in r.monomial] or [self._options]:
                    askers[v][id(own)] = own
        found = {v: [self._request(v, own) for own in by.values()] for v, by in askers.items()}
        for curve in content.curves:
            if curve.function.corners:
                lower, upper = content.bounds[curve.argument]
                found[curve.argument].append(np.sort([lower, *curve.function.corners, upper]))
        return found

    def _registrations(self, content: Content) -> Iterator[tuple[Monomial, list[_Registration]]]:
        """Yield the factors of each term and function, with the registrations that bear on it."""
        for monomial in content.monomials:
            inside = [r for v in dict.fromkeys(monomial) for r in self._within(v, monomial)]
            if monomial[-1] >= self._first_gathered:
                inside += self._around(monomial, monomial)
            yield monomial, inside
        for curve in content.curves:
            yield (curve.argument,), self._around((curve.symbol,), (curve.argument,))

    def _around(self, term: Monomial, factors: Monomial) -> list[_Registration]:
        """Return the registered expressions that hold a function, or what was gathered into it."""
        if not self._spans:
            return []
        first = self._first_gathered
        parts = [s for s in self._symbols.reach([{term: 1.0}], range(first)) if s < first]
        spans = self._spans.get(parts[0], []) if parts else []
        return [_Registration(s.name, factors, s.options) for s in spans if s.members >= set(parts)]

    def least_intervals(self, symbol: int, span: Interval, requests: list[int | Array]) -> int:
        """Return a count that the axis will reach, without making its breakpoints."""
        most = max((r for r in requests if isinstance(r, int)), default=1)
        width = span[1] - span[0]
        return max(1, min(most, int(width))) if self._symbols.integer[symbol] or not width else most

    def axis(self, symbol: int, column: int, span: Interval, requests: list[int | Array]) -> Axis:
        """Return the axis of a factor."""
        symbols = self._symbols
        # The user cannot be asked to know an auxiliary's range.
        if not (symbol in symbols.auxiliaries or symbol in self._travelled or self._stretches):
            for points in requests:
                if not isinstance(points, int):
                    self._check_reach(symbol, span, points)
        integer = symbols.integer[symbol]
        requests = [
            self.least_intervals(symbol, span, [r]) if isinstance(r, int) else r for r in requests
        ]
        breakpoints = make_breakpoints(span, requests, integer)
        return Axis(column, breakpoints, integer, self._options.get("encoding", "cc"))

    def _check_reach(self, symbol: int, span: Interval, points: Array) -> None:
        """Refuse breakpoints that stop short on a side where the user has declared a bound."""
        lower, upper = span
        misses = zip(
            (points[0] - lower, upper - points[-1]), self._symbols.declared(symbol), strict=True
        )
        slack = 1e-9 * max(abs(lower), abs(upper))
        if any(miss > slack and math.isfinite(end) for miss, end in misses):
            raise PPRError(
                f"The breakpoints of '{self._symbols.name(symbol)}' span [{points[0]:g}, "
                f"{points[-1]:g}], short of its range [{lower:g}, {upper:g}]. Extend them to "
                "both ends, or narrow the variable's bounds."
            )

    def apply_encodings(self, content: Content, axes: Mapping[int, Axis]) -> None:
        """Give the factors of registered terms their own encodings."""
        chosen: dict[int, _Registration] = {}
        registrations = [r for v in axes for r in self._registered.get(v, [])]
        if self._spans:
            registrations += [r for _, inside in self._registrations(content) for r in inside]
        for registration in registrations:
            encoding = registration.options.get("encoding")
            if encoding is None or not all(v in axes for v in registration.monomial):
                continue
            for v in registration.monomial:
                first = chosen.setdefault(v, registration)
                if first.options["encoding"] != encoding:
                    raise PPRError(
                        f"Multilinear '{first.name}' and '{registration.name}' ask for different "
                        f"encodings of '{self._symbols.name(v)}'. Give them the same one."
                    )
                axes[v].encoding = encoding

    def _within(self, first: int, monomial: Monomial) -> list[_Registration]:
        return [
            r
            for r in self._registered.get(first, [])
            if r.monomial == monomial or not Counter(r.monomial) - Counter(monomial)
        ]

    def _request(self, symbol: int, own: Options) -> int | Array:
        known = self._followed[id(own)]
        for inner in self._symbols.reach([{(symbol,): 1.0}], closed=known):
            if inner not in known:
                given = self._given(inner, own)
                known[inner] = self._following(inner, own, known) if given is None else given
        return known[symbol]

    def _given(self, symbol: int, own: Options) -> int | Array | None:
        """Return the setting that names a symbol, or that is for every variable."""
        lifted = symbol in self._symbols.auxiliaries
        for name in ("breakpoints", "partitions"):
            for options in (own, self._options):
                setting = options.get(name)
                if isinstance(setting, ByVariable) and lifted:
                    setting = self._by_expression(setting, symbol)
                elif isinstance(setting, ByVariable):
                    var = self._symbols.items[symbol]
                    if var in setting.travelled:
                        self._travelled.add(symbol)
                    setting = setting.of(var, name)
                elif lifted:
                    continue
                if setting is not None:
                    return setting
        return None if lifted else DEFAULT_PARTITIONS

    def _by_expression(self, settings: ByVariable, symbol: int) -> int | Array | None:
        """Return the setting whose key is equal to an auxiliary; those of equal keys are merged."""
        if id(settings) not in self._keyed:
            keyed = self._keyed[id(settings)] = {}
            for key, setting in settings.keyed.items():
                if key.is_expression_type():
                    old = keyed.setdefault(place := self._place(key), setting)
                    keyed[place] = (
                        max(old, setting) if isinstance(old, int) else np.union1d(old, setting)
                    )
        keyed = self._keyed[id(settings)]
        found = keyed.get(self._place(self._symbols.source(symbol))) if keyed else None
        if found is None and settings.named:
            return settings.named.get(name_of(self._symbols.source(symbol)))
        return found

    def _place(self, expression: Any) -> int:
        return self._key_reader.algebra.symbol_of(self._key_reader.read(expression))

    def _following(
        self, symbol: int, own: Options, known: Mapping[int, int | Array]
    ) -> int | Array:
        """Return the request of an auxiliary, which follows what it is made of."""
        auxiliary = self._symbols.auxiliaries[symbol]
        requests = [known[part] for part in auxiliary.parts]
        equation = auxiliary.equation(symbol)
        affine = equation is not None and all(len(monomial) < 2 for monomial in equation)
        if affine and len(requests) == 1 and not isinstance(requests[0], int):
            line = numeric(auxiliary.polynomials[0])
            return np.sort(line[tuple(auxiliary.parts)] * requests[0] + line.get((), 0.0))
        counts = [r if isinstance(r, int) else max(len(r) - 1, 1) for r in requests]
        uniform = own.get("partitions", self._options.get("partitions"))
        return max(counts, default=uniform if isinstance(uniform, int) else DEFAULT_PARTITIONS)


def fits(grouping: Any, monomial: Monomial) -> bool:
    """Return whether a grouping can be applied to a term."""
    return isinstance(grouping, str) or len(positions_of(grouping)) == len(monomial)
