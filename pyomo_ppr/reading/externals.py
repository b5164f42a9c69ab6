"""What an ExternalFunction computes, as its user has said."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle
import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import Block, Constraint, ExternalFunction, Objective
from pyomo.core.base.external import PythonCallbackFunction
from pyomo.core.expr import ExternalFunctionExpression
from pyomo.core.expr.numvalue import NonNumericValue
from pyomo.gdp import Disjunct

from pyomo_ppr.errors import PPRError
from pyomo_ppr.reading.domains import has_gaps
from pyomo_ppr.reading.symbols import declared_bounds
from pyomo_ppr.reading.walk import describe, evaluate, holding, nodes_of, variables_in

_CHECKED_USES, _SAMPLES = 20, 12  # of one function, and points for each use
_AGREEMENT = 1e-7  # of the larger value: a tenth of the tolerance on a row
_NOISE = 1e-12  # of the largest value sampled, for a formula that cancels near its zero


class _Formula:
    """A function that clones and pickles with its model, even if it is a lambda."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __deepcopy__(self, memo: dict[int, Any]) -> _Formula:
        return self

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(self.function)

    def __setstate__(self, state: bytes) -> None:
        self.function = cloudpickle.loads(state)


def define(external: Any, formula: Callable[..., Any]) -> None:
    """Say what an ExternalFunction computes, as a function from expressions to an expression.

    The solver and the transformations then read the formula in its place. It is compared with
    the real function at sample points within the bounds, now and whenever the model is read.
    """
    if not isinstance(external, ExternalFunction):
        raise PPRError(
            f"define takes the ExternalFunction itself, as in define(m.f, formula). "
            f"It was given '{external}'."
        )
    if not callable(formula):
        raise PPRError(
            f"The formula for '{external.name}' must be a Python function from expressions to an "
            "expression, such as lambda x: x**2."
        )
    for _, use in zip(range(_CHECKED_USES), _uses(external), strict=False):
        _check(use, _expansion(use, formula))
    external._ppr_formula = _Formula(formula)


class Definitions:
    """Gives the formula of each use of a defined function."""

    def __init__(self) -> None:
        self._known: dict[int, Any] = {}
        self._checked: Counter[int] = Counter()

    def of(self, node: Any) -> Any:
        """Return the expression that a use stands for, or None if its function is not defined."""
        formula = getattr(node._fcn, "_ppr_formula", None)
        if formula is not None and id(node) not in self._known:
            expression = _expansion(node, formula.function)
            self._checked[id(node._fcn)] += 1
            if self._checked[id(node._fcn)] <= _CHECKED_USES:
                _check(node, expression)
            self._known[id(node)] = expression
        return self._known.get(id(node))


def _uses(external: Any) -> Iterator[Any]:
    model, everywhere = external.model(), (Block, Disjunct)
    kinds = (Constraint, Objective)
    for row in model.component_data_objects(kinds, True, descend_into=everywhere) if model else ():
        for node in nodes_of(row.expr):
            if isinstance(node, ExternalFunctionExpression) and node._fcn is external:
                yield node


def _expansion(node: Any, formula: Callable[..., Any]) -> Any:
    # Pyomo appends the number of a Python callback to its arguments.
    args = node.args[:-1] if isinstance(node._fcn, PythonCallbackFunction) else node.args
    try:
        result = formula(*(arg.value if isinstance(arg, NonNumericValue) else arg for arg in args))
        if result.__class__ in native_types or not hasattr(result, "is_numeric_type"):
            return float(result)
    except Exception as error:
        raise PPRError(
            f"The formula for '{node.getname()}' fails on {len(args)} Pyomo expressions "
            f"({type(error).__name__}: {str(error).splitlines()[0][:200]}). "
            "Write it with Pyomo's functions, and Expr_if in place of if."
        ) from error
    if any(getattr(inner, "_fcn", None) is node._fcn for inner in _new_nodes(result, args)):
        raise PPRError(f"The formula for '{node.getname()}' calls it. Write it in other functions.")
    return result


def _new_nodes(expression: Any, args: Any) -> Iterator[Any]:
    given = {id(inner) for arg in args for inner in nodes_of(arg)}
    return (inner for inner in nodes_of(expression) if id(inner) not in given)


def _check(node: Any, expression: Any) -> None:
    """Raise if the formula differs from the function at a point where the function has a value."""
    variables = [var for var in variables_in(node) if not var.fixed]
    rng, found = np.random.default_rng(0), []
    for _ in range(_SAMPLES):
        point = [(var, _sample(var, rng)) for var in variables]
        with holding(point):
            found.append((point, _value(node), _value(expression)))
    found = [entry for entry in found if math.isfinite(entry[1])]
    noise = _NOISE * max((abs(real) for _, real, _ in found), default=0.0)
    for point, real, ours in found:
        if not math.isclose(real, ours, rel_tol=_AGREEMENT, abs_tol=noise):
            where = ", ".join(f"{var.name} = {level:.9g}" for var, level in point[:5])
            said = f"gives {ours:.9g}" if math.isfinite(ours) else "has no value"
            raise PPRError(
                f"The formula for '{node.getname()}' {said} where the function gives {real:.9g}: "
                f"in '{describe(node)}' at {where or 'its fixed arguments'}. Correct the formula, "
                "or narrow the bounds to where it holds."
            )


def _sample(var: Any, rng: np.random.Generator) -> float:
    lower, upper = declared_bounds(var)
    anchor = min(max(var.value or 0.0, lower), upper)
    reach = max(abs(anchor), 1.0)
    lower = lower if math.isfinite(lower) else anchor - reach
    upper = upper if math.isfinite(upper) else anchor + reach
    level = lower + (upper - lower) * float(rng.random())
    return float(round(level)) if not has_gaps(var) and var.is_integer() else level


def _value(expression: Any) -> float:
    try:
        return float(evaluate(expression))
    except Exception:  # a user's function may raise anything outside its domain
        return math.nan
