"""A MILP solver's claim, checked against what is known about the user's model."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo_ppr.analysis import solved
from pyomo_ppr.analysis.milp import Backend
from pyomo_ppr.analysis.solved import Request, Solved
from pyomo_ppr.model.tolerance import TOLERANCE

WITHHELD = "withheld"
REFUTED = "a feasible point refutes the solver"

# A point that is feasible within the tolerance may beat a true bound by about as much, and the
# solver has a tolerance of its own.
_NOISE = 2 * TOLERANCE
LONGEST_PROOF = 30.0  # seconds, for our own search to confirm an "infeasible"
_EMPTY = (solved.INFEASIBLE, solved.EITHER)


@dataclass
class Known:
    """The best feasible value and a bound that we proved, both times the objective's ``sign``.

    The MILP need not hold the points that are worse than the ``cutoff``, which is signed likewise.
    """

    sign: int
    value: float = math.inf
    bound: float = -math.inf
    cutoff: float = math.inf

    def add(self, value: float | None) -> bool:
        """Note the objective at a feasible point, and return whether it is the best so far."""
        if value is None or not self.sign * value < self.value:
            return False
        self.value = self.sign * value
        return True

    def refutes(self, status: str, bound: float | None) -> bool:
        """Return whether a feasible point shows that a solver's claim is false."""
        if self.value == math.inf or self.value > self.cutoff:
            return False
        if bound is None:
            return status == solved.INFEASIBLE
        return self.sign * bound > self.value + _NOISE * max(1.0, abs(self.value))

    def capped(self, bound: float | None) -> float | None:
        """Return a bound that is not past the best value by even a tolerance."""
        return None if bound is None else self.sign * min(self.sign * bound, self.value)

    def withheld(self, reason: str) -> tuple[str, float | None]:
        """Return the status and the bound that stand in for a claim that cannot be trusted."""
        if not math.isfinite(self.bound):
            return f"{WITHHELD}: {reason}", None
        status = f"{WITHHELD}: {reason}; the bound shown was proven without the MILP"
        return status, self.capped(self.sign * self.bound)


def checked(
    backend: Backend,
    model: Any,
    request: Request,
    known: Known,
    unsafe: bool,
    search: Callable[[], None] | None = None,
) -> Solved:
    """Solve, and return the weakest claim that no known point refutes.

    The solver is asked again, in another way, if it finds no point at all, if a known point
    refutes it, or if the model's numbers are ``unsafe``. Then half of the time is kept for that.
    If it finds no point both ways, ``search`` may still add a point or a proof to ``known``.
    """
    clock = request.clock
    first = backend.solve(model, request._replace(clock=clock.share(0.5) if unsafe else clock))
    refuted = known.refutes(first.status, first.bound)
    if first.status == solved.INTERRUPTED:  # there is no time for a second opinion
        return first._replace(bound=None if refuted or unsafe else known.capped(first.bound))
    failed = first.status.startswith("failed")
    if not (refuted or failed or first.status in _EMPTY or (unsafe and first.bound is not None)):
        return first._replace(bound=known.capped(first.bound))
    second = backend.solve(model, request._replace(second_opinion=True))
    if second.status == solved.INTERRUPTED:
        return Solved(solved.INTERRUPTED, None, first.loaded or second.loaded, first.seconds)
    empty = first.status == second.status == solved.INFEASIBLE
    undecided = known.bound < known.value == known.cutoff == math.inf
    if empty and undecided and search is not None:
        search()
    standing = [a for a in (first, second) if not known.refutes(a.status, a.bound)]
    answered = [a for a in standing if not a.status.startswith("failed")]
    seconds, loaded = first.seconds + second.seconds, first.loaded or second.loaded
    weakest = min(answered, key=lambda answer: _strength(answer, known.sign), default=None)
    if weakest is not None and _is_believed(weakest, len(answered) == 2, unsafe, known):
        return Solved(weakest.status, known.capped(weakest.bound), loaded, seconds)
    refuted = len(standing) < 2
    if failed and not (refuted or unsafe or answered):
        return first
    reason = REFUTED if refuted else "the solver is not sure"
    return Solved(*known.withheld(reason), loaded, seconds)


def _is_believed(answer: Solved, seconded: bool, unsafe: bool, known: Known) -> bool:
    """A solver can lose every point both ways, so calling the model infeasible needs our proof.

    Under a cutoff the same answer is only a bound, which needs one on unsafe numbers alone.
    """
    if answer.status in _EMPTY:
        needs_proof = unsafe or (answer.status == solved.INFEASIBLE and known.cutoff == math.inf)
        return seconded and (not needs_proof or known.bound >= known.cutoff)
    return seconded or not unsafe


def _strength(answer: Solved, sign: int) -> float:
    if answer.status == solved.INFEASIBLE:
        return math.inf
    return -math.inf if answer.bound is None else sign * answer.bound
