"""Write a proof of a bound that the search has found."""

from __future__ import annotations

import contextlib
import gzip
import json
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyomo_ppr.errors import PPRError
from pyomo_ppr.functions.base import REGISTERED
from pyomo_ppr.maths.clock import Clock, OutOfTimeError
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.proof import convex, corners
from pyomo_ppr.proof.bounding import ByLp
from pyomo_ppr.proof.checker import verify
from pyomo_ppr.proof.checker.expressions import KNOWN
from pyomo_ppr.proof.checker.rules import number
from pyomo_ppr.proof.checker.statement import Statement
from pyomo_ppr.proof.layout import Layout
from pyomo_ppr.proof.tree import Tree

WIDENING = 1e-9  # of each constraint, so that a bound does not rest on the last digits of the data
_SEARCH_SHARE = 0.9  # of the time; the rest is for compressing the file


class Written(NamedTuple):
    """The bound of the minimised objective that the file proves, and what it lacks, if anything."""

    bound: float
    nodes: int
    remark: str = ""


def write(
    path: Path,
    model: Any,
    cutoff: float,
    given: Any,
    tolerance: float,
    clock: Clock,
) -> Written:
    """Prove as much as time allows of "no point has a minimised objective below the cutoff".

    ``given`` maps variables to the solver's point. If no bound at all is proven, this raises
    `PPRError` and leaves the path alone.
    """
    searching = clock.allot(clock.budget, _SEARCH_SHARE)
    attempts: list[_Attempt] = []
    # The widened model may have better points, as where a row's terms are tiny.
    for widening in WIDENING, 0.0:
        if not attempts or attempts[0].tree.is_stuck:
            with np.errstate(all="ignore"), contextlib.suppress(OutOfTimeError):
                attempts.append(_Attempt(model, cutoff, given, tolerance, widening, searching))
        if not attempts:
            raise PPRError("the search left too little time for it")
    best = max(attempts, key=lambda attempt: attempt.tree.bound)
    tree = best.tree
    why = "some box could not be refuted" if tree.is_stuck else "the second search met its limit"
    if tree.bound == -math.inf or (cutoff == math.inf > tree.bound and not best.sense):
        raise PPRError(why)
    best.save(path)
    return Written(tree.bound, tree.nodes, why if tree.bound < cutoff else best.remark)


def _users_shapes() -> dict[str, Any]:
    """Return the edges and the curvatures of the pieces of each function that a user registered."""
    shapes = {}
    for name, function in REGISTERED.items():
        if name not in KNOWN and not type(function).__module__.startswith("pyomo_ppr."):
            edges = [x if math.isfinite(x) else str(x) for x in function.pieces.edges.tolist()]
            shapes[name] = edges, function.pieces.curvatures.tolist()
    return shapes


class _TimedStatement(Statement):
    def __init__(self, model: Any, clock: Clock) -> None:
        self._clock = clock
        super().__init__(model, _users_shapes())

    def multiply(self, a: Any, b: Any) -> Any:
        self._clock.check()
        return super().multiply(a, b)


class _Attempt:
    """One second search, for the rows widened by some amount."""

    def __init__(
        self, model: Any, cutoff: float, given: Any, tolerance: float, widening: float, clock: Clock
    ) -> None:
        try:
            statement = _TimedStatement(model, clock)
        finally:
            clock.check()
        self.sense, self.remark = statement.sense, ""
        self._header = {
            "format": verify.FORMAT,
            "version": verify.VERSION,
            "model": statement.digest(),
            "functions": _users_shapes() if statement.assumptions else {},
            "widening": widening,
            "tolerance": tolerance,
            "cutoff": cutoff if cutoff < math.inf else None,
        }
        self.tree, self._declarations = Tree(clock, cutoff), []
        dense = corners.dense(statement) if cutoff < math.inf else None
        if statement.system.empty:
            self._point, _ = self._confirmed(statement, given, tolerance)
        elif dense is not None:
            self._point, _ = self._confirmed(statement, given, tolerance)
            self.tree.search(corners.ByCorners(statement, dense, widening, clock))
        else:
            layout = Layout(statement, widening, clock)
            convex.declare(layout)
            layout.finish()
            self._declarations = layout.steps
            self._point, incumbent = self._confirmed(statement, given, tolerance)
            self.tree.search(ByLp(layout, clock, cutoff, incumbent))

    def _confirmed(self, statement: Statement, given: Any, tolerance: float) -> Any:
        """Return the point and all its columns' values, if the checker accepts it."""
        if given is None:
            return None, None
        point = []
        for var, j in statement.variables.values():
            lower, upper = statement.system.range(j)
            level = given.get(var)
            point.append(float(min(max(0, lower), upper) if level is None else level))
        try:
            box = verify.shrunk(statement, [*map(number, point)], number(tolerance))
        except ValueError as error:
            self.remark = f"it holds no point, since in exact arithmetic {error}"
            return None, None
        columns: Array = np.array([float(x) for x in box.lower])
        return point, np.nan_to_num(columns, posinf=0.0, neginf=0.0)

    def save(self, path: Path) -> None:
        """Write the file whole or not at all."""
        bound = self.tree.bound if self.tree.bound < math.inf else None
        header = json.dumps({**self._header, "bound": bound, "point": self._point})
        partial = path.with_name(f"{path.name}.{os.getpid()}.part")
        try:
            with gzip.open(partial, "wt", compresslevel=3, encoding="ascii", newline="\n") as file:
                for steps in [header], self._declarations, self.tree.steps():
                    file.writelines(f"{step}\n" for step in steps)
            partial.replace(path)
        except OSError as error:
            raise PPRError(f"the file could not be written: {error}") from None
        finally:
            partial.unlink(missing_ok=True)
