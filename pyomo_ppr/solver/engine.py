"""The order of work in a solve."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from pyomo_ppr.maths.lp import least_on_box
from pyomo_ppr.maths.polynomial import Array, Row
from pyomo_ppr.maths.program import Box, Program
from pyomo_ppr.maths.rlt import product_rows
from pyomo_ppr.solver import structure
from pyomo_ppr.solver.bounding import bound_factors, unbounded_factors
from pyomo_ppr.solver.joint_hull import JointHull
from pyomo_ppr.solver.milp import MILP_SOLVERS, MilpSolver
from pyomo_ppr.solver.piecewise import Piecewise
from pyomo_ppr.solver.polish import Polisher
from pyomo_ppr.solver.search import Search
from pyomo_ppr.solver.term_hulls import TermHulls
from pyomo_ppr.solver.tree import Tree, narrow

_LARGE = 500  # terms


class UnboundedFactorError(Exception):
    """No bound on ``variable`` could be proven; ``box`` holds the bounds that could."""

    def __init__(self, variable: int, box: Box) -> None:
        super().__init__(variable)
        self.variable, self.box = variable, box


def minimise(search: Search, start: Array) -> None:
    """Work until the search is closed or out of time. ``start`` is NaN where it has no value."""
    milp = MILP_SOLVERS[search.settings.milp_solver](search.settings, search.clock)
    with contextlib.closing(milp), contextlib.suppress(TimeoutError):
        polisher = Polisher(search)
        if search.program.n == 0:
            search.offer(start)
            search.raise_bound(math.inf)
            return
        if not np.isnan(start).all():
            known = np.nan_to_num(start)
            search.offer(known)
            polisher.polish(known)
        program = _with_objective_row(search.program, [])
        box = narrow(search, program, program.box, 50)
        if box is not None and len(unbounded_factors(program, box)):
            box = bound_factors(search, program, box, polisher)
        if box is None:
            search.raise_bound(math.inf)
        elif not search.finished:
            if len(lacking := unbounded_factors(program, box)):
                raise UnboundedFactorError(int(lacking[0]), box)
            _solve_bounded(search, program, box, polisher, milp)
    if search.point is None and not search.closed:
        # An idle plant is a poor incumbent to search from, but better than no answer.
        for corner in (np.zeros(search.program.n), *search.program.box):
            search.offer(np.where(np.isfinite(corner), corner, 0.0))


def _solve_bounded(
    search: Search, program: Program, box: Box, polisher: Polisher, milp: MilpSolver
) -> None:
    method, n = search.settings.method, program.n
    search.raise_bound(least_on_box(program.cost, np.zeros(program.width), *box) + program.constant)
    groups = None if method == "piecewise" else structure.priced_groups(program)
    if len(program.terms) > _LARGE and len(groups or ()) != 1 and search.point is None:
        # The first LP may take much of the time, and a point is better than none.
        polisher.polish(np.nan_to_num(np.clip(0.5 * (box.lower + box.upper), -1e6, 1e6))[:n], box)
    if groups is not None:
        tree = Tree(search, program, JointHull(search, program, groups), polisher)
        tree.start(box)
        tree.grow()
        return
    search.clock.check()
    if products := product_rows(search.program, box):
        program, box = _with_objective_row(search.program, products), box.head(n)
    hulls = TermHulls(search, program, structure.listed_groups(program.terms))
    tree = Tree(search, program, hulls, polisher)
    tree.start(box)
    if tree.root is not None and not search.finished and method != "hull":
        piecewise = Piecewise(search, program, hulls, polisher, milp, tree.root.box)
        if method == "piecewise":
            piecewise.run()
        elif structure.is_combinatorial(program, tree.root.box):
            # Neither method wins on all such models, so they take ever longer turns.
            turn = 0.7
            while tree.has_nodes and not search.finished:
                tree.grow(turn)
                if not piecewise.run(3 * turn):
                    break
                turn *= 4
    tree.grow()


def _with_objective_row(program: Program, extra: list[Row]) -> Program:
    """Return the program with more rows, and last its objective, for the cutoff to bound."""
    objective = {monomial: c for monomial, c in program.objective.items() if monomial}
    rows = [*program.rows, *extra, Row(objective)]
    return Program(program.box, structure.implied_integers(program), rows, program.objective)
