"""The solver in the interface of ``pyomo.environ.SolverFactory``, and its registration in both."""

from __future__ import annotations

from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core import Var
from pyomo.core.base.PyomoModel import Model, ModelSolution
from pyomo.opt import OptSolver

from pyomo_ppr.solver.interface import PPRSolver

_IGNORED = (
    *("keepfiles", "logfile", "solnfile", "solver_io", "suffixes"),
    *("report_timing", "warmstart", "writer_config", "file_determinism"),
)


class _LegacySolver(LegacySolverWrapper, PPRSolver):
    """Pyomo's wrapper refuses keyword options, keeps them between calls, and raises when there
    is no point to load. This one takes the keywords of both interfaces, for one call."""

    def set_options(self, options: Any) -> None:
        """Keep options for later solves: a mapping, or the command line's "name=value ..."."""
        for name, value in _as_dict(options).items():
            self.options[name] = value

    def solve(self, model: Any, **kwds: Any) -> Any:
        kwds = {name: value for name, value in kwds.items() if name not in _IGNORED}
        if (seconds := kwds.pop("timelimit", None)) is not None:
            kwds.setdefault("time_limit", seconds)
        given = (kwds.pop(name, None) or {} for name in ("options", "options_string"))
        if options := {name: value for group in given for name, value in _as_dict(group).items()}:
            kwds.setdefault("solver_options", options)
        strict = kwds.pop("raise_exception_on_nonoptimal_result", False)
        config = self._configure(kwds)
        results = self._run(model, config)
        if strict and results.solution_status != SolutionStatus.optimal:
            raise NoOptimalSolutionError
        found = results.incumbent_objective is not None
        legacy, solution = self._map_results(model, results)
        legacy.solver.wallclock_time = results.timing_info.wall_time
        legacy.history = results.extra_info.history
        if found and not config.load_solutions:
            return self._solution_handler(False, model, results, legacy, solution)
        if found:
            results.solution_loader.load_solution()
            _note_solution(model, solution)
        legacy._smap_id = legacy._smap = None
        return legacy


def _as_dict(options: Any) -> dict[str, Any]:
    if isinstance(options, str):
        options = OptSolver._options_string_to_dict(options)
    given = options.value() if isinstance(options, ConfigDict) else options
    return {
        "time_limit" if name == "timelimit" else name: value
        for name, value in given.items()
        if value is not None
    }


def _note_solution(model: Any, solution: Any) -> None:
    """Let ``model.solutions.store_to``, and so ``pyomo solve``, write out the loaded point."""
    if not isinstance(model, Model):
        return
    model.solutions.clear(clear_symbol_maps=False)
    # store_to raises on a variable that has no value.
    if all(var.value is not None for var in model.component_data_objects(Var, active=True)):
        noted = ModelSolution()
        noted._metadata.update(status=solution.status, gap=solution.gap)
        model.solutions.solutions.append(noted)


SolverFactory.register("ppr", doc="Global solver for polynomial models")(PPRSolver, _LegacySolver)
