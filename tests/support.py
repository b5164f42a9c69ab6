"""Helpers that the tests share."""

import io
import itertools
import math

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunct, Disjunction

import pyomo_ppr
from pyomo_ppr.frontend.interface import probed_solver

RELAXATIONS = ["ppr", "hull", "recursive", "disjunction"]
BACKENDS = ["highs", "scip_direct", "gurobi_direct"]

each_relaxation = pytest.mark.parametrize("name", RELAXATIONS)
# The solver's inner parts expect NumPy's warnings to be off.
quiet = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def transformation(name):
    return pyo.TransformationFactory(f"gdp.multilinear_{name}")


def finish(m, native="bigm", **options):
    """Hand any Disjuncts to Pyomo.GDP."""
    if any(True for _ in m.component_data_objects(Disjunct, active=True)):
        pyo.TransformationFactory(f"gdp.{native}").apply_to(m, **options)
    return m


def solve(m, backend="highs", **options):
    """Solve a MILP to a tiny gap. Return its dual bound, or None if it is infeasible."""
    if backend.startswith("gurobi"):
        # Its default lets a binary miss by 1e-5, which a big-M magnifies past our tolerance.
        options.setdefault("solver_options", {"IntFeasTol": 1e-8})
    results = SolverFactory(backend).solve(
        m,
        rel_gap=1e-9,
        abs_gap=1e-9,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        **options,
    )
    condition = results.termination_condition.name
    if condition in ("provenInfeasible", "infeasibleOrUnbounded"):
        return None
    assert condition == "convergenceCriteriaSatisfied", condition
    results.solution_loader.load_vars()
    if next(m.component_data_objects(pyo.Objective, active=True), None) is None:
        return 0.0
    assert results.objective_bound is not None, "the solver gave no bound"
    return results.objective_bound


def relax(m, name="ppr", native="bigm", backend="highs", **options):
    """Transform ``m`` in place, and return its bound."""
    transformation(name).apply_to(m, **options)
    return solve(finish(m, native), backend)


def recover(m, backend="highs", **options):
    """Recover a point in place, and return its objective, or None if no edge is feasible."""
    transformation("edge_recovery").apply_to(m, **options)
    if solve(finish(m), backend) is None:
        return None
    outcome = pyomo_ppr.report(m)
    assert outcome.feasible, outcome
    return outcome.objective


def optimise(m, debug=None, without=(), **options):
    """Run the global solver, load its point if it has one, and return the results.

    ``debug`` holds (variable, value) pairs of a feasible point, which no step may remove while it
    beats the incumbent. ``without`` names parts of the solver to leave out.
    """
    options = {"time_limit": 60, "raise_exception_on_nonoptimal_result": False, **options}
    results = probed_solver(debug, without).solve(m, load_solutions=False, **options)
    if results.solution_loader.get_number_of_solutions():
        results.solution_loader.load_vars()
    return results


def model(objective=None, *constraints, sense=pyo.maximize, **variables):
    """Build a model from functions of it. A variable is given by its bounds, or as a Var."""
    m = pyo.ConcreteModel()
    for name, spec in variables.items():
        m.add_component(name, pyo.Var(bounds=spec) if isinstance(spec, tuple) else spec)
    m.c = pyo.ConstraintList()
    for constraint in constraints:
        m.c.add(constraint(m))
    if objective is not None:
        m.obj = pyo.Objective(expr=objective(m), sense=sense)
    return m


def least(objective, *constraints, **variables):
    """Build a `model` that is minimised."""
    return model(objective, *constraints, sense=pyo.minimize, **variables)


def is_optimal(results):
    return results.termination_condition.name == "convergenceCriteriaSatisfied"


def present_point(m):
    """Return the (variable, value) pairs of a model, as ``debug`` takes them."""
    variables = m.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct))
    return [(var, var.value) for var in variables if var.value is not None]


def box_product(upper=4, total=6):
    """max xyz with x + y + z <= total."""
    box = dict.fromkeys("xyz", (0, upper))
    return model(lambda m: m.x * m.y * m.z, lambda m: m.x + m.y + m.z <= total, **box)


def cut_of_four():
    """Two of the six edges between four nodes are left uncut."""
    pairs = list(itertools.combinations(range(4), 2))
    return least(
        lambda m: sum(2 * m.u[i] * m.u[j] - m.u[i] - m.u[j] for i, j in pairs),
        u=pyo.Var(range(4), bounds=(0, 1)),
    )


def either_corner():
    """The optimum is -4, at (2, 2), and the hull of the Disjuncts shows it."""
    m = least(lambda m: -m.x - m.y, x=(0, 4), y=(0, 4))
    m.d = Disjunction(expr=[[m.x <= m.y, m.x + 3 * m.y <= 8], [m.y <= m.x, 3 * m.x + m.y <= 8]])
    return m


def on_a_line():
    """The optimum is 6.25; the bounds at 1, 2 and 3 partitions are 8.5, 6.25 and 6.5."""
    return model(lambda m: m.x * m.y, lambda m: m.x + m.y == 5, x=(1, 4), y=(1, 4))


def is_valid(bound, optimum, m, tolerance=1e-6):
    """Whether a bound is on the right side of the optimum."""
    sense = next(m.component_data_objects(pyo.Objective, active=True)).sense
    if bound is None:
        return False
    return sense * (bound - optimum) <= tolerance * max(1, abs(optimum)) and not math.isnan(bound)


def is_linear(m):
    rows = m.component_data_objects(pyo.Constraint, active=True, descend_into=(pyo.Block, Disjunct))
    bodies = [row.body for row in rows]
    bodies += [o.expr for o in m.component_data_objects(pyo.Objective, active=True)]
    return all(body.polynomial_degree() in (0, 1) for body in bodies)


def snapshot(m):
    """The model as text, for checking that it is unchanged."""
    out = io.StringIO()
    m.pprint(ostream=out)
    return out.getvalue()
