"""functions="relax", and what "keep" leaves alone."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.gdp import Disjunction

import pyomo_ppr
from pyomo_ppr import Multilinear, PPRError, StaleRelaxationError
from pyomo_ppr.transformations.record import find_records
from tests.support import (
    each_relaxation,
    finish,
    is_linear,
    is_valid,
    model,
    recover,
    relax,
    snapshot,
    solve,
    transformation,
)

MIN = {"sense": pyo.minimize}
RELAX = {"functions": "relax"}


def binaries(m):
    return sum(v.is_binary() for v in m.component_data_objects(pyo.Var, descend_into=True))


def terms(m):
    return [p for record in find_records(m) for part in record.parts for p in part.products]


def decay():
    """max x·y·exp(-x) with y <= 2 is 2/e, at x = 1."""
    return model(lambda m: m.y * m.x * pyo.exp(-m.x), x=(0, 3), y=(1, 2))


# Each is (model, its optimum, worked out by hand).
CASES = {
    "decay": (decay, 2 / math.e),
    "only a domain bounds it": (
        lambda: model(
            lambda m: m.t - m.x, lambda m: m.t <= 2 * pyo.log(m.x), x=(None, 5), t=pyo.Var()
        ),
        2 * math.log(2) - 2,
    ),
    "a free base": (lambda: model(lambda m: m.q, lambda m: m.q**1.75 <= 128, q=pyo.Var()), 16),
    "no derivative": (
        lambda: model(
            lambda m: 2 * pyo.sqrt(m.x) + 3 * m.b + m.x * m.b,
            lambda m: m.x**1.5 + 8 * m.b == 8,
            x=(0, 9),
            b=pyo.Var(domain=pyo.Binary),
            **MIN,
        ),
        3,
    ),
    "signed squares": (
        lambda: model(
            lambda m: m.a,
            lambda m: m.a * abs(m.a) == 4 * m.b * abs(m.b),
            lambda m: m.a + m.b == -6,
            a=(-10, 10),
            b=(-10, 10),
            **MIN,
        ),
        -4,
    ),
    "nested": (lambda: model(lambda m: pyo.exp(pyo.sin(m.x + m.y)), x=(0, 2), y=(0, 3)), math.e),
    "a product of functions": (
        lambda: model(lambda m: pyo.log(m.x) * pyo.sqrt(m.y), x=(1, 4), y=(0, 9)),
        3 * math.log(4),
    ),
    "x**y": (lambda: model(lambda m: m.x**m.y, x=(0.5, 2), y=(1, 3)), 8),
    "max": (lambda: model(lambda m: MaxExpression((m.x, 1 - m.x)), x=(0, 1), **MIN), 0.5),
    "steps": (lambda: model(lambda m: pyo.floor(m.x) - 0.1 * m.x, x=(0.5, 3.5)), 2.7),
    "a root of a rounded sum": (
        lambda: model(
            lambda m: (3.8189643411885834 * (m.x + 0.0106)) ** 0.1, x=(-0.0106, 1), **MIN
        ),
        0,
    ),
    "steep": (lambda: model(lambda m: pyo.exp(m.x) - m.x, x=(-2, 62), **MIN), 1),
}


@each_relaxation
@pytest.mark.parametrize("case", CASES)
def test_the_result_is_a_milp_with_a_valid_bound(name, case):
    build, optimum = CASES[case]
    m = build()
    bound = relax(m, name, partitions=3, **RELAX)
    assert is_linear(m) and is_valid(bound, optimum, m)


@pytest.mark.parametrize("case", CASES)
def test_the_bound_converges_and_recovery_is_exact(case):
    build, optimum = CASES[case]
    m = build()
    assert relax(m, partitions=32, encoding="log", **RELAX) == pytest.approx(optimum, abs=0.06)
    if case == "a root of a rounded sum":
        # Recovery stays 1e-11 inside the domain, and a tenth root makes 0.09 of that.
        assert recover(m, edges="grid") < 0.1 and 0 < m.x.value + 0.0106 < 1e-10
    elif case != "signed squares":  # no pair of breakpoints solves its equations
        assert recover(m, edges="grid") == pytest.approx(optimum, abs=0.06)
        assert pyo.value(m.obj) == pytest.approx(pyomo_ppr.report(m).objective, abs=1e-6)


@pytest.mark.parametrize("encoding", ["cc", "incremental", "log", "sos2", "disjunction"])
def test_every_encoding_gives_the_same_bound(encoding):
    m = decay()
    transformation("ppr").apply_to(m, partitions=5, encoding=encoding, **RELAX)
    pyo.SolverFactory("gurobi_direct").solve(finish(m))
    assert pyo.value(m.obj) == pytest.approx(
        relax(decay(), "hull", partitions=5, **RELAX), rel=1e-4
    )


def test_the_error_falls_fourfold():
    def gap(partitions):
        m = model(lambda m: pyo.exp(m.x), lambda m: 3 * m.x == 1, x=(0, 1))
        return relax(m, partitions=partitions, **RELAX) - math.exp(1 / 3)

    assert gap(8) / gap(16) == pytest.approx(4, rel=0.1)


@each_relaxation
def test_a_function_shares_the_binaries_of_its_arguments_products(name):
    def count(f):
        m = model(f, x=(0, 2), y=(0, 2))
        transformation(name).apply_to(m, partitions=4, **RELAX)
        return binaries(finish(m))

    assert count(lambda m: m.x * m.y + pyo.sin(m.x) + pyo.exp(m.x)) == count(lambda m: m.x * m.y)


@each_relaxation
@pytest.mark.parametrize(
    "row",
    [
        lambda m: pyo.exp(m.x) - pyo.log(m.y) <= m.t,
        lambda m: m.x * pyo.log(m.x) + abs(m.x - m.y) <= m.t,
        lambda m: pyo.sqrt(pyo.sqrt(m.x) + m.y) >= m.t,
        lambda m: m.x / (1 + m.x) >= m.t,
    ],
)
def test_a_convex_side_costs_no_binary(name, row):
    m = model(lambda m: m.t, row, x=(0, 2), y=(1, 2), t=(0, 9))
    transformation(name).apply_to(m, partitions=4, **RELAX)
    assert binaries(finish(m)) == 0


def test_an_expression_in_one_variable_is_relaxed_whole():
    m = model(lambda m: (1 - m.x) * pyo.log(1 - m.x), x=(0, 1), **MIN)
    assert relax(m, partitions=1, **RELAX) == pytest.approx(-1 / math.e)
    replacement = transformation("ppr").get_transformed_term(2 * (1 - m.x) * pyo.log(1 - m.x))
    assert pyo.value(replacement) == pytest.approx(-2 / math.e)


@each_relaxation
@pytest.mark.parametrize("native", ["bigm", "hull"])
def test_a_domain_binds_only_where_its_disjunct_is_selected(name, native):
    m = model(lambda m: m.x + m.t, x=(-3, 4), t=(-1, 5), **MIN)
    m.d = Disjunction(
        expr=[[m.t >= pyo.sqrt(m.x)], [m.t >= 1], [m.t >= pyo.log(-4 - m.x)]],
    )
    assert relax(m, name, native, **RELAX) == pytest.approx(-2)
    assert recover(m) == pytest.approx(-2)


def test_recovery_keeps_the_domain_of_what_cancels():
    m = model(lambda m: m.x + 0 * pyo.log(m.x), x=(-4, 4), **MIN)
    assert relax(m, **RELAX) == pytest.approx(-4)
    assert recover(m, edges="grid") == pytest.approx(2)


def test_recovery_keeps_a_difference_inside_its_domain():
    m = model(lambda m: pyo.sqrt(0.7 * m.x - 0.1 * m.y), x=(0, 3), y=(1, 2), **MIN)
    assert recover(m, edges="grid", **RELAX) == pytest.approx(0, abs=1e-4)
    assert 0.7 * m.x.value - 0.1 * m.y.value > 1e-13


def test_recovery_keeps_clear_of_a_jump():
    m = model(lambda m: pyo.floor(m.x) - m.x / 2, lambda m: m.x <= 2.5, x=(0, 3))
    assert recover(m, edges="grid", partitions=3, **RELAX) == pytest.approx(1, abs=1e-5)
    assert m.x.value > 2


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda m: m.y * pyo.log(m.x), r"'log\(x\)' has no finite bound.*bounds of 'x'"),
        (lambda m: m.x * pyo.log(m.x) + pyo.tan(m.y), r"'tan\(y\)' has no finite bound"),
        (lambda m: pyo.tan(m.y), r"'tan\(y\)' has no finite bound"),
        (lambda m: pyo.exp(m.z), "'z' has no finite lower or upper"),
        (lambda m: m.z**m.y + (-1) ** m.x, "(?s)base can be negative.*must be positive"),
    ],
)
def test_what_cannot_be_enclosed_is_refused(f, message):
    m = model(f, x=(0, 1), y=(1, 2), z=pyo.Var())
    before = snapshot(m)
    with pytest.raises(PPRError, match=message):
        transformation("ppr").apply_to(m, **RELAX)
    assert snapshot(m) == before


def test_the_options_of_a_multilinear_cover_its_functions():
    m = model(None, x=(0, 3), y=(0, 3), z=(0, 3))
    m.f = Multilinear(expr=pyo.sin(m.x) + m.y * pyo.exp(-m.y), partitions=8, encoding="log")
    m.obj = pyo.Objective(expr=m.f + pyo.cos(m.z))
    transformation("ppr").apply_to(m, **RELAX)
    assert sorted(len(term.factors[0].breakpoints) for term in terms(m)) == [3, 9, 9]
    assert binaries(m) == 3 + 3 + 2
    transformation("ppr").apply_to(m, terms="registered", **RELAX)
    assert len(terms(m)) == 2 and pyomo_ppr.report(m).nonlinear == ["obj"]


def test_a_lifted_argument_takes_breakpoints_by_its_expression():
    m = model(lambda m: pyo.sqrt(m.x + m.y), lambda m: m.x + m.y == 1, x=(0, 2), y=(0, 2), **MIN)
    assert relax(m, breakpoints=[(m.y + m.x, [1])], **RELAX) == pytest.approx(1)
    assert terms(m)[0].factors[0].breakpoints.tolist() == [0, 1, 4]


def test_mapping_undo_clone_and_pickle():
    m = model(None, x=(0, 2), y=(0, 2))
    m.obj = pyo.Objective(expr=pyo.exp(m.x) + m.y * pyo.sqrt(m.x + m.y), sense=pyo.maximize)
    before, xfrm = snapshot(m), transformation("ppr")
    token = xfrm.apply_to(m, **RELAX)
    for copy in m.clone(), pickle.loads(pickle.dumps(m)), m:
        assert solve(copy) == pytest.approx(math.exp(2) + 4)
        assert pyo.value(xfrm.get_transformed_term(pyo.exp(copy.x))) == pytest.approx(math.exp(2))
        assert pyo.value(xfrm.get_transformed_term((copy.y + copy.x) ** 0.5)) == pytest.approx(2)
    assert "exp(x)" in [str(xfrm.get_src_term(term.var)) for term in terms(m)]
    xfrm.apply_to(m, reverse=token)
    m.x.value = m.y.value = None
    m.x.stale = m.y.stale = True
    assert snapshot(m) == before


@pytest.mark.parametrize("changed", ["exponent", "inner", "condition", "bound", "outer"])
def test_staleness(changed):
    m = model(None, x=(1, 4))
    m.p = pyo.Param(["exponent", "inner", "condition", "outer"], initialize=0.5, mutable=True)
    p = m.p
    body = m.x ** p["exponent"] + p["outer"] * m.x * pyo.exp(p["inner"] * m.x)
    m.obj = pyo.Objective(expr=pyo.Expr_if(p["condition"] >= 0, body, m.x), sense=pyo.maximize)
    assert relax(m, **RELAX) == pytest.approx(2 + 2 * math.exp(2))
    if changed == "outer":
        p["outer"] = 1
        assert solve(m) == pytest.approx(2 + 4 * math.exp(2))
        return
    m.x.setub(5) if changed == "bound" else p[changed].set_value(-0.5)
    with pytest.raises(StaleRelaxationError):
        solve(m)


@each_relaxation
def test_keep_leaves_alone_a_function_of_an_unbounded_product(name, caplog):
    m = model(lambda m: m.x * m.y - m.t, x=(0, 1), y=(0, 1), d=pyo.Var(), t=pyo.Var())
    alone = m.c.add(pyo.sqrt(m.d**2 + 1) <= m.t)
    mixed = m.c.add(pyo.sqrt(m.d**2 + 1) + m.x * m.y <= m.t + 5)
    transformation(name).apply_to(m)
    assert alone.active and not mixed.active and len(terms(m)) == 1
    assert 'functions="relax"' in caplog.text
    results = pyo.SolverFactory("scip_direct").solve(finish(m), options={"display/verblevel": 0})
    assert results.problem.upper_bound == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("functions", ["keep", "relax"])
def test_deep_and_doubling_expressions(functions):
    m = model(None, x=(0.5, 1))
    m.e = pyo.Expression(range(40), rule=lambda m, k: m.e[k - 1] / (1 + m.e[k - 1]) if k else m.x)
    deep = m.x
    for _ in range(300):
        deep = 1 / (1 + deep)
    m.obj = pyo.Objective(expr=m.e[39] + deep)
    exact = 1 / (2 + 39) + (math.sqrt(5) - 1) / 2
    assert exact - 0.05 <= relax(m, partitions=1, functions=functions) <= exact + 1e-6


@each_relaxation
def test_a_huge_argument_gets_a_column_that_solvers_hold(name):
    """The root's argument reaches 1e12, and the optimum of x·y³ - 1e3·y is at (100, 10)."""
    m = model(lambda m: pyo.sqrt(m.x**2 * m.y**6 + 1) - 1e3 * m.y, x=(1, 1000), y=(1, 10))
    m.c.add(m.x <= 10 * m.y)
    relax = transformation(name)
    relax.apply_to(m, partitions=1, functions="relax")
    lifted = m.component("_pyomo_ppr").lifted[0]
    assert lifted.ub < 1e4
    m.x.value, m.y.value = 1000, 10
    assert pyo.value(relax.get_src_term(lifted)) == pytest.approx(lifted.ub)
    result = pyomo_ppr.refine(m, rel_gap=1e-2, progress=False)
    assert result.value == pytest.approx(9e4, rel=1e-2)
    assert 9e4 <= result.bound <= 9.1e4
