"""Solve a transformed model with any Pyomo MILP solver, and say what it claims."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pyomo.core import Binary, Block, Constraint, Objective, SOSConstraint, Var, value
from pyomo.gdp import Disjunct
from pyomo.opt import SolverFactory

from pyomo_ppr.analysis import direct, interfaces, solved
from pyomo_ppr.analysis.copies import deep_recursion
from pyomo_ppr.analysis.interfaces import objective_of
from pyomo_ppr.analysis.lending import borrowed, options_of
from pyomo_ppr.analysis.ranges import constants_moved
from pyomo_ppr.analysis.solved import Aim, Request, Solved
from pyomo_ppr.backends import highs
from pyomo_ppr.errors import PPRError
from pyomo_ppr.reading.symbols import declared_bounds
from pyomo_ppr.reading.walk import variables_in
from pyomo_ppr.transformations.record import find_records

_INFINITE = 1e20  # what solvers report for no bound


class _Family(NamedTuple):
    """A solver's names for its time limit and its gap, and options for a second opinion."""

    time_limit: str | None = None
    gap: str | None = None
    careful: Mapping[str, Any] = {}
    whole_seconds: bool = False


_FAMILIES = {
    "highs": _Family("time_limit", "mip_rel_gap", {"presolve": "off"}),
    "gurobi": _Family("TimeLimit", "MIPGap", {"Presolve": 0, "NumericFocus": 3}),
    "scip": _Family("limits/time", "limits/gap", {"presolving/maxrounds": 0}),
    "cplex": _Family("timelimit"),
    "xpress": _Family("maxtime"),
    "glpk": _Family(whole_seconds=True),
}
# These solvers prove bounds on nonlinear models too.
_GLOBAL = re.compile("scip|baron|couenne|maingo|minlp|ppr")
# Under these options a solver's "optimal", "infeasible" or bound is about another problem.
_CHANGING_THE_PROBLEM = re.compile(
    "cutoff|relaxation$|objectivebound|objectivetarget|objstop|bdstop|objectivestop|limitsprimal"
    "|^user(objective|cost|bound)scale|^infinite(bound|cost)|smallmatrixvalue|^nomip|^relax$"
    "|largematrixvalue|numericsinfinity"
)
# A looser tolerance on optimality than any solver's default would let a bound pass the optimum.
_ON_OPTIMALITY, _LOOSEST = re.compile("dualfeas|optimalitytol|kkttolerance"), 1e-6


@dataclass(frozen=True)
class Backend:
    """The user's solver, or its name, and its options. Raises if either cannot be used."""

    solver: Any
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.options, Mapping):
            raise PPRError(f"solver_options is {self.options!r}. Give a dict of options.")
        self.make()
        for name, setting in self.options.items():
            if _is_misleading(name, setting):
                raise PPRError(
                    f"With '{name}' in solver_options, the solver's status and bound would not "
                    "be about the relaxation. Leave it out."
                )
            if self._is_direct and not highs.accepts(name, setting):
                raise PPRError(f"HiGHS refuses {name}={setting!r}. Correct it in solver_options.")

    def make(self) -> Any:
        """Return the solver as an object."""
        made = SolverFactory(self.solver) if isinstance(self.solver, str) else self.solver
        if not hasattr(made, "solve") or not (
            made.available(False) if interfaces.is_legacy(made) else made.available()
        ):
            raise PPRError(
                f"The solver '{self.solver}' is not available. Install it, or use 'highs'."
            )
        return made

    @property
    def is_linear(self) -> bool:
        """Whether the solver proves bounds on linear models alone."""
        return not _GLOBAL.search(self._label)

    @property
    def _is_direct(self) -> bool:
        return isinstance(self.solver, str) and self.solver == "highs"

    @property
    def _label(self) -> str:
        if isinstance(self.solver, str):
            return self.solver.lower()
        classes = (kind.__name__ for kind in type(self.solver).__mro__)
        return " ".join([str(getattr(self.solver, "name", "")), *classes]).lower()

    @property
    def _family(self) -> _Family:
        return next((f for name, f in _FAMILIES.items() if name in self._label), _Family())

    def solve(self, model: Any, request: Request) -> Solved:
        """Solve, and load the point if there is one. The bound is the solver's claim."""
        start = time.perf_counter()
        has_sets = _has_sets(model)
        if request.second_opinion and not self._family.careful and not has_sets:
            return Backend("highs").solve(model, request._replace(second_opinion=False))
        if self._is_direct and has_sets:
            raise PPRError("HiGHS takes no SOS set. Use another encoding, or another solver.")
        with _scaled_objective(model) as factor:
            aim = request.aim and Aim(*(factor * level for level in request.aim))
            answer = self._ask(model, request._replace(aim=aim), has_sets)
        if answer.loaded:
            _snap(model)
        claimed = answer.bound is not None and abs(answer.bound) < _INFINITE
        bound = answer.bound / factor if answer.bound is not None and claimed else None
        bound = bound if answer.status in solved.WITH_A_BOUND else None
        return answer._replace(bound=bound, seconds=time.perf_counter() - start)

    @contextmanager
    def borrow(self) -> Iterator[tuple[Any, dict[str, Any]]]:
        """Yield the solver as an object, and those of its own options that cannot mislead."""
        solver = self.make()
        with borrowed(solver) as own:
            for name in [name for name in own if _is_misleading(name, own[name])]:
                del own[name], options_of(solver)[name]
            yield solver, own

    def _ask(self, model: Any, request: Request, has_sets: bool) -> Solved:
        try:
            if self._is_direct:
                return direct.solve(model, self.options, request)
            return self._through_pyomo(model, request, has_sets)
        except PPRError:
            raise
        except Exception as error:  # each solver has errors of its own
            if request.clock.left <= 0:  # a solver's process fails when it is killed for overtime
                return Solved(solved.TIME_LIMIT)
            reason = " ".join(str(error).split()).rstrip(".")
            raise PPRError(
                f"The MILP solver raised {type(error).__name__}: {reason}. Check solver_options, "
                "or use another solver."
            ) from error

    def _seconds(self, request: Request) -> float | None:
        """Return the time for one solve: the clock's, or that in the options if it is less."""
        given = self.options.get(self._family.time_limit or "", math.inf)
        seconds = max(min(request.clock.left, float(given)), 1e-3)
        if seconds == math.inf:
            return None
        return math.ceil(seconds) if self._family.whole_seconds else seconds

    def _options_for(self, request: Request, seconds: float | None) -> dict[str, Any]:
        family, options = self._family, dict(self.options)
        if request.gap is not None and family.gap:
            options.setdefault(family.gap, request.gap)
        if request.second_opinion:
            options.update(family.careful)
        if seconds is not None and family.time_limit:
            options[family.time_limit] = seconds  # some interfaces ignore ``timelimit``
        return options

    def _through_pyomo(self, model: Any, request: Request, has_sets: bool) -> Solved:
        seconds = self._seconds(request)
        highs.release_scheduler()
        try:
            with self.borrow() as (solver, own), _as_a_mip(model, has_sets), deep_recursion():
                options = {**own, **self._options_for(request, seconds)}
                misread = []
                if getattr(solver, "name", "") in ("scip_direct", "scip_persistent"):
                    # SCIP logs while it holds the GIL, and hangs once Pyomo's pipe is full.
                    options.setdefault("display/verblevel", 0)
                    misread = list(model.component_data_objects(Constraint, active=True))
                with constants_moved(misread):
                    answer = interfaces.run(model, solver, seconds, options)
        finally:
            highs.release_scheduler()
        if answer.status == solved.SOLVER_LIMIT and request.clock.left <= 0:
            answer = answer._replace(status=solved.TIME_LIMIT)
        if has_sets or not self.is_linear or _has_integers(model):
            return answer
        # For an LP, some solvers report no bound, and others the value of an unfinished point.
        finished = answer.status == solved.OPTIMAL and answer.loaded
        return answer._replace(bound=value(objective_of(model)) if finished else None)


