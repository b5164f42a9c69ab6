"""The global solver, in the interface of ``pyomo.contrib.solver``."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError

from pyomo_ppr.frontend.config import Config, configure
from pyomo_ppr.frontend.run import Probe, Run, version
from pyomo_ppr.options import parse
from pyomo_ppr.reading.statement import OWNER


class PPRSolver(SolverBase):
    """A global solver for NLPs, MINLPs and GDPs."""

    CONFIG = Config()
    _probe = Probe()

    def __init__(self, **kwds: Any) -> None:
        name = {"name": kwds.pop("name")} if "name" in kwds else {}
        super().__init__(**name, **parse(self.CONFIG, kwds, OWNER))

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return version()

    def solve(self, model: Any, **kwds: Any) -> Results:
        """Solve the model to global optimality, or until a limit or Ctrl-C."""
        config = configure(self.config, kwds)
        results = Run(model, config, self._probe).results
        optimal = results.solution_status == SolutionStatus.optimal
        if config.raise_exception_on_nonoptimal_result and not optimal:
            raise NoOptimalSolutionError
        if config.load_solutions:
            if results.solution_status == SolutionStatus.noSolution:
                raise NoFeasibleSolutionError
            results.solution_loader.load_solution()
        return results


def probed_solver(
    debug: Iterable[tuple[Any, Any]] | None = None, without: Collection[str] = ()
) -> PPRSolver:
    """Return a solver for tests and benchmarks; see `Probe`."""
    solver = PPRSolver()
    solver._probe = Probe(None if debug is None else list(debug), without)
    return solver
