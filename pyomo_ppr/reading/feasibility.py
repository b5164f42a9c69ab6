"""Measure a model's own constraints at its current values, by the one tolerance policy."""

from __future__ import annotations

import math
from typing import Any

from pyomo.core import Constraint, LogicalConstraint, SOSConstraint
from pyomo.core.expr import RangedExpression
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity

from pyomo_ppr.errors import PPRError
from pyomo_ppr.model.tolerance import TOLERANCE, allowance, ceiling, fine_allowance
from pyomo_ppr.reading.compounds import compound, is_compound
from pyomo_ppr.reading.domains import has_gaps, nearest_member, pieces_of
from pyomo_ppr.reading.expressions import ExpressionReader
from pyomo_ppr.reading.measures import NO_VALUE, Measure, Measurer
from pyomo_ppr.reading.scaling import ScalingFactors
from pyomo_ppr.reading.symbols import Symbols
from pyomo_ppr.reading.walk import evaluate, polynomial_terms, polynomial_value, variables_in


def current_value(expression: Any) -> float | None:
    """Return the value of an expression, or None where it has none that is real."""
    try:
        level = polynomial_value(expression)
        return float(evaluate(expression)) if level is None else level
    except NO_VALUE:
        return None


def value_without_cancelled(expression: Any) -> float | None:
    """Return the value as `current_value` does, needing none for a variable that cancels."""
    measure = Policy().measured(expression)
    return None if measure is None else float(measure.level)