def largest_cost(model: Any) -> float:
    """Return the size of the objective's largest linear coefficient, or 1 if it has none."""
    costs = direct.linear_visitor({}).walk_expression(objective_of(model).expr).linear.values()
    return float(max(map(abs, costs), default=0.0)) or 1.0


def require_objective(model: Any, caller: str) -> None:
    """Refuse a model that has not exactly one active objective."""
    if len(list(model.component_data_objects(Objective, active=True))) != 1:
        raise PPRError(f"{caller} needs one active objective on '{model.name}'. Activate just one.")


class Size(NamedTuple):
    """A model's counts of columns and rows, and its free integer variables."""

    columns: int
    rows: int
    discrete: list[Any]


def size_of(model: Any) -> Size:
    """Return the size of a model's active constraints."""
    rows = list(model.component_data_objects(Constraint, active=True))
    columns = {id(v): v for row in rows for v in variables_in(row.expr) if not v.fixed}
    return Size(len(columns), len(rows), [var for var in columns.values() if var.is_integer()])


def _is_misleading(name: str, setting: Any) -> bool:
    key = re.sub(r"[\W_]", "", str(name).lower())
    loose = _ON_OPTIMALITY.search(key) and isinstance(setting, int | float) and setting > _LOOSEST
    return bool(loose or _CHANGING_THE_PROBLEM.search(key))


def _snap(model: Any) -> None:
    """Round integers and clip to bounds, since a root has no value at a solver's -4e-15 for 0."""
    for var in model.component_data_objects(Var, descend_into=(Block, Disjunct)):
        if not (var.fixed or var.value is None or not math.isfinite(var.value)):
            lower, upper = declared_bounds(var)
            level = round(var.value) if var.is_integer() else var.value
            var.set_value(min(max(level, lower), upper), skip_validation=True)


def _has_sets(model: Any) -> bool:
    return next(model.component_data_objects(SOSConstraint, active=True), None) is not None


def _has_integers(model: Any) -> bool:
    rows = model.component_data_objects((Constraint, Objective), active=True)
    return any(v.is_integer() and not v.fixed for row in rows for v in variables_in(row.expr))


@contextmanager
def _scaled_objective(model: Any) -> Iterator[float]:
    """Scale the objective up while it is below the solver's absolute tolerances."""
    objective = objective_of(model)
    original = objective.expr
    factor = max(1.0, 1 / largest_cost(model))
    objective.set_value(factor * original)
    for record in (records := list(find_records(model))):
        record.assumptions.scaled_objective = objective.expr
    try:
        yield factor
    finally:
        objective.set_value(original)
        for record in records:
            record.assumptions.scaled_objective = None


@contextmanager
def _as_a_mip(model: Any, has_sets: bool) -> Iterator[None]:
    """Add a binary beside SOS sets: with none, gurobi_direct gives its incumbent as the bound."""
    if not has_sets:
        yield
        return
    block = Block(concrete=True)
    block.binary = Var(domain=Binary)
    block.used = Constraint(expr=block.binary >= 0)
    model.add_component("_pyomo_ppr_mip", block)
    try:
        yield
    finally:
        model.del_component(block)
