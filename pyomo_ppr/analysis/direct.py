"""Hands a linear model to HiGHS as one matrix, which is far quicker than row by row."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Objective, SortComponents
from pyomo.repn.linear import LinearRepnVisitor
from pyomo.repn.util import VarRecorder

from pyomo_ppr import parameters
from pyomo_ppr.analysis import solved
from pyomo_ppr.analysis.solved import Aim, Request, Solved
from pyomo_ppr.backends import highs as backend
from pyomo_ppr.backends.highs import Status
from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.tolerance import TOLERANCE
from pyomo_ppr.reading.symbols import declared_bounds

_STATUSES = {
    Status.kOptimal: solved.OPTIMAL,
    Status.kModelEmpty: solved.OPTIMAL,
    Status.kTimeLimit: solved.TIME_LIMIT,
    Status.kIterationLimit: solved.SOLVER_LIMIT,
    Status.kSolutionLimit: solved.SOLVER_LIMIT,  # also the limits on nodes and leaves
    Status.kMemoryLimit: solved.SOLVER_LIMIT,
    Status.kInterrupt: solved.INTERRUPTED,
    Status.kInfeasible: solved.INFEASIBLE,
    Status.kUnbounded: solved.UNBOUNDED,
    Status.kUnboundedOrInfeasible: solved.EITHER,
}
_OPTIONS = {
    # On about one of these MILPs in 500, presolve cuts off the optimum.
    "presolve": "off",
    # These cost more than they find where every cell of a grid holds a point.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_rens": False,  # its sub-MIP has crashed the process on a wide MILP
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 2,
    "small_matrix_value": 1e-12,
}
_SHARE_OF_AIM = 0.1  # of the gap that the aim allows: HiGHS's own, which must not end it first
_ROOM = 1e-4  # of the known value: nodes beyond it by more are pruned
_FEASIBLE = 2  # HiGHS's status of a primal solution


def solve(model: Any, options: Mapping[str, Any], request: Request) -> Solved:
    """Solve, and load the point if there is one."""
    form = _compile(model)
    rows = form.lp.rows
    if ((rows.lengths == 0) & (np.maximum(rows.lower, -rows.upper) > TOLERANCE)).any():
        return Solved(solved.INFEASIBLE)
    lp = form.lp._replace(rows=rows.select(rows.lengths > 0))
    integer = np.array([var.is_integer() for var in form.variables], bool)
    aim = request.aim if integer.any() and "mip_rel_gap" not in options else None
    settings = {**_OPTIONS, **_options_for(request, aim), **options}
    if request.second_opinion:
        settings["presolve"] = "on" if settings["presolve"] == "off" else "off"
    highs = backend.new_highs(**settings)
    if not backend.load(highs, lp, integer):
        return Solved("failed: HiGHS refuses the size of its numbers")
    highs.changeObjectiveOffset(form.offset)
    watch = _Watch(request.clock, aim)
    highs.cbMipInterrupt.subscribe(watch.on_node)
    highs.cbSimplexInterrupt.subscribe(lambda call: call.interrupt(request.clock.left <= 0))
    ended = backend.run(highs, min(request.clock.left, float(options.get("time_limit", math.inf))))
    status = _STATUSES.get(ended, f"failed: {highs.modelStatusToString(ended).lower()}")
    if status == solved.INTERRUPTED:
        # The caller's clock knows whether it was the time or Ctrl-C.
        status = solved.OPTIMAL if watch.satisfied else solved.TIME_LIMIT
    info = highs.getInfo()
    loaded = info.primal_solution_status == _FEASIBLE or ended == Status.kModelEmpty
    if loaded:
        for var, level in zip(form.variables, highs.getSolution().col_value, strict=True):
            var.set_value(level, skip_validation=True)
    if integer.any():
        bound = info.mip_dual_bound
    else:
        least = info.objective_function_value if form.variables else form.offset
        bound = least if status == solved.OPTIMAL else -math.inf
    return Solved(status, form.sense * float(bound), loaded)


def _options_for(request: Request, aim: Aim | None) -> dict[str, Any]:
    options: dict[str, Any] = {"presolve": "on"} if request.presolve else {}
    if aim is None:
        return options if request.gap is None else {**options, "mip_rel_gap": request.gap}
    size = max(abs(aim.known), TOLERANCE)
    options["mip_rel_gap"] = _SHARE_OF_AIM * (aim.known - aim.enough) / size
    if not request.second_opinion:
        options["objective_bound"] = aim.known + _ROOM * size + TOLERANCE
    return options


class _Watch:
    """Stops a MILP at the end of the time, or once it has shown what the aim asks."""

    def __init__(self, clock: Clock, aim: Aim | None) -> None:
        self._clock, self._aim, self._began = clock, aim, clock.elapsed
        self.satisfied = False

    def on_node(self, call: Any) -> None:
        clock, aim = self._clock, self._aim
        if aim is not None and not self.satisfied:
            bound, value = call.data_out.mip_dual_bound, call.data_out.mip_primal_bound
            patience = parameters.FALSE_POINT_PATIENCE * (aim.known - value)
            too_weak = value < aim.enough and value - bound <= patience
            # With no time for a finer MILP, this one's bound is the last.
            has_time = clock.left > clock.elapsed - self._began
            self.satisfied = bound >= aim.enough or (too_weak and has_time)
        call.interrupt(self.satisfied or clock.left <= 0)


def linear_visitor(known: dict[int, Any]) -> Any:
    """Return Pyomo's reader of linear parts, which takes any depth. It lists Vars in ``known``."""
    return LinearRepnVisitor({}, var_recorder=VarRecorder(known, SortComponents.ORDERED_INDICES))


class _Matrix(NamedTuple):
    """A linear model: its free variables in use, and its minimised objective less ``offset``."""

    variables: list[Any]
    lp: LinearProgram
    offset: float
    sense: int


def _compile(model: Any) -> _Matrix:
    # Pyomo's standard form would take a fixed member of an indexed Var for a free column.
    known: dict[int, Any] = {}
    visitor = linear_visitor(known)

    def linear(component: Any, expression: Any) -> Any:
        repn = visitor.walk_expression(expression)
        if repn.nonlinear is not None:
            raise PPRError(f"'{component.name}' remains nonlinear. Relax the whole model.")
        return repn

    objective = next(model.component_data_objects(Objective, active=True))
    goal, bodies, sides = linear(objective, objective.expr), [], []
    for row in model.component_data_objects(Constraint, active=True):
        lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
        repn = linear(row, body)
        ends = -math.inf if lower is None else lower, math.inf if upper is None else upper
        bodies.append(repn.linear)
        sides.append([end - repn.constant for end in ends])

    used = set(goal.linear).union(*bodies)
    place = {key: k for k, key in enumerate(key for key in known if key in used)}
    lengths = np.array([len(body) for body in bodies], int)
    columns = np.array([place[key] for body in bodies for key in body], int)
    entries = np.array([c for body in bodies for c in body.values()], float)
    rows = Rows(lengths, columns, entries, *np.array(sides, float).reshape(-1, 2).T)
    sense, variables = int(objective.sense), [known[key] for key in place]
    cost = sense * np.array([goal.linear.get(key, 0.0) for key in place], float)
    box = np.array([declared_bounds(var) for var in variables], float).reshape(-1, 2)
    return _Matrix(variables, LinearProgram(cost, rows, *box.T), sense * goal.constant, sense)
