"""Awkward models with hand-derived answers, through every transformation and the solver."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import pyomo_ppr
from pyomo_ppr import PPRError, StaleRelaxationError
from tests.support import (
    BACKENDS,
    RELAXATIONS,
    box_product,
    finish,
    is_linear,
    is_valid,
    model,
    on_a_line,
    optimise,
    recover,
    relax,
    snapshot,
    solve,
    transformation,
)

MIN = {"sense": pyo.minimize}
REPEATED = [lambda m: m.x * m.x * m.y, lambda m: m.x * m.y * m.x, lambda m: m.x**2 * m.y]


def missing_bound(*rows):
    return model(lambda m: m.x * m.y, *rows, x=(0, None), y=(0, 4))


def repeated(k):
    return model(lambda m: REPEATED[k](m) - 2 * m.x, x=(-1, 3), y=(1, 2), **MIN)


def named_expressions():
    m = model(None, lambda m: m.x + m.y == 2, x=(-2, 3), y=(-1, 4))
    m.e = pyo.Expression(expr=m.x + 1)
    m.f = pyo.Expression(expr=m.e)
    m.g = pyo.Expression(expr=m.f * m.y)
    m.obj = pyo.Objective(expr=m.g + m.e, sense=pyo.maximize)
    return m


def nested_disjunction():
    m = model(lambda m: m.x + m.y, x=(0, 4), y=(0, 4))
    m.left, m.right = Disjunct(), Disjunct()
    m.left.inner = Disjunction(expr=[[m.x * m.y <= 2], [m.x**2 * m.y <= 9]])
    m.right.c = pyo.Constraint(expr=m.x * m.y <= 1)
    m.outer = Disjunction(expr=[m.left, m.right])
    return m


def indexed():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([1, 2], bounds=(0, 4)), pyo.Var([1, 2], bounds=(0, 4))
    m.c = pyo.Constraint([1, 2], rule=lambda m, i: m.x[i] + m.y[i] <= 2 * i + 1)
    m.obj = pyo.Objective(expr=sum(m.x[i] * m.y[i] for i in (1, 2)), sense=pyo.maximize)
    return m


def either_or():
    m = model(lambda m: 2 * m.x + m.y, x=(1, 5), y=(1, 5), **MIN)
    m.d = Disjunction(expr=[[m.x * m.y >= 8], [m.x >= 4]])
    return m


def binary_factor(c):
    b = pyo.Var(domain=pyo.Binary)
    return model(lambda m: m.b * m.x * m.y - c * m.b - m.x, b=b, x=(1, 3), y=(2, 4))


def infeasible(fixed):
    rows = lambda m: m.x * m.y >= 4.5, lambda m: m.x + m.y <= 4
    m = model(lambda m: m.x, *rows, x=(0, 4), y=(0, 4), **MIN)
    if fixed:
        m.x.fix(1)
        m.y.fix(1)
    return m


def no_objective(objective):
    rows = lambda m: m.x * m.y == 6, lambda m: m.x + m.y == 5
    return model(objective, *rows, x=(0, 2.5), y=(0, 5))


CASES = {
    "large range": (lambda: box_product(1000, 2400), 5.12e8),
    "larger range": (lambda: box_product(1e4, 2.4e4), 5.12e11),
    "coefficient and power": (
        lambda: model(lambda m: 3 * m.x**4 - (2 * m.y) ** 2 * m.x + 7, x=(2, 3), y=(1, 2), **MIN),
        23,
    ),
    "missing bound": (lambda: missing_bound(lambda m: m.x + 10000 * m.y <= 60000), 90000),
    **{f"repeated factor {k}": (lambda k=k: repeated(k), -1) for k in range(3)},
    "named expressions": (named_expressions, 4),
    "nested disjunction": (nested_disjunction, 5.5),
    "indexed": (indexed, 8.5),
    "either or": (either_or, 8),
    "optimum of zero": (
        lambda: model(lambda m: m.x**2 + m.y**2 - 1.5 * m.x * m.y, x=(-1, 2), y=(-1, 2), **MIN),
        0,
    ),
    "binary on": (lambda: binary_factor(5), 4),
    "binary off": (lambda: binary_factor(11), -1),
    "on a line": (on_a_line, 6.25),
}


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", RELAXATIONS)
@pytest.mark.parametrize("case", CASES)
def test_bound_and_recovered_point_bracket_the_optimum(case, name, backend):
    if (case, backend) == ("larger range", "scip_direct"):
        pytest.skip("SCIP's LP solver stops with an error on a cost of 1e12")
    build, optimum = CASES[case]
    m = build()
    assert is_valid(relax(m, name, backend=backend), optimum, m)
    assert is_linear(m)
    assert is_valid(optimum, recover(m, backend, edges="grid"), m)


@pytest.mark.parametrize("method", ["auto", "hull", "piecewise"])
@pytest.mark.parametrize("case", CASES)
def test_the_solver_finds_the_optimum(case, method):
    build, optimum = CASES[case]
    m = build()
    results = optimise(m, method=method, time_limit=60 if method != "piecewise" else 1)
    assert is_valid(results.objective_bound, optimum, m)
    assert pyo.value(m.obj) == pytest.approx(optimum, rel=1e-4, abs=1e-6)
    if method != "piecewise":
        assert results.termination_condition.name == "convergenceCriteriaSatisfied"


@pytest.mark.parametrize("name", ["ppr", "hull", "disjunction"])
@pytest.mark.parametrize("scale", [1e-3, 1, 10])
def test_the_bound_scales_with_the_cube(scale, name):
    bound = relax(box_product(1000 * scale, 2400 * scale), name)
    assert bound == pytest.approx(6.5e8 * scale**3, rel=1e-6)


@pytest.mark.parametrize("name", ["ppr", "hull", "disjunction"])
def test_an_objective_below_the_solvers_tolerance_is_exact_and_warned_of(name, caplog):
    m = box_product(1e-3, 2.4e-3)
    transformation(name).apply_to(m)
    assert "Multiply the objective by 1e+11" in caplog.text
    assert "'obj'" in pyomo_ppr.report(m).cautions[0]
    m.obj.set_value(1e11 * m.obj.expr)
    assert solve(finish(m)) == pytest.approx(65)


def test_compare_and_the_solver_scale_a_tiny_objective_themselves():
    m = box_product(1e-3, 2.4e-3)
    (run,) = pyomo_ppr.compare(m, "ppr", 2, progress=False)
    assert run.bound * 1e10 == pytest.approx(6.5)
    results = optimise(m)
    assert pyo.value(m.obj) * 1e10 == pytest.approx(5.12, rel=1e-4)
    assert results.objective_bound * 1e10 >= 5.12 * (1 - 1e-9)


@pytest.mark.parametrize("name", [*RELAXATIONS, "edge_recovery"])
def test_a_bound_is_never_invented(name):
    m = missing_bound()
    before = snapshot(m)
    with pytest.raises(PPRError, match="'x' has no finite upper bound"):
        transformation(name).apply_to(m)
    assert snapshot(m) == before
    assert optimise(m).termination_condition.name == "unbounded"


def test_a_repeated_factor_gives_one_bound_however_it_is_written():
    bounds = [relax(repeated(k), partitions=3) for k in range(3)]
    assert bounds == pytest.approx([bounds[0]] * 3)


def test_one_solver_object_follows_fixing_and_freeing():
    m, solver, found = box_product(), pyo.SolverFactory("ppr"), []
    for change in (lambda: m.z.fix(1), m.z.unfix, lambda: m.x.fix(4)):
        change()
        solver.solve(m)
        found.append(pyo.value(m.obj))
    assert found == pytest.approx([6.25, 8, 4], rel=1e-4)


@pytest.mark.parametrize("name", RELAXATIONS)
def test_a_relaxation_built_with_a_fixed_factor(name):
    m = box_product()
    m.z.fix(1)
    assert is_valid(relax(m, name), 6.25, m)
    m.z.fix(2)
    assert is_valid(solve(m), 8, m)
    m.z.unfix()
    with pytest.raises(StaleRelaxationError, match="'z' has been freed"):
        solve(m)


@pytest.mark.parametrize("name", RELAXATIONS)
def test_targeting_the_outer_disjunction_leaves_no_product(name):
    m = nested_disjunction()
    transformation(name).apply_to(m, targets=m.outer)
    assert is_linear(m)
    assert is_valid(solve(finish(m, "hull")), 5.5, m)


def test_indexed_sos_sets_survive_an_lp_file(tmp_path):
    import gurobipy

    m, path = indexed(), str(tmp_path / "m.lp")
    transformation("ppr").apply_to(m, encoding="sos2")
    m.write(path)
    with gurobipy.read(path) as read:
        read.optimize()
        assert (read.NumSOS, read.ObjVal) == (4, pytest.approx(10))


@pytest.mark.parametrize("name", RELAXATIONS)
def test_copies_of_a_transformed_model_agree(name):
    m = either_or()
    transformation(name).apply_to(m)
    copy = pickle.loads(pickle.dumps(m))
    copies = [m, copy, copy.clone()]
    bounds = [solve(finish(each)) for each in copies]
    assert bounds == pytest.approx([bounds[0]] * 3)
    assert all(recover(each, edges="grid") >= 8 - 1e-6 for each in copies)


@pytest.mark.parametrize("objective", [None, lambda m: 7])
def test_no_objective(objective):
    m = no_objective(objective)
    assert optimise(m).termination_condition.name == "convergenceCriteriaSatisfied"
    assert (m.x.value, m.y.value) == pytest.approx((2, 3), abs=1e-5)
    for name in RELAXATIONS:
        m = no_objective(objective)
        assert relax(m, name, partitions=5) is not None
        recover(m, edges="grid")
        assert (m.x.value, m.y.value) == pytest.approx((2, 3))


@pytest.mark.parametrize("fixed", [False, True])
def test_infeasible(fixed):
    assert [relax(infeasible(fixed), name) for name in RELAXATIONS] == [None] * 4
    assert optimise(infeasible(fixed)).termination_condition.name == "provenInfeasible"


def test_a_binary_factor_is_never_partitioned():
    m = binary_factor(5)
    assert relax(m, partitions=4) == pytest.approx(4)
    assert pyomo_ppr.report(m)[0].cell["b"] == (0, 1)


@pytest.mark.parametrize("name", RELAXATIONS)
def test_grids_that_are_not_nested(name):
    bounds = [relax(on_a_line(), name, partitions=n) for n in range(1, 7)]
    assert bounds == pytest.approx([8.5, 6.25, 6.5, 6.25, 6.34, 6.25])
