"""Turn a GDP instance into a plain one, through Pyomo's ``gdp.bigm`` or ``gdp.hull``."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.numvalue import is_potentially_variable

from examples.instances import Instance, Terms, build_model


class _Writer:
    """Writes Pyomo expressions as terms, and numbers the variables that it meets."""

    def __init__(self, variables: list[Any]) -> None:
        self.positions = ComponentMap((x, i) for i, x in enumerate(variables))

    def terms(self, node: Any) -> Terms:
        if not is_potentially_variable(node):
            return [[pyo.value(node), []]]
        if node.is_variable_type():
            return [[1.0, [self.positions.setdefault(node, len(self.positions))]]]
        arguments = [self.terms(argument) for argument in node.args]
        if isinstance(node, numeric_expr.SumExpression):
            return [term for argument in arguments for term in argument]
        if isinstance(node, numeric_expr.NegationExpression):
            return _product([[-1.0, []]], arguments[0])
        if isinstance(node, numeric_expr.ProductExpression):
            return _product(*arguments)
        if isinstance(node, numeric_expr.DivisionExpression):
            return [[1.0, [["div", *arguments]]]]
        return [[1.0, [[node.getname(), *arguments]]]]


def _product(left: Terms, right: Terms) -> Terms:
    """Multiply a constant into a sum, so that linear rows stay linear; keep other sums whole."""
    for one, other in ((left, right), (right, left)):
        if not any(factors for _, factors in one):
            constant = sum(c for c, _ in one)
            return [[constant * c, factors] for c, factors in other]
    (a, first), (b, second) = (t[0] if len(t) == 1 else (1.0, [["sum", t]]) for t in (left, right))
    return [[a * b, first + second]]


def _variable(x: Any) -> dict[str, Any]:
    lower, upper = (x.value, x.value) if x.fixed else x.bounds
    kind = "binary" if x.is_binary() else "integer" if x.is_integer() else "continuous"
    return {"name": x.name, "lb": lower, "ub": upper, "type": kind}


def reformulate(instance: Instance, method: str) -> Instance:
    """Return the instance without disjunctions. Its variables come first, in their order."""
    if not instance.get("disjunctions"):
        return instance
    m = build_model(instance)
    pyo.TransformationFactory(f"gdp.{method}").apply_to(m)
    writer = _Writer(m.by_position)
    rows = [
        {"terms": writer.terms(row.body), "lb": row.lb, "ub": row.ub}
        for row in m.component_data_objects(pyo.Constraint, active=True)
    ]
    variables = [_variable(x) for x in writer.positions]
    return {**instance, "variables": variables, "constraints": rows, "disjunctions": []}
