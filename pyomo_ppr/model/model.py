"""The model that the solver and the bound inference work on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_ppr.maths.floats import COMPILED
from pyomo_ppr.maths.polynomial import Array, Monomial, Polynomial, Row, variables_of
from pyomo_ppr.model.auxiliaries import Auxiliary
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.disjunctions import GLOBAL, Copies, Disjunction
from pyomo_ppr.model.evaluator import Evaluator
from pyomo_ppr.model.terms import PolynomialTable, TermTable

if TYPE_CHECKING:
    from pyomo_ppr.functions.base import Function


class Curves(NamedTuple):
    """The uses of one function: ``z[results] = function(z[arguments])``."""

    function: Function
    arguments: Array
    results: Array


class _Lifted(NamedTuple):
    column: dict[Monomial, int]
    cost: Array
    constant: float
    matrix: sparse.csr_matrix
    row_lower: Array
    row_upper: Array


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise ``objective`` over the points of ``box`` that satisfy ``rows``.

    Rows are polynomials with sorted monomials and finite numbers, over ``n`` variables. A variable
    in ``auxiliaries`` must equal its auxiliary, which must be defined there. ``auxiliaries`` lists
    each auxiliary after those that it is made of; their numbers may be in any order. The equations
    of the auxiliaries and of the ``disjunctions`` are added here, so ``rows`` leaves them out.

    **Disjuncts.** ``owner`` gives each variable's indicator, or `GLOBAL`; it may be left out if
    there is no disjunction. A variable with an indicator is *local*. It is always an auxiliary: a
    `Copy` of a variable of the scope directly around its Disjunct, or an auxiliary of that
    Disjunct's own local variables. A Disjunct's rows hold its local variables and no others, so a
    row has one owner too; a constant row that fails is written as its indicator <= 0. A local
    variable's bounds, domain and rows bind only while its indicator is 1. Indicators and the
    objective are global.

    **Units.** ``units`` may give a typical size for each variable, NaN where none is known.

    **Priorities.** ``priorities`` may rank the variables for branching: the highest goes first.

    **Arrays.** The *lifted* point ``z`` is the variables, then each of the distinct `terms`
    (monomials of degree 2 or more). In it the model is ``min cost @ z + constant`` over
    ``row_lower <= matrix @ z <= row_upper``, with ``rows`` first and the equations after them.
    """

    box: Box
    integer: Array
    rows: Sequence[Row]
    objective: Polynomial = field(default_factory=dict)
    auxiliaries: Mapping[int, Auxiliary] = field(default_factory=dict)
    disjunctions: Sequence[Disjunction] = ()
    owner: Array = field(default_factory=lambda: np.zeros(0, int))
    units: Array | None = None
    priorities: Array | None = None

    def __post_init__(self) -> None:
        if not len(self.owner):
            object.__setattr__(self, "owner", np.full(self.n, GLOBAL))

    def __getstate__(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "lifts" in state:  # the field's name in pickles of format 2
            state["auxiliaries"] = state.pop("lifts")
        vars(self).update(state)

    def with_box(self, box: Box) -> Model:
        """Return the model on another box, with the arrays that are already made."""
        other = Model.__new__(Model)
        vars(other).update(vars(self), box=box)
        return other

    def with_priorities(self, priorities: Array) -> Model:
        """Do as `with_box` does, for the ``priorities``."""
        other = self.with_box(self.box)
        vars(other).update(priorities=priorities)
        return other

    def units_of(self, variables: Array) -> Array | None:
        """Return the ``units`` for a model in some of these variables, and in new ones."""
        if self.units is None:
            return None
        return np.append(self.units, np.nan)[np.minimum(variables, self.n)]

    def priorities_of(self, variables: Array) -> Array | None:
        """Do as `units_of` does, for the ``priorities``."""
        if self.priorities is None:
            return None
        return np.append(self.priorities, 0.0)[np.minimum(variables, self.n)]

    @property
    def n(self) -> int:
        return len(self.integer)

    @cached_property
    def all_rows(self) -> list[Row]:
        """``rows``, then the rows of the disjunctions, then the equations of the auxiliaries."""
        logic = [row for choice in self.disjunctions for row in choice.rows()]
        equations = [Row(p, 0.0, 0.0) for p in self.equations.values()]
        return [*self.rows, *logic, *equations]

    @cached_property
    def equations(self) -> dict[int, Polynomial]:
        """The equation of each auxiliary that has one."""
        found = (
            (symbol, auxiliary.equation(symbol)) for symbol, auxiliary in self.auxiliaries.items()
        )
        return {symbol: p for symbol, p in found if p is not None}

    @property
    def conditions(self) -> int:
        """How many of `all_rows` a point can violate once its auxiliaries have their values."""
        return len(self.all_rows) - len(self.equations)

    @cached_property
    def _lifted(self) -> _Lifted:
        column: dict[Monomial, int] = {(i,): i for i in range(self.n)}
        columns: list[int] = []
        values: list[Any] = []
        starts, constants = [], []
        for p in [self.objective, *(row.polynomial for row in self.all_rows)]:
            for monomial, c in p.items():
                if monomial and c:
                    columns.append(column.setdefault(monomial, len(column)))
                    values.append(c)
            starts.append(len(columns))
            constants.append(p.get((), 0.0))
        first, data = starts[0], np.array(values, float)
        cost = np.zeros(len(column))
        cost[columns[:first]] = data[:first]
        entries = data[first:], np.array(columns[first:], int), np.array(starts) - first
        matrix = sparse.csr_matrix(entries, shape=(len(self.all_rows), len(column)))
        shifts = np.array(constants[1:], float)
        row_lower = np.array([row.lower for row in self.all_rows], float) - shifts
        row_upper = np.array([row.upper for row in self.all_rows], float) - shifts
        return _Lifted(column, cost, float(constants[0]), matrix, row_lower, row_upper)

    @property
    def column(self) -> dict[Monomial, int]:
        """The place in ``z`` of each variable and term."""
        return self._lifted.column

    @property
    def cost(self) -> Array:
        return self._lifted.cost

    @property
    def constant(self) -> float:
        return self._lifted.constant

    @property
    def matrix(self) -> sparse.csr_matrix:
        return self._lifted.matrix

    @property
    def row_lower(self) -> Array:
        return self._lifted.row_lower

    @property
    def row_upper(self) -> Array:
        return self._lifted.row_upper

    @property
    def width(self) -> int:
        """The length of ``z``."""
        return len(self.column)

    @cached_property
    def terms(self) -> list[Monomial]:
        return list(self.column)[self.n :]

    @cached_property
    def table(self) -> TermTable:
        return TermTable(self.terms, self.n)

    @cached_property
    def denominators(self) -> Array:
        """The variables that a quotient divides by. Each is in the quotient's own scope."""
        below = [auxiliary.fraction()[1] or {} for auxiliary in self.auxiliaries.values()]
        return np.array(variables_of(below), int)

    @cached_property
    def curves(self) -> list[Curves]:
        """The auxiliaries that are functions, by function."""
        uses: dict[Function, list[tuple[int, int]]] = defaultdict(list)
        for symbol, auxiliary in self.auxiliaries.items():
            if (curve := auxiliary.curve()) is not None:
                uses[curve[0]].append((curve[1], symbol))
        return [Curves(function, *np.array(pairs).T.copy()) for function, pairs in uses.items()]

    @cached_property
    def copies(self) -> Copies:
        return Copies(self.auxiliaries, self.owner, self.disjunctions)

    @cached_property
    def is_auxiliary(self) -> Array:
        """Whether each variable is an auxiliary."""
        marks = np.zeros(self.n, bool)
        marks[list(self.auxiliaries)] = True
        return marks

    @cached_property
    def choices(self) -> Array:
        """Whether each variable is a choice: an integer that is no auxiliary, or a condition."""
        free = ~self.is_auxiliary
        for function, _, results in self.curves:
            free[results] = function.two_valued & (self.owner[results] == GLOBAL)
        return free & self.integer

    @cached_property
    def factors(self) -> Array:
        """The variables that are in some term, or are the argument of a function."""
        return np.unique(np.concatenate([self.table.variables, *(c[1] for c in self.curves)]))

    @cached_property
    def row_of_entry(self) -> Array:
        """The row of each stored entry of `matrix`."""
        return np.repeat(np.arange(self.matrix.shape[0]), np.diff(self.matrix.indptr))

    @cached_property
    def column_owner(self) -> Array:
        """The owner of each entry of ``z``."""
        return np.concatenate([self.owner, self.owner[self.table.variables[self.table.starts]]])

    @cached_property
    def row_owner(self) -> Array:
        """The owner of each of `all_rows`."""
        owners = np.full(self.matrix.shape[0], GLOBAL)
        owners[self.row_of_entry] = self.column_owner[self.matrix.indices]
        return owners

    def lift(self, x: Array) -> Array:
        """Return the variables followed by the terms' values."""
        return np.concatenate([x[: self.n], self.table.values(x)])

    def selected(self, x: Array, owners: Array) -> Array:
        """Return whether what has these owners binds at a point."""
        return (owners == GLOBAL) | (x[owners] > 0.5)

    def complete(self, x: Array) -> Array:
        """Return the point with its auxiliaries computed. An undefined one is not finite."""
        x = np.array(x[: self.n], float)
        with np.errstate(all="ignore"):
            if COMPILED:
                self.evaluator.complete(x)
            else:
                for level in self._levels:
                    level.evaluate(x)
        return x

    @cached_property
    def evaluator(self) -> Evaluator:
        parts = [p or {} for auxiliary in self.auxiliaries.values() for p in auxiliary.fraction()]
        table = TermTable([monomial for p in parts for monomial in p], self.n)
        return Evaluator(self, table, [c for p in parts for c in p.values()], map(len, parts))

    @cached_property
    def _levels(self) -> list[_Level]:
        depth: dict[int, int] = {}
        levels: dict[int, dict[int, Auxiliary]] = defaultdict(dict)
        for symbol, auxiliary in self.auxiliaries.items():
            depth[symbol] = 1 + max([0, *[depth.get(part, 0) for part in auxiliary.parts]])
            levels[depth[symbol]][symbol] = auxiliary
        return [_Level(levels[k], self.n) for k in sorted(levels)]


class _Level:
    """Auxiliaries that need none of each other's values."""

    def __init__(self, auxiliaries: Mapping[int, Auxiliary], n: int) -> None:
        # Most auxiliaries of a large disjunctive model are copies, which need no table.
        sources = {symbol: auxiliary.original() for symbol, auxiliary in auxiliaries.items()}
        self._copies = np.array([symbol for symbol, v in sources.items() if v is not None], int)
        self._sources = np.array([v for v in sources.values() if v is not None], int)
        auxiliaries = {symbol: auxiliaries[symbol] for symbol, v in sources.items() if v is None}
        self._symbols = np.array(list(auxiliaries), int)
        fractions = [auxiliary.fraction() for auxiliary in auxiliaries.values()]
        self._numerators = PolynomialTable([above for above, _ in fractions], n)
        self._denominators = None
        if any(below is not None for _, below in fractions):
            self._denominators = PolynomialTable([q or {(): 1.0} for _, q in fractions], n)
        results = defaultdict(list)
        for symbol, auxiliary in auxiliaries.items():
            if (curve := auxiliary.curve()) is not None:
                results[curve[0]].append(symbol)
        self._results = [(function, np.array(own)) for function, own in results.items()]

    def evaluate(self, x: Array) -> None:
        if len(self._copies):
            x[self._copies] = x[self._sources]
        values = self._numerators.values(x)
        if self._denominators is not None:
            values = values / self._denominators.values(x)
        x[self._symbols] = values
        for function, symbols in self._results:
            x[symbols] = function.value(x[symbols])
