"""The solver in the interface of ``pyomo.environ.SolverFactory``, and its registration in both."""

from __future__ import annotations

import math
from contextlib import ExitStack
from functools import partial
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core import Constraint, Var
from pyomo.core.base.label import NumericLabeler
from pyomo.core.base.PyomoModel import Model, ModelSolution, ModelSolutions
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import OptSolver

from pyomo_ppr.errors import PPRError
from pyomo_ppr.frontend.config import configure
from pyomo_ppr.frontend.interface import PPRSolver
from pyomo_ppr.frontend.run import Run
from pyomo_ppr.reading.domains import has_gaps
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.reading.statement import OWNER
from pyomo_ppr.reading.walk import holding

# These concern files that we never write, or ask for what we always do.
_IGNORED = (
    *("keepfiles", "solnfile", "solver_io", "suffixes"),
    *("warmstart", "writer_config", "file_determinism"),
)


class _LegacySolver(LegacySolverWrapper, PPRSolver):
    """Pyomo's wrapper refuses keyword options, keeps them between calls, and raises when there
    is no point to load. This one takes the keywords of both interfaces, for one call."""

    def set_options(self, options: Any) -> None:
        """Keep options for later solves: a mapping, or the command line's "name=value ..."."""
        for name, value in _as_dict(options).items():
            self.options[name] = value

    def warm_start_capable(self) -> bool:
        return True

    def solve(self, model: Any, **kwds: Any) -> Any:
        """Solve the model to global optimality, or until a limit or Ctrl-C."""
        kwds = {name: value for name, value in kwds.items() if name not in _IGNORED}
        strict = kwds.pop("raise_exception_on_nonoptimal_result", False)
        report_timing, self._log_file = kwds.pop("report_timing", False), kwds.pop("logfile", None)
        config = configure(self.config, _with_one_set_of_options(kwds))
        with ExitStack() as files:
            if self._log_file is not None:
                config.tee = [*config.tee, files.enter_context(_open_log(self._log_file))]
            run = Run(model, config, self._probe)
        results = run.results
        if report_timing:
            print(results.timing_info.timer)
        if strict and results.solution_status != SolutionStatus.optimal:
            raise NoOptimalSolutionError

        legacy, best = self._map_results(model, results)
        legacy.solver.name, legacy.solver.wallclock_time = "ppr", results.timing_info.wall_time
        legacy.solver.statistics.branch_and_bound.number_of_bounded_subproblems = (
            results.extra_info.nodes
        )
        legacy.history = results.extra_info.history
        if config.proof is not None:
            legacy.solver.proof_bound = results.extra_info.proof_bound
            legacy.solver.proof_note = results.extra_info.proof_note
        legacy.timing_info = results.timing_info.value()
        legacy._smap_id = legacy._smap = None
        if run.problem is not None:
            _count(legacy.problem, run.problem)
        loader = results.solution_loader
        if config.pool_size > 1:
            legacy.__dict__["solution_loader"] = loader
        found = loader.get_number_of_solutions() > 0
        if found and config.load_solutions:
            loader.load_solution()
            _note_solution(model, best)
        elif found:
            _store(model, loader, legacy, best)
        elif config.load_solutions:
            loader._collect_and_clear_import_suffixes()
        return legacy


def _with_one_set_of_options(kwds: dict[str, Any]) -> dict[str, Any]:
    if kwds.get("options") is not None and kwds.get("solver_options") is not None:
        raise PPRError(
            "Both 'options' and 'solver_options' were requested. "
            "Please use one or the other, not both."
        )
    groups = [
        kwds.pop(name, None) or {} for name in ("options", "solver_options", "options_string")
    ]
    options = {name: value for group in groups for name, value in _as_dict(group).items()}
    return {**kwds, "solver_options": options}


def _as_dict(options: Any) -> dict[str, Any]:
    try:
        if isinstance(options, str):
            options = OptSolver._options_string_to_dict(options)
        given = dict(options.value() if isinstance(options, ConfigDict) else options)
    except (TypeError, ValueError):
        raise PPRError(
            f"{OWNER} takes its options as a dict, or as text like 'rel_gap=0.01 workers=2'. "
            f"It was given {options!r}."
        ) from None
    return {name: value for name, value in given.items() if value is not None}


def _open_log(path: Any) -> Any:
    try:
        return open(path, "w", encoding="utf-8")  # noqa: SIM115
    except (OSError, TypeError) as error:
        raise PPRError(f"Bad value for 'logfile' in the ppr solver: {error}") from None


def _count(sizes: Any, problem: Problem) -> None:
    variables = [var for _, var in problem.variables]
    integers = [var for var in variables if not has_gaps(var) and var.is_integer()]
    branches = problem.statement.outline.branches
    sizes.number_of_constraints = sum(c.ctype is Constraint for b in branches for c in b.conditions)
    sizes.number_of_variables = len(variables)
    sizes.number_of_binary_variables = sum(var.is_binary() for var in integers)
    sizes.number_of_integer_variables = len(integers)
    sizes.number_of_continuous_variables = len(variables) - len(integers)


def _store(model: Any, loader: Any, legacy: Any, solution: Any) -> None:
    """Put the best point into the results for ``load_from``. Pyomo's way drops BooleanVars."""
    names = SymbolMap(NumericLabeler("x"))
    wanted = dict(active_import_suffix_generator(model))
    for var, value in loader.all_values().items():
        solution.variable[names.getSymbol(var)] = {"Value": value}
    for row, value in loader.get_duals().items() if "dual" in wanted else ():
        solution.constraint[names.getSymbol(row)] = {"Dual": value}
    for var, value in loader.get_reduced_costs().items() if "rc" in wanted else ():
        solution.variable[names.getSymbol(var)]["Rc"] = value
    legacy.solution.insert(solution)
    legacy._smap_id, legacy._smap = id(names), names


def _note_solution(model: Any, solution: Any) -> None:
    """Let ``model.solutions.store_to``, and so ``pyomo solve``, write out the loaded point."""
    if not isinstance(model, Model):
        return
    noted = ModelSolution()
    noted._metadata.update(status=solution.status, gap=solution.gap)
    for name, suffix in active_import_suffix_generator(model):
        kind = {"dual": "constraint", "rc": "variable"}.get(name)
        for component, value in suffix.items() if kind else ():
            noted._entry[kind][id(component)] = component, {name.title(): value}
    model.solutions.clear(clear_symbol_maps=False)
    model.solutions.solutions.append(noted)
    if _unset(model):
        model.solutions.store_to = partial(_store_to, model.solutions)


def _unset(model: Any) -> list[Any]:
    return [var for var in model.component_data_objects(Var, active=True) if var.value is None]


def _store_to(solutions: Any, results: Any, *args: Any, **kwargs: Any) -> None:
    """Pyomo's ``store_to`` raises on an unused variable with no value. This leaves it out."""
    with holding([(var, math.nan) for var in _unset(solutions._instance())]):
        ModelSolutions.store_to(solutions, results, *args, **kwargs)
    for place in range(len(results.solution)):
        entries = results.solution(place).variable
        for name in [name for name, entry in entries.items() if math.isnan(entry["Value"])]:
            del entries[name]


SolverFactory.register("ppr", doc="Global solver for NLPs, MINLPs and GDPs")(
    PPRSolver, _LegacySolver
)
