"""What is asked of a MILP solver, and what it answers."""

from __future__ import annotations

from typing import NamedTuple

from pyomo_ppr.maths.clock import Clock

OPTIMAL, TIME_LIMIT, INTERRUPTED = "optimal", "time limit", "interrupted"
INFEASIBLE, UNBOUNDED, EITHER = "infeasible", "unbounded", "infeasible or unbounded"
SOLVER_LIMIT = "solver limit"  # one in the solver's own options, such as on nodes or memory
WITH_A_BOUND = (OPTIMAL, TIME_LIMIT, INTERRUPTED, SOLVER_LIMIT)


class Aim(NamedTuple):
    """Levels of the minimised objective, with which a solver may stop sooner.

    A bound of ``enough`` is all that is wanted, and the MILP has a point no worse than ``known``.
    A point that is below ``enough`` shows that the MILP is too weak, so its bound matters little.
    """

    enough: float
    known: float


class Request(NamedTuple):
    """``gap`` is relative, or None for the solver's own. A second opinion takes another path.

    Only `direct` can use the ``aim``, in place of the gap, and the leave to ``presolve``.
    """

    clock: Clock
    gap: float | None = None
    second_opinion: bool = False
    aim: Aim | None = None
    presolve: bool = False


class Solved(NamedTuple):
    """The status, the dual bound in the objective's units, and whether a point was loaded."""

    status: str
    bound: float | None = None
    loaded: bool = False
    seconds: float = 0.0
