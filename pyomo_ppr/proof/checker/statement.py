"""Read what a Pyomo model asks of a point. Whatever is not understood is refused."""

import hashlib
from itertools import pairwise
from typing import Any

from pyomo import core, gdp, mpec
from pyomo.core.base.component import ActiveComponent

from pyomo_ppr.errors import PPRError
from pyomo_ppr.proof.checker.arithmetic import INF, ONE, Form, combined, constant, exact, minus
from pyomo_ppr.proof.checker.expressions import TRUE, Expressions, as_form, total

_PASSIVE = ("Block", "Suffix", "PiecewiseLinearFunction")  # these restrict no point
_KINDS: Any = core.Objective, core.Constraint, core.LogicalConstraint, core.SOSConstraint
_KINDS += mpec.Complementarity, gdp.Disjunction, gdp.Disjunct


class Statement(Expressions):
    """The column ``objective`` is minimised. ``sense`` is 1, -1 for a maximum, or 0 for none."""

    def __init__(self, model: Any, shapes: Any = ()) -> None:
        super().__init__(shapes)
        if not isinstance(model, core.base.BlockData) or isinstance(model, core.AbstractModel):
            raise PPRError("A proof is about a ConcreteModel, an instance or one Block. Pass one.")
        self.sense, self.source = 0, model
        self._goal: Form = {}
        self._scopes = [(model, 0)]
        self._declared: list[Any] = []
        self._placed: set[int] = set()
        try:
            for block, guard in self._scopes:  # which grows as Disjunctions are met
                self._block(block, guard)
            for disjunct in self._declared:
                if id(disjunct) not in self._placed and self._indicator(disjunct):
                    raise ValueError(f"'{disjunct.name}' is in no active Disjunction")
            for var, j in list(self.variables.values()):
                if not (var.is_logical_type() or var.is_continuous() or var.is_integer()):
                    self._domain(var, {j: ONE})
        except Exception as error:  # Pyomo and the user's formulas raise many kinds
            raise PPRError(f"A proof cannot cover '{self.source.name}': {error}.") from error
        self.objective = self.system.sum(self._goal, fresh=True)

    def _block(self, block: Any, guard: int) -> None:
        self.source = block
        for kind in block.collect_ctypes(active=True, descend_into=core.Block):
            binds = issubclass(kind, ActiveComponent | core.Var) and kind is not core.Var
            if binds and kind not in _KINDS and kind.__name__ not in _PASSIVE:
                raise ValueError(f"there is no rule for its {kind.__name__}")
        for kind in _KINDS:
            for part in block.component_data_objects(kind, True, True, core.Block):
                self.source = part
                getattr(self, f"_on_{kind.__name__.lower()}")(part, guard)

    def _on_objective(self, objective: Any, guard: int) -> None:
        if self.sense or guard:
            raise ValueError("it is a second objective, or is inside a Disjunct")
        self.sense = int(objective.sense)
        self._goal = combined((self.sense, self.form(objective.expr, 0)))

    def _slacks(self, sides: Any, guard: int) -> list[Form]:
        """Return the differences in a chain a <= b <= c, whose ends may be missing."""
        reads = [self.read(side, guard) for side in sides]
        pairs = [(a, b) for a, b in pairwise(reads) if a not in (None, -INF)]
        return [minus(as_form(b), as_form(a)) for a, b in pairs if b not in (None, INF)]

    def _on_constraint(self, row: Any, guard: int) -> None:
        slacks = self._slacks(row.expr.args, guard)
        equal = isinstance(row.expr, core.expr.EqualityExpression)
        if len(slacks) == 2 and not total(slacks):
            equal, slacks = True, slacks[:1]
        for slack in slacks:
            self.system.state(slack, equal, guard, row)

    def _on_logicalconstraint(self, logical: Any, guard: int) -> None:
        truth = self.truth(self.form(logical.expr, guard))
        self.system.state(minus(truth, TRUE), False, guard, logical)

    def _either(self, options: list[list[tuple[Form, bool]]], guard: int) -> None:
        chosen = {self.system.choice(option, self.source): ONE for option in options}
        self.system.state(minus(chosen, TRUE), False, guard, self.source)

    def _on_sosconstraint(self, sos: Any, guard: int) -> None:
        items = sorted(sos.get_items(), key=lambda item: core.value(item[1]))
        zeros = [(self.form(var, guard), True) for var, _ in items]
        if (count := len(zeros) - sos.level + 1) > 1:
            self._either([zeros[:k] + zeros[k + sos.level :] for k in range(count)], guard)

    def _on_complementarity(self, pair: Any, guard: int) -> None:
        sides = [pair._canonical_expression(side) for side in pair._args]
        if equations := [side for side in sides if len(side) == 2]:  # the other side is free
            self.system.state(self._slacks(equations[0], guard)[0], True, guard, pair)
            return
        first, second = (self._slacks(side, guard) for side in sides)
        if len(slacks := first + second) != 2:
            raise ValueError("it must have exactly two finite bounds")
        for slack in slacks:
            self.system.state(slack, False, guard, pair)
        pairs = [slacks]
        if not (first and second):  # the free side is <= 0 off the lower bound, >= 0 off the upper
            free = self.form(sides[1 if first else 0][1], guard)
            pairs = [[slacks[0], free], [slacks[1], minus({}, free)]]
        for forms in pairs:
            self._either([[(minus({}, form), False)] for form in forms], guard)

    def _indicator(self, disjunct: Any) -> Form:
        return self.truth(self.form(disjunct.binary_indicator_var, 0))

    def _on_disjunct(self, disjunct: Any, guard: int) -> None:
        self._declared.append(disjunct)

    def _on_disjunction(self, disjunction: Any, guard: int) -> None:
        system, indicators = self.system, [*map(self._indicator, disjunction.disjuncts)]
        for disjunct, indicator in zip(disjunction.disjuncts, indicators, strict=True):
            if id(disjunct) in self._placed or (indicator and not disjunct.active):
                raise ValueError(f"'{disjunct.name}' is listed twice, or is inactive but not False")
            self._placed.add(id(disjunct))
            if indicator:
                self._scopes.append((disjunct, system.product(guard, system.sum(indicator))))
        system.state(minus(total(indicators), TRUE), bool(disjunction.xor), guard, disjunction)

    def _domain(self, var: Any, x: Form) -> None:
        """State the gaps in a variable's domain."""
        options, self.source = [], var
        for part in sorted(var.domain.ranges(), key=lambda part: (part.start, part.end)):
            low, high = sorted((part.start, part.end))
            option = [(minus(x, constant(low)), False)] if low > -INF else []
            option += [(minus(constant(high), x), False)] if high < INF else []
            if part.step and low < high:
                steps = combined((1 / exact(part.step), minus(x, constant(part.start))))
                nearest = self.apply("floor", total([steps, constant(0.5)]), 0)
                option.append((minus(steps, nearest), True))
            options.append(option)
        self._either(options, 0)

    def digest(self) -> str:
        """Return a name for the model. No rule rests on it: it only tells a mix-up early."""
        lines = [f"{self.sense}"]
        for kind, *parts in self.system.meanings:
            parts = [*parts[0][:2], parts[1]] if kind == "function" else parts
            lines.append(kind if kind in ("sum", "test") else " ".join(map(str, [kind, *parts])))
        for row in self.system.rows:
            terms = "".join(f" {j}:{c}" for j, c in sorted(row.form.items()))
            lines.append(f"{row.guard} {row.equal:d}{terms}")
        return hashlib.sha256("\n".join(lines).encode()).hexdigest()
