"""What one transformation did to a model: enough to map, report on, replace and undo it."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Block
from pyomo.gdp import Disjunct

from pyomo_ppr.errors import PPRError
from pyomo_ppr.functions.base import Function
from pyomo_ppr.maths.grid import interval_holding
from pyomo_ppr.maths.intervals import Interval
from pyomo_ppr.maths.polynomial import Array, Monomial
from pyomo_ppr.reading.implications import Memory, Tightened
from pyomo_ppr.reading.scopes import Scope
from pyomo_ppr.reading.walk import describe
from pyomo_ppr.relaxation.handlers.locks import BOTH
from pyomo_ppr.transformations.assumptions import Assumptions
from pyomo_ppr.transformations.short_search import Point


@dataclass(eq=False)
class Factor:
    """A factor, which is ``unit * var``, what it stands for in the user's model, and its grid."""

    var: Any
    source: Any
    breakpoints: Array
    selector: list[tuple[int, Any]] = field(default_factory=list)
    codes: tuple[int, ...] = ()
    unit: float = 1.0
    whole: bool = False  # whether the rows make it a whole number, whatever its domain

    @property
    def expression(self) -> Any:
        return self.var if self.unit == 1 else self.unit * self.var

    @property
    def value(self) -> Any:
        return self.var.value if self.unit == 1 else self.var.value and self.unit * self.var.value

    @property
    def name(self) -> str:
        return str(self.source.name) if self.source is self.var else f"({describe(self.source)})"

    def active_interval(self) -> Interval | None:
        """Return the interval that holds the value; the solved binaries settle a tie."""
        if self.var.value is None:
            return None
        chosen = None
        if self.selector and all(var.value is not None for _, var in self.selector):
            chosen = sum(c * round(var.value) for c, var in self.selector)
            if self.codes:
                chosen = self.codes.index(chosen) if chosen in self.codes else None
        k = interval_holding(self.breakpoints, self.value, chosen)
        return float(self.breakpoints[k]), float(self.breakpoints[k + 1])


@dataclass(eq=False)
class Product:
    """A term, which ``offset + scale * var`` replaces.

    It is the product of its factors, or else a ``function`` of its one factor, which the user
    knows as ``source``.
    """

    factors: list[Factor]
    var: Any
    offset: float
    scale: float
    function: Function | None = None
    source: Any = None
    nonconvex: int = BOTH  # the sides from which only a finer grid can make it exact

    @property
    def name(self) -> str:
        return (
            "*".join(f.name for f in self.factors)
            if self.function is None
            else describe(self.source)
        )

    def true_value(self) -> float | None:
        """Return the value that follows from the factors' variables, if there is one."""
        values = [factor.value for factor in self.factors]
        if None in values:
            return None
        if self.function is None:
            return float(math.prod(values))
        with np.errstate(all="ignore"):
            level = float(self.function.value(np.clip(values, *self.function.domain))[0])
        return level if math.isfinite(level) else None

    def relaxed_value(self) -> float | None:
        """Return the value that the solved model gave it."""
        position = self.var.value if self.scale else 0.0
        return None if position is None else float(self.offset + self.scale * position)


class Gathering(NamedTuple):
    """Terms, as (coefficient, factors), that became one function, and what replaced them."""

    terms: list[tuple[float, list[Any]]]
    replacement: Any


@dataclass(eq=False)
class Part:
    """What was written for one scope."""

    disjunct: Any
    blocks: list[tuple[Any, Any]] = field(default_factory=list)  # (parent, our block)
    rows: ComponentMap = field(default_factory=ComponentMap)  # source constraint -> replacement
    products: list[Product] = field(default_factory=list)
    stand_in: bool = False  # written beside a Disjunct that Pyomo.GDP had already transformed
    gathered: Sequence[Gathering] = ()
    more_rows: Sequence[tuple[Any, Any]] = ()  # (source, replacement), where one became several
    open_terms: Sequence[Product] = ()  # those with no finite range, and so with no grid
    # Under a cutoff: each term and auxiliary, by its symbols, as (var, offset, scale).
    columns: Mapping[Monomial, tuple[Any, float, float]] = field(default_factory=dict)

    @property
    def factors(self) -> list[Factor]:
        """The distinct factors and arguments that have a grid."""
        return list({id(f): f for product in self.products for f in product.factors}.values())

    def replacements(self, source: Any) -> list[Any]:
        """Return our rows that replace one of the user's."""
        if source not in self.rows:
            return []
        return [self.rows[source], *(row for own, row in self.more_rows if own is source)]

    @property
    def frozen(self) -> bool:
        """Whether Pyomo.GDP has since copied these rows, so that they cannot be taken out."""
        return not self.stand_in and is_transformed(self.disjunct)