class Policy:
    """Measures violations in units in which ``tolerance`` is allowed; inf where there is no value.

    The scaling factors are those of ``block``'s model. Unless ``fine``, only the coarse test
    applies; see `pyomo_ppr.model.tolerance`.
    """

    def __init__(self, block: Any = None, tolerance: float = TOLERANCE, fine: bool = True) -> None:
        self.tolerance, self._fine, self.factors = tolerance, fine, ScalingFactors(block)

    def coarse(self) -> Policy:
        """Return the policy that has only the coarse test."""
        return Policy(None, self.tolerance, fine=False)

    def holds(self, condition: Any) -> bool:
        """Return whether a row or another condition holds, with the integers rounded already."""
        if condition.ctype in (Constraint, Complementarity):
            return self.constraint_violation(condition, rounded=True) <= self.tolerance
        return self.condition_violation(condition) == 0

    def constraint_violation(self, constraint: Any, rounded: bool = False) -> float:
        """Return the violation, relative to the row's terms.

        It is quicker if the integers are known to be ``rounded`` already, and may then misstate a
        violation that is allowed.
        """
        factor = self.factors.of(constraint)
        widest = math.inf if factor is None else 1 / factor
        if not is_compound(constraint):
            return self._row_violation(constraint, widest, rounded)
        constraints, alternatives = compound(constraint)
        groups = [*((row,) for row in constraints), *alternatives]
        found = [[self._row_violation(row, widest, rounded) for row in own] for own in groups]
        return max((math.inf if math.inf in own else min(own) for own in found), default=0.0)

    def _row_violation(self, constraint: Any, widest: float, rounded: bool) -> float:
        relation = constraint.expr
        ranged = isinstance(relation, RangedExpression)
        lower, body, upper = relation.args if ranged else constraint.to_bounded_expression()
        low = -math.inf if lower is None else current_value(lower)
        high = math.inf if upper is None else current_value(upper)
        if low is None or high is None:
            return math.inf
        if rounded and (terms := polynomial_terms(body)):
            excess = _excess(math.fsum(terms), low, high)
            if not excess or excess <= self.tolerance * min(1.0, widest, max(map(abs, terms))):
                return excess
        measure = self.measured(body)
        if measure is None:
            return math.inf
        excess = _excess(measure.level, low, high)
        if not 0 < excess < math.inf:
            return excess
        allowed = float(allowance(measure.size or 0.0, measure.magnitude, self.tolerance))
        allowed = min(allowed, float(ceiling(low if measure.level < low else high, self.tolerance)))
        if self._fine:
            scale = min(widest, self._scale(measure, lower if measure.level < low else upper))
            rounding = measure.magnitude + measure.sensitivity
            allowed = min(allowed, fine_allowance(scale, rounding, self.tolerance))
        return self.tolerance * excess / allowed if allowed else math.inf

    def _scale(self, body: Measure, side: Any) -> float:
        """Return the largest of a row's terms and its side, or inf if all of them vanish."""
        end = self.measured(side) or body
        return math.inf if body.vanishes and end.vanishes else max(body.largest, abs(end.level))

    def unit_of(self, var: Any) -> float:
        """Return a variable's own scale: 1, unless its bounds or its scaling factor say less."""
        if not self._fine:
            return 1.0
        reach = max(map(abs, _bounds(var)))
        return min(1.0, reach or 1.0, 1 / (self.factors.of(var) or 1.0))

    def variable_violation(self, var: Any) -> float:
        """Return how far a variable is from its bounds and its domain."""
        if var.value is None:
            return 0.0
        self.factors.of(var)  # a bad one is refused at every point
        try:
            level, (lower, upper) = float(var.value), _bounds(var)
        except NO_VALUE:
            return math.inf
        excess = _excess(level, lower, upper)
        if excess == math.inf:
            return excess
        if has_gaps(var):
            excess = max(excess, abs(level - nearest_member(pieces_of(var), level)))
        elif var.is_integer():
            return max(excess, abs(level - round(level)))
        if not excess or var.fixed or not self._fine:
            return excess / max(1.0, abs(level))
        # A bound is judged as a row is, but one such as x >= 1e-8 may only stand for zero.
        size, unit = max(abs(level), abs(lower if level < lower else upper)), self.unit_of(var)
        scale = unit if size <= self.tolerance * unit else size
        return excess / min(scale, max(1.0, abs(level)))

    def condition_violation(self, condition: Any) -> float:
        """Return 0 if one of `other_conditions` holds, 1 if not, and inf if that cannot be told."""
        if condition.ctype is LogicalConstraint:
            truth = current_value(condition.expr)
            return math.inf if truth is None else 1.0 - truth
        if condition.ctype is Disjunction:
            count = sum((d.binary_indicator_var.value or 0.0) > 0.5 for d in condition.disjuncts)
            return float(count != 1 if condition.xor else count == 0)
        if condition.ctype is SOSConstraint:
            members = sorted(condition.get_items(), key=lambda item: evaluate(item[1]))
            places = [k for k, (var, _) in enumerate(members) if not self._is_zero(var)]
            return float(bool(places) and places[-1] - places[0] >= condition.level)
        return math.inf

    def _is_zero(self, var: Any) -> bool:
        return not var.value or abs(var.value) <= self.tolerance * self.unit_of(var)

    def measured(self, expression: Any) -> Measure | None:
        """Return an expression's measure at the current values, if it has a value."""
        try:
            return Measurer(self.tolerance, self.unit_of, {}).measure(expression)
        except NO_VALUE:
            stand_ins = _cancelled(expression)
        if not stand_ins:
            return None
        try:
            return Measurer(self.tolerance, self.unit_of, stand_ins).measure(expression)
        except NO_VALUE:
            return None


def variable_violation(var: Any) -> float:
    """Return how far a variable is from its bounds and its domain, by the coarse test."""
    return Policy(fine=False).variable_violation(var)


def _bounds(var: Any) -> tuple[float, float]:
    lower, upper = var.bounds
    return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)


def _excess(level: float, lower: float, upper: float) -> float:
    if not math.isfinite(level) or math.isnan(lower) or math.isnan(upper):
        return math.inf
    return max(0.0, lower - level, level - upper)


def _cancelled(expression: Any) -> dict[int, float]:
    """Return a number for each unset variable, by id, if they all cancel as in x*y - y*x.

    No solver sees such a variable, so none gives it a value.
    """
    unset = {id(v) for v in variables_in(expression) if v.value is None and not v.fixed}
    if not unset:
        return {}
    symbols = Symbols()
    try:
        used = symbols.reach([ExpressionReader(symbols).read(expression)])
    except (PPRError, *NO_VALUE):
        return {}
    opaque = any(not auxiliary.polynomials for auxiliary in symbols.auxiliaries.values())
    if opaque or any(id(symbols.items[s]) in unset for s in used):
        return {}
    return dict.fromkeys(unset, 1.0)
