"""Solve a MILP in arrays, with HiGHS or Gurobi."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pyomo_ppr.backends import highs as backend
from pyomo_ppr.backends.highs import Status
from pyomo_ppr.backends.lp import solve_work
from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.duality import LinearProgram
from pyomo_ppr.maths.polynomial import Array

# Options that change the model, or what the solver's status says of it.
_MISLEADING = {
    "highs": (
        *("solve_relaxation", "objective_bound", "objective_target", "user_objective_scale"),
        *("user_bound_scale", "user_cost_scale", "infinite_cost", "infinite_bound"),
        *("small_matrix_value", "large_matrix_value", "read_solution_file", "read_basis_file"),
    ),
    "gurobi": ("cutoff", "solutiontarget"),
}
# Tolerances that may be tightened, but not loosened beyond these defaults.
_LOOSEST = {
    **dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), 1e-7),
    **dict.fromkeys(("kkt_tolerance", "optimality_tolerance", "ipm_optimality_tolerance"), 1e-7),
    **dict.fromkeys(("mip_feasibility_tolerance", "feasibilitytol", "optimalitytol"), 1e-6),
    "intfeastol": 1e-5,
}
_NO_SUB_MIPS = {"mip_heuristic_run_rins": False, "mip_heuristic_run_rens": False}
_START_WORK = 5_000  # what any solve costs
_WORK_PER_ITERATION = 4  # beside an LP's: cuts, propagation and heuristics come on top
_LEAST_WORK_PER_ITERATION = 30  # on a small MILP, the search costs more than its LPs
_ITERATIONS_PER_CALL = 8
_WORK_PER_SECOND = 1e6  # one of Gurobi's work units is about a second too
_SILENCE = 0.2  # seconds


class Request(NamedTuple):
    """Stop at an absolute ``gap`` or after ``nodes``, and ignore points above ``cutoff``.

    ``watch(bound, new points)`` is called as the solve goes on, and stops it by returning True.
    """

    gap: float
    cutoff: float = math.inf
    presolve: bool = False
    nodes: int | None = None
    watch: Callable[[float, list[Array]], bool] | None = None


class Answer(NamedTuple):
    """A dual bound, which is -inf after a failure, and the points found, best last."""

    bound: float
    points: list[Array]
    complete: bool = False


class _Progress:
    """Passes a running solve's news on, and charges its work."""

    def __init__(self, request: Request, clock: Clock) -> None:
        self._request, self._clock = request, clock
        self.points: list[Array] = []
        self._told, self._charged, self._heard = 0, 0.0, clock.elapsed
        self.error: BaseException | None = None
        clock.charge(_START_WORK)

    def charge(self, total: float) -> None:
        self._clock.charge(max(total - self._charged, 0.0))
        self._charged = max(total, self._charged)

    def charge_silence(self) -> None:
        """Under a time limit, charge for a long time with no call, as in a sub-MIP."""
        seconds = self._clock.elapsed - self._heard
        if seconds > _SILENCE and self._clock.left < math.inf:
            self._clock.charge(_WORK_PER_SECOND * seconds)

    def should_stop(self, bound: float) -> bool:
        new, self._told = self.points[self._told :], len(self.points)
        watch = self._request.watch
        try:
            wanted = watch is not None and watch(min(bound, self._request.cutoff), new)
        except BaseException as error:  # it must not pass through the solver's own code
            self.error, wanted = error, True
        self._heard = self._clock.elapsed
        return wanted or self.error is not None or self._clock.left <= 0


class MilpSolver:
    """A solver with the user's options, none of which can change what an answer means."""

    name: str

    def __init__(self, options: Mapping[str, Any], threads: int | None) -> None:
        self._options, self._threads = dict(options), threads
        for name, value in options.items():
            key = str(name).lower() if self.name == "highs" else str(name).lower().replace("_", "")
            loose = key in _LOOSEST and _as_number(value) > _LOOSEST[key]
            if key in _MISLEADING[self.name] or loose:
                raise PPRError(
                    f"{name}={value!r} would change what the MILP solver's answers mean, so a "
                    "bound could be wrong. Take it out of milp_options."
                )

    def solve(self, lp: LinearProgram, integer: Array, request: Request, clock: Clock) -> Answer:
        """Return what was proven and found."""
        if not backend.is_loadable(lp) or backend.has_nan(request.gap, request.cutoff):
            return Answer(-math.inf, [])
        progress = _Progress(request, clock)
        bound, complete = self._run(lp, integer, request, progress, clock.left)
        if progress.error is not None:
            raise progress.error
        return Answer(min(bound, request.cutoff), progress.points, complete)

    def _run(
        self, lp: LinearProgram, integer: Array, request: Request, progress: _Progress, left: float
    ) -> tuple[float, bool]:
        raise NotImplementedError

    def close(self) -> None:
        """Give back what is held between solves."""


def _as_number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return -math.inf  # the solver itself refuses it


