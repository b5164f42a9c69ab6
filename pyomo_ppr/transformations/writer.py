"""Write one scope's formulation, and the user's rows in terms of it, onto new blocks."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import Block, ConstraintList, Objective, Var, VarList, quicksum
from pyomo.core.base.units_container import units
from pyomo.core.expr.numvalue import as_numeric
from pyomo.core.expr.visitor import replace_expressions

from pyomo_ppr.errors import ScaleError
from pyomo_ppr.formulations.base import CONSTANT_UNIT, THINNEST, Axis, Formulation, Term, eased
from pyomo_ppr.maths import rounding
from pyomo_ppr.maths.intervals import Interval, polynomial_range
from pyomo_ppr.maths.polynomial import Monomial, Polynomial
from pyomo_ppr.reading.expressions import without_units
from pyomo_ppr.reading.implications import Bounds
from pyomo_ppr.reading.scopes import SourceRow
from pyomo_ppr.reading.symbols import Symbols, number, numeric
from pyomo_ppr.reading.walk import variables_in
from pyomo_ppr.transformations.big_m import DisjunctRows
from pyomo_ppr.transformations.blocks import add_constraints, mark_local, write_system
from pyomo_ppr.transformations.content import Content, Curve, pole_error
from pyomo_ppr.transformations.open_terms import is_plain_entry
from pyomo_ppr.transformations.record import Factor, Gathering, Part, Product
from pyomo_ppr.transformations.scaling import roomy_row, row_divisor, row_margin
from pyomo_ppr.transformations.strengthen import Additions

_SMALLEST_OBJECTIVE = 1e-3
_LARGEST_COST = 1e19  # solvers take a cost of 1e20 for infinite
_WIDEST_ROW = 1e7  # a product's range over the least that counts in its row; tolerances are 1e-7
_WIDEST_FACTOR = 1e6  # beyond this, a unit change in it is within the tolerance of its weights
# On a larger column than the first, HiGHS has called a feasible MILP infeasible.
_LARGEST_AUXILIARY, _SCALED_AUXILIARY = 1e7, 1e3
_NARROWEST_AUXILIARY = 1e-5  # ten times a MILP solver's tolerance on a variable
_HARMLESS_RANGE = 10.0  # below this, a solver's tolerance on a product is within ours on its row
_CUT_SLACK = 1e-7  # presolve can round away a point at which several redundant rows are tight
_EQUATION_SLACK = 2e-8  # Gurobi's presolve has refuted an equation that had the slack of a cut
_ROOM_OF_SIDE = 1e-4  # more would show in the bound
_UNSEEN = 1e-10  # an error in a scaled row that is far inside any solver's tolerance


@dataclass
class Plan:
    """What to write for one scope. Axis ``axes[s]`` has the column of its place in ``axes``."""

    content: Content
    terms: list[Term]
    outer_bounds: Bounds  # inferred at the root, for a Disjunct's factors that declare none
    axes: Mapping[int, Axis]
    formulation: Formulation
    restriction: bool
    has_cutoff: bool = False  # and is a relaxation
    inferred: Bounds = field(default_factory=dict)  # under that cutoff, for all the variables
    additions: Additions = field(default_factory=Additions)


class ScopeWriter:
    """Fills ``block``. A Disjunct also gets ``outside``, for what must stand beyond it."""

    def __init__(self, symbols: Symbols, plan: Plan, block: Any) -> None:
        self._symbols, self._plan, self._block = symbols, plan, block
        self._in_disjunct = plan.content.scope.disjunct is not None
        self.outside = Block(concrete=True) if self._in_disjunct else block
        self.objectives: list[tuple[Any, Any]] = []
        self.cautions: list[str] = []
        self.wide_rows: list[str] = []  # those whose numbers span more than solvers hold
        self.added: Counter[str] = Counter()  # the rows of strengthen=True, by kind
        self._cuts: list[Any] = []
        self._inlined: dict[int, Any] = {}
        self._variables: dict[int, Any] = {}
        self._auxiliaries: dict[int, tuple[Any, float]] = {}  # the variable of each, and its unit
        self._products: dict[Monomial, Product] = {}
        self._open: dict[Monomial, tuple[Any, float]] = {}  # likewise, for products with no grid
        self._magnified: set[SourceRow | int] = set()
        self._written: dict[SourceRow | int, Any] = {}

    def write(self, owner: Any) -> Part:
        """Write everything; ``owner`` is the Disjunct that will hold the block, or None."""
        plan, block = self._plan, self._block
        self._add_factor_variables()
        terms = [*plan.terms, *map(Term, plan.additions.monomials)]
        products = plan.formulation.build(terms, plan.axes)
        curves = plan.content.curves
        results = [self._enclose(curve) for curve in curves]
        given = [without_units(self._variables[s]) for s in plan.axes]
        columns = write_system(plan.formulation.system, given, block, self.outside)
        factors = {s: self._factor(s, axis, columns) for s, axis in plan.axes.items()}
        for term, axis in zip(terms, products, strict=True):
            own = [factors[s] for s in term.factors]
            product = Product(own, columns[axis.column], axis.offset, axis.scale)
            self._products[tuple(sorted(term.factors))] = product
        for curve, axis in zip(curves, results, strict=True):
            place = columns[axis.column], axis.offset, axis.scale
            source = self._symbols.source(curve.symbol)
            product = Product([factors[curve.argument]], *place, curve.function, source)
            # Rows use a function that is a factor through its variable. The complement of its
            # number then stands for the enclosure, in the row that ties the two.
            is_factor = curve.symbol in self._auxiliaries
            self._products[~curve.symbol if is_factor else curve.symbol,] = product
        self._add_open_products()
        self._inline_auxiliaries()

        part = Part(plan.content.scope.disjunct, products=list(self._products.values()))
        del part.products[len(plan.terms) : len(terms)]  # only the user's terms are reported
        part.open_terms = self._open_terms()
        if plan.has_cutoff:
            part.columns = self._columns()
            for monomial, product in self._products.items():
                key = (~monomial[0],) if monomial[0] < 0 else monomial
                product.nonconvex = plan.additions.nonconvex.get(key, product.nonconvex)
        self.wide_rows += [
            self._name(s)
            for s, (lower, upper) in plan.content.bounds.items()
            if _WIDEST_FACTOR < upper - lower < math.inf
            if s in plan.axes or s not in self._symbols.auxiliaries
        ]
        self.wide_rows += [
            self._name(s) for s, axis in plan.axes.items() if self._is_sliver(s, axis.span)
        ]
        part.gathered = [self._change(*change) for change in plan.content.changes]
        if auxiliaries := [s for s in self._auxiliaries if s not in plan.content.open.functions]:
            written = add_constraints(
                block, "definitions", [self._definition(s) for s in auxiliaries]
            )
            self._written.update(zip(auxiliaries, written, strict=True))
        constraints = [row for row in plan.content.rows if row.component.ctype is not Objective]
        if constraints:
            relations = [self._relation(r.polynomial, r.lower, r.upper, r) for r in constraints]
            written = add_constraints(block, "constraints", relations)
            pairs = [(row.component, new) for row, new in zip(constraints, written, strict=True)]
            part.more_rows = [p for p in pairs if part.rows.setdefault(*p) is not p[1]]
            self._written.update(zip(constraints, written, strict=True))
        self._add_open_rows()
        self._add_cuts()
        objectives = [row for row in plan.content.rows if row.component.ctype is Objective]
        self.objectives = [(row.component, self._objective(row)) for row in objectives]
        if owner is not None:
            mark_local(block, owner, list(block.component_data_objects(Var, descend_into=False)))
        return part

    def _columns(self) -> dict[Monomial, tuple[Any, float, float]]:
        columns = {m: (p.var, p.offset, p.scale) for m, p in self._products.items() if m[0] >= 0}
        columns.update((m, (var, 0.0, unit)) for m, (var, unit) in self._open.items())
        columns.update(((s,), (var, 0.0, unit)) for s, (var, unit) in self._auxiliaries.items())
        return columns

    def _with_room(self, symbol: int, span: Interval) -> Interval:
        """Return bounds that no solver takes for fixed; the auxiliary's rows hold it to its span.

        HiGHS's presolve fixes a narrower column at one end, which can rule its Disjunct out.
        """
        lower, upper = span
        if self._is_sliver(symbol, span):
            return lower - _NARROWEST_AUXILIARY, upper + _NARROWEST_AUXILIARY
        room = 0.0 if eased(span) == span else _NARROWEST_AUXILIARY * max(1.0, abs(lower))
        return lower - room, upper + room

    def _is_sliver(self, symbol: int, span: Interval) -> bool:
        """Return whether an auxiliary varies by so little that a solver can take it for fixed."""
        lower, upper = span
        varies = upper - lower > THINNEST * max(abs(lower), abs(upper))
        return (
            symbol in self._symbols.auxiliaries and varies and upper - lower < _NARROWEST_AUXILIARY
        )

    def _enclose(self, curve: Curve) -> Axis:
        plan = self._plan
        try:
            axis = plan.axes[curve.argument]
            return plan.formulation.enclose(axis, curve.function, curve.below, curve.above)
        except OverflowError:  # rows bound its value, but no float keeps the argument off the pole
            raise pole_error(self._symbols, curve, plan.content.bounds) from None

    def disjunct_rows(self, owner: Any) -> DisjunctRows:
        """Return what a check of the user's M values needs to know of the written rows."""
        rows = DisjunctRows(self._block, owner, narrowed=False)
        if owner is not None:
            plan, declared = self._plan, self._symbols.declared
            outer = {s: plan.outer_bounds.get(s) or declared(s) for s in plan.axes}
            rows.narrowed = any(plan.content.bounds[s] != outer[s] for s in plan.axes)
            rows.rewritten.update(self._written.values())
            rows.magnified.update(self._written[origin] for origin in self._magnified)
            rows.magnified.update(self._cuts)  # no M of the user's was meant for them
        return rows

    def _add_factor_variables(self) -> None:
        plan, symbols = self._plan, self._symbols
        self._variables = {s: symbols.items[s] for s in plan.axes}
        lifted = {s: plan.content.bounds[s] for s in plan.axes if s in symbols.auxiliaries}
        if not plan.restriction:
            lifted = {s: self._with_room(s, span) for s, span in lifted.items()}
        unit_of = {s: 1.0 if plan.restriction else _unit_of(span) for s, span in lifted.items()}
        scaled = {s: (low / unit_of[s], high / unit_of[s]) for s, (low, high) in lifted.items()}
        for s in plan.content.open.members:
            if s in symbols.auxiliaries and s not in lifted:
                span = self._with_room(s, plan.content.bounds[s])
                unit_of[s], scaled[s] = plan.content.open.column((s,), span)
        self._add_variables(self._block, "lifted", scaled)
        self._auxiliaries = {s: (self._variables[s], unit) for s, unit in unit_of.items()}
        self._variables.update({s: unit * var for s, (var, unit) in self._auxiliaries.items()})
        # Pyomo.GDP needs bounds on whatever a Disjunct holds, and the user's stay as they are.
        self._add_variables(self.outside, "bounded", plan.outer_bounds)
        if plan.outer_bounds:
            copies = [
                self._variables[s] == without_units(symbols.items[s]) for s in plan.outer_bounds
            ]
            add_constraints(self.outside, "copies", copies)

    def _add_variables(self, block: Any, name: str, bounds: Bounds) -> None:
        if bounds:
            var = Var(range(len(bounds)), bounds=dict(enumerate(bounds.values())))
            block.add_component(name, var)
            self._variables.update(zip(bounds, var.values(), strict=True))

    def _factor(self, symbol: int, axis: Axis, columns: list[Any]) -> Factor:
        source = self._symbols.source(symbol)
        var, unit = self._auxiliaries.get(symbol, (source, 1.0))
        factor = Factor(var, source, axis.breakpoints, unit=unit)
        factor.whole = symbol in self._plan.additions.whole
        selector = self._plan.formulation.selectors.get(axis)
        if selector is not None:
            pairs = zip(selector.coefficients.tolist(), selector.columns.tolist(), strict=True)
            factor.selector = [(int(c), columns[column]) for c, column in pairs]
            factor.codes = selector.codes
        return factor

    def _add_open_products(self) -> None:
        terms = self._plan.content.open
        columns = {m: terms.column(m, span) for m, span in terms.products.items()}
        if columns:
            bounds = {k: ends for k, (_, ends) in enumerate(columns.values())}
            self._block.open_products = var = Var(range(len(columns)), bounds=bounds)
            self._open = {m: (var[k], columns[m][0]) for k, m in enumerate(columns)}

    def _column(self, monomial: Monomial) -> tuple[Any, float] | None:
        """Return the variable and the unit of an open product, or of an auxiliary in one."""
        if len(monomial) == 1 and monomial[0] not in self._plan.axes:
            return self._auxiliaries.get(monomial[0])
        return self._open.get(monomial)

    def _open_terms(self) -> list[Product]:
        """Return the terms with no grid, as the record describes them."""
        symbols, content = self._symbols, self._plan.content

        def factor(s: int) -> Factor:
            var, unit = self._auxiliaries.get(s, (symbols.source(s), 1.0))
            return Factor(var, symbols.source(s), np.array(content.bounds[s]), unit=unit)

        found = [
            Product(list(map(factor, m)), var, 0.0, unit) for m, (var, unit) in self._open.items()
        ]
        for s, (function, argument) in content.open.functions.items():
            var, unit = self._auxiliaries[s]
            found.append(Product([factor(argument)], var, 0.0, unit, function, symbols.source(s)))
        return found

    def _add_open_rows(self) -> None:
        large = {
            s for s, (_, unit) in self._auxiliaries.items() if unit > 1 and s in self._plan.axes
        }
        relations = []
        for p, lower, _ in self._plan.content.open.rows:
            pairs, constant = self._linear(p)
            # An auxiliary with a grid comes as its unit times its variable.
            scaled = any(len(m) == 1 and m[0] in large for m in p)
            if not scaled and all(is_plain_entry(c) for c, _ in pairs):
                relations.append((lower - constant, self._sum(pairs, 0.0), None))
        if relations:
            add_constraints(self._block, "open_rows", relations)

    def _add_cuts(self) -> None:
        relations = []
        for kind, (p, lower, upper) in self._plan.additions.rows:
            if (relation := self._relation(p, float(lower), float(upper), None)) is not None:
                relations.append(relation)
                self.added[kind] += 1
        if relations:
            self._cuts = add_constraints(self._block, "cuts", relations)
        linking = (
            rows for rows in self._plan.formulation.system.rows if rows.name == "linking_rows"
        )
        self.added["linking"] += sum(len(rows.starts) - 1 for rows in linking)

    def _change(self, before: Polynomial, after: Polynomial) -> Gathering:
        terms = [(c, [self._symbols.source(s) for s in m]) for m, c in before.items()]
        return Gathering(terms, self._sum(*self._linear(after)))

    def _definition(self, symbol: int) -> Any:
        if symbol in self._symbols.kept:
            return self._variables[symbol] == self._inlined[symbol]
        if (~symbol,) in self._products:
            return self._relation({(symbol,): 1.0, (~symbol,): -1.0}, 0.0, 0.0, symbol)
        return self._relation(self._symbols.definition(symbol), 0.0, 0.0, symbol)

    def _inline_auxiliaries(self) -> None:
        """Write out the kept nodes, and the sums that are no factors, in terms of our variables."""
        symbols, content = self._symbols, self._plan.content
        rows = [row.polynomial for row in content.rows]
        for symbol in symbols.auxiliaries_in(rows, content.closed):
            if symbol in content.closed:
                self._inlined[symbol] = symbols.source(symbol)
            elif symbol in symbols.kept or not self._has_column(symbol):
                args = [
                    self._sum(*self._linear(p)) for p in symbols.auxiliaries[symbol].polynomials
                ]
                self._inlined[symbol] = symbols.operate(symbol, args)

    def _has_column(self, symbol: int) -> bool:
        return symbol in self._variables or (symbol,) in self._products

    def _coefficient(self, c: Any) -> Any:
        if isinstance(c, float) or not self._in_disjunct:
            return c
        # gdp.hull would disaggregate a fixed variable and make the row nonlinear.
        return replace_expressions(c, {id(v): v.value for v in variables_in(c)})

    def _linear(self, p: Polynomial) -> tuple[list[tuple[Any, Any]], Any]:
        """Return the (coefficient, expression) pairs, in the polynomial's order, and the rest."""
        pairs, constant = [], 0.0
        for monomial, symbolic in p.items():
            c = self._coefficient(symbolic)
            if monomial in self._products:
                product = self._products[monomial]
                # A constant product keeps its column, which is 0, so that the row is scaled
                # for the rounding error of its offset.
                scale = product.scale or CONSTANT_UNIT * abs(product.offset)
                pairs.append((c * scale, product.var))
                constant = constant + c * product.offset
            elif column := self._column(monomial):
                pairs.append((c * column[1], column[0]))
            elif not monomial:
                constant = constant + c
            elif monomial[0] in self._variables or monomial[0] not in self._symbols.auxiliaries:
                var = self._variables.get(monomial[0], self._symbols.items[monomial[0]])
                pairs.append((c, without_units(var)))
            else:
                pairs.append((c, self._inlined[monomial[0]]))
        return pairs, constant

    @staticmethod
    def _sum(pairs: Sequence[tuple[Any, Any]], constant: Any, divisor: float = 1.0) -> Any:
        return quicksum((c / divisor) * e for c, e in pairs) + constant / divisor

    def _relation(
        self, p: Polynomial, lower: Any, upper: Any, origin: SourceRow | int | None
    ) -> Any:
        """Return a row, scaled. A cut, which has no ``origin``, is left out if it scales badly."""
        pairs, constant = self._linear(p)
        products, others, steps = [], [], []
        offsets = neglected = 0.0
        for monomial, (c, _) in zip(filter(None, p), pairs, strict=True):
            if monomial in self._products:
                products.append(abs(number(c)))
                offsets += abs(number(p[monomial]) * self._products[monomial].offset)
                neglected += abs(number(p[monomial])) * _neglected(self._products[monomial])
            else:
                others.append((abs(number(c)), max(map(abs, self._span(monomial)))))
                steps.append(abs(number(c)) * self._step(monomial))
        sides = [self._side(side) for side in (lower, upper)]
        if all(side is None for side in sides):
            return self._zero(), 0.0
        level = min((abs(number(s) - number(p.get((), 0.0))) for s in (lower, upper)), default=0)
        divisor = row_divisor(products, others, level)
        largest = max([*products, *(c for c, _ in others)], default=0.0)
        if origin is None:
            sizes = list(filter(None, [*products, *steps]))
            if divisor is None or _is_wide(max(sizes, default=0.0), sizes, harmless=0.0):
                return None
        elif divisor is None and self._plan.has_cutoff:
            self.cautions.append(f"{_scale_error(self._name(origin), largest)} It was left out.")
            return self._zero(), 0.0
        elif divisor is None:
            raise _scale_error(self._name(origin), largest)
        else:
            self._check_width(origin, products, [*steps, level])
            if divisor < 1:
                self._magnified.add(origin)
        room = 0.0
        if self._plan.has_cutoff:  # which can pin a flowsheet to a sliver
            plain = [m for m in filter(None, p) if m not in self._products]
            least = [(c, self._least(m)) for (c, _), m in zip(others, plain, strict=True)]
            divisor, room = roomy_row(products, least, divisor)
            if not others and level > 0:  # as in h·oh = 1e-14, where the ranges dwarf the side
                room = min(room, _ROOM_OF_SIDE * level)
        # Pyomo's SCIP interface moves a constant in the body to one side of a range only.
        may_hide_constant = _holds_variable(constant) or any(
            len(monomial) == 1 and monomial[0] in self._inlined for monomial in p
        )
        moved = 0.0 if _holds_variable(constant) else constant
        body = self._sum(pairs, constant if _holds_variable(constant) else 0.0, divisor)
        if not any(number(c) for c, _ in pairs):
            body = self._zero() + body  # Pyomo judges a row of constants with no tolerance
        margin = 0.0
        if not self._plan.restriction:
            # The offsets are rounded and may cancel, which a finely scaled row would show.
            error = rounding.error(offsets + sum(products), len(products))
            margin = max(row_margin(products, others), error if error > _UNSEEN * divisor else 0.0)
            margin = max(margin + neglected, room)
        if origin is None:
            slack = _EQUATION_SLACK if None not in sides else _CUT_SLACK
            margin = max(margin, slack * max(products, default=0.0))
        low, high = (
            None if side is None else (side - moved + step) / divisor
            for side, step in zip(sides, (-margin, margin), strict=True)
        )
        nested = len(self._plan.content.scope.lineage()) > 2
        sides_left = nested and self._without_slack(body, low, high)
        if sides_left:
            low, high = sides_left
            if low is None and high is None:
                return self._zero(), 0.0
        numbers = isinstance(lower, float) and isinstance(upper, float)
        equation = lower is upper or (numbers and lower == upper)
        if equation and not margin and not sides_left:
            return body, low
        if may_hide_constant and low is not None and high is not None and not self._in_disjunct:
            body = self._level_of(body)  # Pyomo.GDP splits the ranges of a Disjunct itself
        return low, body, high

    def _level_of(self, body: Any) -> Any:
        """Return a new variable that equals an expression."""
        block = self._block
        if block.component("levels") is None:
            block.levels, block.level_rows = VarList(), ConstraintList()
        level = block.levels.add()
        block.level_rows.add(level == body)
        return level

    def _without_slack(self, body: Any, low: Any, high: Any) -> tuple[Any, Any] | None:
        """Return other sides for a nested Disjunct's row, if one of its own can never bind.

        gdp.bigm gives such a side an M of the wrong sign, and counts it once for each Disjunct
        around the row that is off, which cuts off feasible points.
        """
        least, most = compute_bounds_on_expr(body)
        idle_low = low is not None and least is not None and number(low) < least
        idle_high = high is not None and most is not None and number(high) > most
        if not self._plan.restriction:
            least = most = None  # unlike a side at the body's end, none is safe if bounds widen
        elif idle_low and high is not None and number(high) < least:
            least = None  # the row cannot hold, and its sides must not cross
        elif idle_high and low is not None and number(low) > most:
            most = None
        if idle_low or idle_high:
            return least if idle_low else low, most if idle_high else high
        return None

    def _range(self, symbol: int) -> Interval:
        return self._plan.content.bounds.get(symbol) or self._symbols.declared(symbol)

    def _name(self, origin: SourceRow | int) -> str:
        return self._symbols.name(origin) if isinstance(origin, int) else origin.component.name

    def _span(self, monomial: Monomial) -> Interval:
        """Return the range of a variable, or of a term that has no grid, in its own unit."""
        lower, upper = self._plan.content.open.products.get(monomial) or self._range(monomial[0])
        unit = (self._column(monomial) or (None, 1.0))[1]
        return lower / unit, upper / unit

    def _least(self, monomial: Monomial) -> float:
        """Return the least magnitude that such a variable has at the points that matter."""
        inferred = self._plan.inferred.get(monomial[0]) if len(monomial) == 1 else None
        lower, upper = inferred or self._span(monomial)
        return max(lower, -upper, 0.0)

    def _step(self, monomial: Monomial) -> float:
        """Return the change in such a variable that a solver must be able to tell."""
        lower, upper = self._span(monomial)
        whole = all(self._symbols.integer[s] for s in monomial)
        return min(upper - lower, 1.0) if whole else upper - lower

    def _check_width(
        self, origin: SourceRow | int, products: list[float], rest: list[float]
    ) -> None:
        """Note a row in which a solver's tolerance on one product can outweigh another entry."""
        if _is_wide(max(products, default=0.0), [*products, *rest]):
            self.wide_rows.append(self._name(origin))

    def _side(self, side: Any) -> Any:
        """An infinite Param may become finite, so it stays, unless it would become an M value."""
        if math.isinf(number(side)) and (isinstance(side, float) or self._in_disjunct):
            return None
        return self._coefficient(side)

    def _zero(self) -> Any:
        if self._block.component("zero") is None:
            self._block.zero = Var(bounds=(0, 0))
        return self._block.zero

    def _objective(self, row: SourceRow) -> Any:
        pairs, constant = self._linear(row.polynomial)
        largest = max((abs(number(c)) for c, _ in pairs), default=0.0)
        if not largest < _LARGEST_COST:
            raise _scale_error(row.component.name, largest)
        # A cutoff narrows the objective to near its optimum, which may well be zero.
        range_of = self._symbols.declared if self._plan.has_cutoff else self._range
        low, high = polynomial_range(numeric(row.polynomial), range_of)
        size = max(abs(low), abs(high))
        if low < high and size < _SMALLEST_OBJECTIVE:
            self.cautions.append(
                f"The objective '{row.component.name}' is at most {size:.1e} in size, and MILP "
                "solvers ignore differences below about 1e-6, so the bound that one reports can "
                f"be wrong. Multiply the objective by 1e+{round(2 - math.log10(size)):02}, "
                "or use SolverFactory('ppr') or compare, which scale it themselves."
            )
        products, steps = [], []
        for monomial, (c, _) in zip(filter(None, row.polynomial), pairs, strict=True):
            if monomial in self._products:
                products.append(abs(number(c)))
            else:
                steps.append(abs(number(c)) * self._step(monomial))
        self._check_width(row, products, steps)
        expression = as_numeric(self._sum(pairs, constant))  # so that it is known by identity
        own_units = _units_of(row.component.expr)
        return expression if own_units is None else expression * own_units