@dataclass(eq=False)
class Record:
    """One application of a transformation. It lives on its block, so it is cloned with it."""

    root: Any
    block: Any
    options: dict[str, Any]
    restriction: bool
    recursive: bool
    assumptions: Assumptions
    scopes: list[Scope]
    parts: list[Part] = field(default_factory=list)
    objectives: list[tuple[Any, Any, Any]] = field(default_factory=list)  # (objective, old, new)
    nonlinear: list[Any] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    doubts: Sequence[str] = ()  # the cautions that make a MILP solver's claim unsafe to take
    strengthening: Any = None
    tables: Sequence[Any] = ()  # the PiecewiseLinearFunctions, on which solvers would stop
    name: str = ""  # of the transformation
    memory: Memory | None = None  # spares a call on the same model the inference of its bounds
    tightened: Tightened | None = None  # under a cutoff: the bounds, for refine to go on from
    point: Point | None = None  # the one that cutoff="auto" stands for
    stretches: bool = False  # whether breakpoints may stop short of their variables' bounds
    refined: bool = False  # whether the breakpoints are refine's, and not the user's

    @property
    def added(self) -> Mapping[str, int]:
        """The number of rows of each kind that ``strengthen`` added."""
        return {} if self.strengthening is None else self.strengthening.counts

    @property
    def cutoff(self) -> float | None:
        """The objective's value, if there is one, beyond which the relaxation may lack points."""
        given = self.options.get("cutoff")
        if not isinstance(given, str):
            return given
        return None if self.point is None else self.assumptions.sense * self.point.value

    def add_doubt(self, names: Sequence[str]) -> None:
        """Caution that the numbers in these rows span more than solvers hold."""
        names = list(dict.fromkeys(names))
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        doubt = (
            f"The relaxation of {', '.join(map(repr, names[:5]))}{more} spans more orders of "
            "magnitude than MILP solvers hold, so the bound or the 'infeasible' that one reports "
            "can be wrong. Narrow the variables' bounds, rescale them to nearer 1, or use "
            "SolverFactory('ppr')."
        )
        self.doubts = [*self.doubts, doubt]
        self.cautions.append(doubt)

    def sources(self) -> list[tuple[Any, Any]]:
        """Return each replaced constraint and objective with its Disjunct, or None."""
        rows = [(source, part.disjunct) for part in self.parts for source in part.rows]
        return rows + [(objective, None) for objective, _, _ in self.objectives]

    def blocks(self) -> list[tuple[Any, Any]]:
        """Return (parent, block) for each of our blocks that can be taken out."""
        movable = [pair for part in self.parts if not part.frozen for pair in part.blocks]
        return [(self.root, self.block), *movable]

    def attach(self) -> None:
        """Put the transformation into the model."""
        counters: dict[int, Iterator[int]] = defaultdict(itertools.count)
        for parent, block in self.blocks():
            names = (f"_pyomo_ppr{k or ''}" for k in counters[id(parent)])
            parent.add_component(next(n for n in names if not hasattr(parent, n)), block)
        self._set_sources(active=False)
        for widening in self.assumptions.widenings:
            widening.attach()
        for objective, old, new in self.objectives:
            if objective.expr is old:
                objective.set_value(new)

    def detach(self) -> None:
        """Take the transformation out of the model."""
        for parent, block in self.blocks():
            if block.parent_block() is parent:
                parent.del_component(block)
        self._set_sources(active=True)
        for widening in self.assumptions.widenings:
            widening.detach()
        for objective, old, new in self.objectives:
            if objective.expr is new:
                objective.set_value(old)

    def _set_sources(self, active: bool) -> None:
        for table in self.tables:
            table.activate() if active else table.deactivate()
        for part in self.parts:
            if not is_transformed(part.disjunct):
                for source in part.rows:
                    if source.parent_component() is not None:
                        source.activate() if active else source.deactivate()


def is_transformed(disjunct: Any) -> bool:
    """Return whether a Pyomo.GDP transformation has rewritten a Disjunct."""
    return disjunct is not None and disjunct.transformation_block is not None


def find_records(block: Any) -> Iterator[Record]:
    """Yield the records in and under a block."""
    for child in block.component_data_objects((Block, Disjunct), descend_into=False):
        record = getattr(child, "_ppr_record", None)
        if isinstance(record, Record):
            yield record
        else:
            yield from find_records(child)


@contextmanager
def detached(model: Any) -> Iterator[None]:
    """Take every transformation out of a model for a while, which is far quicker than a clone."""
    records = list(find_records(model))
    for record in reversed(records):
        record.detach()
    try:
        yield
    finally:
        for record in records:
            record.attach()


def require_records(block: Any) -> list[Record]:
    """Return the records under a block, of which there must be one."""
    records = list(find_records(block))
    if not records:
        raise PPRError(
            f"Model '{block.name}' holds no relaxation. Apply gdp.multilinear_ppr, or a sibling "
            "transformation, to it first."
        )
    return records


def still_nonlinear(records: list[Record]) -> list[str]:
    """Return the names of the rows that none of the transformations made linear."""
    linear: set[int] = set()
    for record in records:
        linear |= {id(row) for row, _ in record.sources()} - set(map(id, record.nonlinear))
    return list({row.name: None for r in records for row in r.nonlinear if id(row) not in linear})