class HighsMilp(MilpSolver):
    """The default, which needs no licence."""

    name = "highs"

    def __init__(self, options: Mapping[str, Any], threads: int | None) -> None:
        for name, value in options.items():
            if not backend.accepts(name, value):
                raise PPRError(f"HiGHS refuses {name}={value!r}. Correct it in milp_options.")
        super().__init__(options, threads)

    def _run(
        self, lp: LinearProgram, integer: Array, request: Request, progress: _Progress, left: float
    ) -> tuple[float, bool]:
        options = {
            "threads": self._threads or 1,
            "mip_rel_gap": 0.0,
            "mip_abs_gap": request.gap,
            "objective_bound": request.cutoff,
            "presolve": "on" if request.presolve else "off",
            "mip_heuristic_run_feasibility_jump": not lp.cost.any(),
            "mip_heuristic_run_root_reduced_cost": False,
            "mip_allow_restart": False,
            "mip_pscost_minreliable": 2,
            **({} if request.nodes is None else {"mip_max_nodes": request.nodes, **_NO_SUB_MIPS}),
            **self._options,
        }
        highs = backend.new_highs(**options)
        if not backend.load(highs, lp, integer):
            return -math.inf, False
        per_iteration = _WORK_PER_ITERATION * (solve_work(lp, 1) - solve_work(lp, 0))
        per_iteration += _LEAST_WORK_PER_ITERATION

        calls = itertools.count(1)

        def interrupt(event: Any) -> None:
            # HiGHS tells its iterations only at the end, but calls back after every few.
            progress.charge(per_iteration * _ITERATIONS_PER_CALL * next(calls))
            progress.charge_silence()
            event.interrupt(progress.should_stop(event.data_out.mip_dual_bound))

        def improved(event: Any) -> None:
            progress.points.append(np.array(event.data_out.mip_solution))

        highs.cbMipInterrupt.subscribe(interrupt)
        highs.cbMipImprovingSolution.subscribe(improved)
        status = backend.run(highs, min(left, float(options.get("time_limit", math.inf))))
        info = highs.getInfo()
        progress.charge(per_iteration * info.simplex_iteration_count)
        if status in (Status.kInfeasible, Status.kObjectiveBound):
            return math.inf, True
        if not integer.any():
            solved = status == Status.kOptimal
            progress.points += [np.array(highs.getSolution().col_value)] if solved else []
            return (info.objective_function_value if solved else -math.inf), solved
        stopped = (Status.kTimeLimit, Status.kInterrupt, Status.kSolutionLimit)
        if status == Status.kOptimal or status in stopped:
            return info.mip_dual_bound, status == Status.kOptimal
        return -math.inf, False


class GurobiMilp(MilpSolver):
    """``milp_options`` go to Gurobi's environment, so they can name a server or a cluster."""

    name = "gurobi"

    def __init__(self, options: Mapping[str, Any], threads: int | None) -> None:
        super().__init__(options, threads)
        try:
            import gurobipy
        except ImportError:
            raise PPRError(
                "milp_solver='gurobi' needs gurobipy. Install the 'gurobi' extra, or use 'highs'."
            ) from None
        self._gp = gurobipy
        self._given = {str(name).lower().replace("_", "") for name in options}
        own = {"OutputFlag": 0, **({} if threads is None else {"Threads": threads})}
        try:
            self._env = gurobipy.Env(params={**own, **options})
        except gurobipy.GurobiError as error:
            raise PPRError(
                f"Gurobi did not start: {error}. Check milp_options and the licence."
            ) from None

    def _run(
        self, lp: LinearProgram, integer: Array, request: Request, progress: _Progress, left: float
    ) -> tuple[float, bool]:
        gp, stopped = self._gp, []
        grb = gp.GRB
        with gp.Model(env=self._env) as m:
            x = self._load(m, lp, integer)
            own = {"MIPGap": 0.0, "MIPGapAbs": request.gap, "NodeLimit": request.nodes or math.inf}
            for name, value in {**own, "DualReductions": int(request.presolve)}.items():
                if name.lower() not in self._given:
                    m.setParam(name, value)
            m.Params.TimeLimit, m.Params.Cutoff = min(m.Params.TimeLimit, left), request.cutoff

            def watch(model: Any, where: int) -> None:
                bound = -math.inf
                if where == grb.Callback.MIPSOL:
                    progress.points.append(np.array(model.cbGetSolution(x)))
                elif where == grb.Callback.MIP:
                    progress.charge(_WORK_PER_SECOND * model.cbGet(grb.Callback.WORK))
                    bound = model.cbGet(grb.Callback.MIP_OBJBND)
                if progress.should_stop(bound if bound > -grb.INFINITY else -math.inf):
                    stopped.append(True)
                    model.terminate()

            try:
                m.optimize(watch)
            except gp.GurobiError as error:
                if error.errno == grb.Error.SIZE_LIMIT_EXCEEDED:
                    return -math.inf, False
                raise PPRError(f"Gurobi failed: {error}. Use milp_solver='highs'.") from None
            if m.Status == grb.INTERRUPTED and not stopped:
                progress.error = KeyboardInterrupt()  # Gurobi takes the signal for itself
            progress.points += [x.X] if m.SolCount else []
            if m.Status in (grb.INFEASIBLE, grb.CUTOFF):
                return math.inf, True
            solved = m.Status == grb.OPTIMAL
            limits = (grb.TIME_LIMIT, grb.INTERRUPTED, grb.NODE_LIMIT, grb.WORK_LIMIT)
            if solved or (m.IsMIP and m.Status in limits):
                return (m.ObjBound if m.IsMIP else m.ObjVal), solved
            return -math.inf, False

    @staticmethod
    def _load(m: Any, lp: LinearProgram, integer: Array) -> Any:
        x = m.addMVar(len(lp.cost), lp.lower, lp.upper, lp.cost, np.where(integer, "I", "C"))
        rows, matrix = lp.rows, lp.rows.matrix(len(lp.cost))
        equal = rows.lower == rows.upper
        for chosen, sense, side in (
            (equal, "=", rows.lower),
            (~equal & np.isfinite(rows.lower), ">", rows.lower),
            (~equal & np.isfinite(rows.upper), "<", rows.upper),
        ):
            m.addMConstr(matrix[chosen], x, sense, side[chosen])
        return x

    def close(self) -> None:
        self._env.dispose()


MILP_SOLVERS: dict[str, type[MilpSolver]] = {"highs": HighsMilp, "gurobi": GurobiMilp}
