"""Solve a MILP in arrays, with HiGHS or Gurobi."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import highspy
import numpy as np

from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths.lp import LinearProgram, Status, new_highs, run
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.solver.search import Clock, Settings


class Request(NamedTuple):
    """Stop at an absolute ``gap`` or after ``seconds``, and ignore points above ``cutoff``.

    A ``second_opinion`` takes another path through the solver than the first solve did.
    """

    gap: float
    seconds: float
    cutoff: float = math.inf
    second_opinion: bool = False


class Outcome(NamedTuple):
    """A dual bound, which is -inf after a failure, and the best point if there is one."""

    bound: float
    point: Array | None = None
    complete: bool = False


class HighsMilp:
    """The default, which needs no licence."""

    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._clock = clock
        self._options = dict(settings.milp_options)
        if settings.threads is not None:
            self._options.setdefault("threads", settings.threads)
        probe = new_highs()
        for name, value in self._options.items():
            if probe.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise PPRError(f"HiGHS refuses {name}={value!r}. Correct it in milp_options.")

    def solve(self, lp: LinearProgram, request: Request) -> Outcome:
        """Return what was proven and found."""
        options = {
            "mip_rel_gap": 0.0,
            "mip_abs_gap": request.gap,
            "objective_bound": request.cutoff,
            # On about one of these MILPs in 500, presolve cuts off the optimum.
            "presolve": "on" if request.second_opinion else "off",
            "mip_heuristic_run_feasibility_jump": False,
            "mip_heuristic_run_root_reduced_cost": False,
            "mip_allow_restart": False,
            "mip_pscost_minreliable": 2,
        }
        highs = new_highs(**{**options, **self._options})
        if not lp.load(highs):
            return Outcome(-math.inf)
        if "threads" in self._options:
            highs.resetGlobalScheduler(True)  # HiGHS keeps the thread count of its first run
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(self._clock.interrupted))
        status = run(highs, request.seconds)
        info = highs.getInfo()
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        point = np.array(highs.getSolution().col_value) if found else None
        if status in (Status.kInfeasible, Status.kObjectiveBound):
            return Outcome(request.cutoff, None, True)
        if not lp.has_integers:
            solved = status == Status.kOptimal
            bound = (
                lp.proven_bound(np.array(highs.getSolution().row_dual))[0] if solved else -math.inf
            )
            return Outcome(bound, point, solved)
        if status in (Status.kOptimal, Status.kTimeLimit, Status.kInterrupt):
            return Outcome(
                min(info.mip_dual_bound, request.cutoff), point, status == Status.kOptimal
            )
        return Outcome(-math.inf, point)

    def close(self) -> None:
        """Nothing is held between solves."""


class GurobiMilp:
    """``milp_options`` go to Gurobi's environment, so they can name a server or a cluster."""

    def __init__(self, settings: Settings, clock: Clock) -> None:
        try:
            import gurobipy
        except ImportError:
            raise PPRError(
                "milp_solver='gurobi' needs gurobipy. Install the 'gurobi' extra, or use 'highs'."
            ) from None
        self._gp, self._clock = gurobipy, clock
        threads = {} if settings.threads is None else {"Threads": settings.threads}
        try:
            self._env = gurobipy.Env(params={"OutputFlag": 0, **threads, **settings.milp_options})
        except gurobipy.GurobiError as error:
            raise PPRError(
                f"Gurobi did not start: {error}. Check milp_options and the licence."
            ) from None

    def solve(self, lp: LinearProgram, request: Request) -> Outcome:
        """Return what was proven and found."""
        gp = self._gp

        def watch(model: Any, _where: int) -> None:
            if self._clock.interrupted:
                model.terminate()

        with gp.Model(env=self._env) as m:
            kinds = "C" if lp.integer is None else np.where(lp.integer, "I", "C")
            x = m.addMVar(len(lp.cost), lp.lower, lp.upper, lp.cost, kinds)
            equal = lp.row_upper - lp.row_lower <= 1e-9
            for rows, sense, side in (
                (equal, "=", lp.row_lower),
                (~equal & np.isfinite(lp.row_lower), ">", lp.row_lower),
                (~equal & np.isfinite(lp.row_upper), "<", lp.row_upper),
            ):
                m.addMConstr(lp.matrix[rows], x, sense, side[rows])
            m.Params.MIPGap, m.Params.MIPGapAbs = 0.0, request.gap
            m.Params.TimeLimit, m.Params.Cutoff = min(request.seconds, 1e9), request.cutoff
            m.Params.DualReductions = int(not request.second_opinion)
            try:
                m.optimize(watch)
            except gp.GurobiError as error:
                if error.errno == gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
                    return Outcome(-math.inf)
                raise PPRError(f"Gurobi failed: {error}. Use milp_solver='highs'.") from None
            point = x.X if m.SolCount else None
            if m.Status in (gp.GRB.INFEASIBLE, gp.GRB.CUTOFF):
                return Outcome(request.cutoff, None, True)
            solved = m.Status == gp.GRB.OPTIMAL
            if solved or (m.IsMIP and m.Status in (gp.GRB.TIME_LIMIT, gp.GRB.INTERRUPTED)):
                bound = m.ObjBound if m.IsMIP else m.ObjVal
                return Outcome(min(bound, request.cutoff), point, solved)
            return Outcome(-math.inf, point)

    def close(self) -> None:
        """Give back the licence."""
        self._env.dispose()


MilpSolver = HighsMilp | GurobiMilp
MILP_SOLVERS: dict[str, type[MilpSolver]] = {"highs": HighsMilp, "gurobi": GurobiMilp}
