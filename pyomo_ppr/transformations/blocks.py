"""Write a `LinearSystem` onto a Pyomo block."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core import Binary, Constraint, SetOf, SOSConstraint, Suffix, Var
from pyomo.core.expr import (
    EqualityExpression,
    InequalityExpression,
    LinearExpression,
    MonomialTermExpression,
)
from pyomo.gdp import Disjunct, Disjunction

from pyomo_ppr.maths.linear_system import Columns, LinearSystem, Rows
from pyomo_ppr.maths.polynomial import Array


def write_system(system: LinearSystem, given: list[Any], block: Any, sos_block: Any) -> list[Any]:
    """Write the system, and return the Pyomo variable of each column.

    ``given`` are the caller's columns. SOS sets go on ``sos_block``, since Pyomo.GDP refuses
    them inside a Disjunct.
    """
    variables = given + [None] * (system.width - system.given)
    homes: dict[int | None, Any] = {None: block}
    if system.disjunctions:
        choices = [indicators.tolist() for indicators in system.disjunctions]
        block.cells = Disjunct(range(sum(map(len, choices))))
        for column, cell in zip(
            (c for cs in choices for c in cs), block.cells.values(), strict=True
        ):
            homes[column], variables[column] = cell, cell.binary_indicator_var
        cells = [[homes[column] for column in columns] for columns in choices]
        block.choices = Disjunction(range(len(cells)), rule=_Lookup(cells))
    for (disjunct, name), families in _grouped(system.columns).items():
        members = _add_variables(homes[disjunct], name, families, variables)
        if disjunct is not None:
            mark_local(homes[disjunct], homes[disjunct], members)
    table = np.fromiter(variables, object, len(variables))
    has_units = not all(var.is_variable_type() for var in given)
    for (disjunct, name), groups in _grouped(system.rows).items():
        relations = [e for rows in groups for e in _relations(rows, table, has_units)]
        add_constraints(homes[disjunct], name, relations)
    if system.sos2:
        sets = [[variables[c] for c in columns.tolist()] for columns in system.sos2]
        sos_block.sos = SOSConstraint(range(len(sets)), sos=2, rule=_Lookup(sets))
    return variables


class _Lookup:
    """A rule that reads a list. Unlike a closure, it is cloned and pickled with the model."""

    def __init__(self, items: list[Any]) -> None:
        self._items = items

    def __call__(self, _block: Any, index: int) -> Any:
        return self._items[index]


def add_constraints(block: Any, name: str, relations: list[Any]) -> list[Any]:
    """Add an indexed constraint, and return its members."""
    constraint = Constraint(range(len(relations)))
    block.add_component(name, constraint)
    return [constraint.add(k, relation) for k, relation in enumerate(relations)]


def mark_local(block: Any, disjunct: Any, variables: list[Any]) -> None:
    """Spare gdp.hull from disaggregating variables that only ``disjunct`` uses."""
    block.LocalVars = Suffix(direction=Suffix.LOCAL)
    block.LocalVars[disjunct] = variables


def _grouped(families: list[Any]) -> dict[tuple[int | None, str], list[Any]]:
    groups = defaultdict(list)
    for family in families:
        groups[family.disjunct, family.name].append(family)
    return groups


def _add_variables(block: Any, name: str, families: list[Columns], variables: list[Any]) -> Any:
    indices = SetOf(range(sum(family.size for family in families)))  # a Set would copy the range
    kind = {"domain": Binary} if families[0].binary else {"bounds": (0, 1)}
    block.add_component(name, var := Var(indices, dense=False, **kind))
    members, end = _fill(var, len(indices)), 0
    for family in families:
        own = members[end : end + family.size]
        variables[family.start : family.start + family.size] = own
        end += family.size
        if family.upper != 1:
            for member in own:
                member.setub(family.upper)
    return members


def _fill(var: Any, count: int) -> list[Any]:
    """Create the members as ``dense=True`` would, without its lookups for each of them."""
    first = var[0]
    members, copy = var._data, first.copy
    for index in range(1, count):
        members[index] = member = copy(first)
        member._index = index
    return list(members.values())


def _relations(rows: Rows, variables: Array, has_units: bool) -> list[Any]:
    # Building LinearExpressions from Python lists skips operator overloading, the slow part.
    picked = variables[rows.columns]
    scaled = np.flatnonzero(rows.values != 1)
    pairs: Iterable[Any] = zip(rows.values[scaled].tolist(), picked[scaled].tolist(), strict=True)
    if has_units:
        pairs = (pair if pair[1].is_variable_type() else _with_units(*pair) for pair in pairs)
    picked[scaled] = np.fromiter(map(MonomialTermExpression, pairs), object, len(scaled))
    terms, starts = picked.tolist(), rows.starts.tolist()
    bodies = [LinearExpression(terms[a:b]) for a, b in zip(starts, starts[1:], strict=False)]
    if rows.lower == rows.upper:
        return [EqualityExpression((body, rows.lower)) for body in bodies]
    if rows.lower == -np.inf:
        return [InequalityExpression((body, rows.upper), False) for body in bodies]
    return [InequalityExpression((rows.lower, body), False) for body in bodies]


def _with_units(c: float, term: Any) -> tuple[Any, Any]:
    factor, var = term.args
    return c * factor, var