def _holds_variable(coefficient: Any) -> bool:
    """Return whether a coefficient holds a fixed variable, which the user may free again."""
    return not isinstance(coefficient, float) and coefficient.is_potentially_variable()


def _neglected(product: Product) -> float:
    """Return how far a product can be from its offset, if it was so thin as to be a constant."""
    if product.scale:
        return 0.0
    varies = any(factor.breakpoints[0] < factor.breakpoints[-1] for factor in product.factors)
    return 2 * THINNEST * abs(product.offset) if varies else 0.0


def _unit_of(span: Interval) -> float:
    """Return the power of two in which an auxiliary is counted, so that a solver can hold it."""
    size = max(map(abs, span))
    if not _LARGEST_AUXILIARY < size < math.inf:
        return 1.0
    return 2.0 ** round(math.log2(size / _SCALED_AUXILIARY))


def _is_wide(top: float, sizes: list[float], harmless: float = _HARMLESS_RANGE) -> bool:
    return top > harmless and top > _WIDEST_ROW * min(filter(None, sizes))


def _units_of(expression: Any) -> Any:
    if all(var.get_units() is None for var in variables_in(expression)):
        return None
    try:
        return units.get_units(expression)
    except Exception:  # the user's units are inconsistent, which is no concern of a relaxation
        return None


def _scale_error(name: str, largest: float) -> ScaleError:
    return ScaleError(
        f"The terms of '{name}' range up to {largest:.3g}, beyond what a MILP solver can hold in "
        "one row. Rescale its variables to nearer 1, or narrow their bounds."
    )
