"""Products inside Disjuncts."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import pyomo_ppr
from tests.support import (
    each_relaxation,
    finish,
    is_valid,
    model,
    optimise,
    recover,
    relax,
    solve,
    transformation,
)


def two_units():
    """The small unit makes 1, and the large one 81 at a cost of 78."""
    m = model(None, x=(0, 10), y=(0, 10), w=(0, 100))
    m.small, m.large = Disjunct(), Disjunct()
    for unit, (low, high) in ((m.small, (0, 2)), (m.large, (8, 10))):
        unit.rows = pyo.ConstraintList()
        for row in [(low, m.x, high), (low, m.y, high), m.x + m.y == low + high, m.w == m.x * m.y]:
            unit.rows.add(row)
    m.choose = Disjunction(expr=[m.small, m.large])
    m.obj = pyo.Objective(expr=m.w - 78 * m.large.binary_indicator_var, sense=pyo.maximize)
    return m


@each_relaxation
@pytest.mark.parametrize("native", ["bigm", "hull"])
def test_a_term_is_relaxed_over_its_disjuncts_own_bounds(name, native):
    m = two_units()
    assert relax(m, name, native, partitions=1) == pytest.approx(82 - 78)
    assert recover(m, edges="grid", partitions=2) == pytest.approx(3)
    assert m.x.bounds == (0, 10)


@each_relaxation
def test_after_big_m_the_bound_is_valid_but_looser(name):
    assert relax(finish(two_units()), name, partitions=1) == pytest.approx(90 - 78)


@each_relaxation
@pytest.mark.parametrize("native", ["bigm", "hull"])
def test_logical_constraints_hold(name, native):
    m = two_units()
    m.never = pyo.LogicalConstraint(expr=m.large.indicator_var.implies(m.small.indicator_var))
    assert optimise(m).incumbent_objective == pytest.approx(1, rel=1e-4)
    assert (m.small.indicator_var.value, m.large.indicator_var.value) == (True, False)
    assert relax(m, name, native) == pytest.approx(1, abs=1e-5)
    assert [term.error is None for term in pyomo_ppr.report(m) if "large" in term.disjunct] == [
        True
    ]


@each_relaxation
@pytest.mark.parametrize("native", ["bigm", "hull"])
def test_an_infeasible_disjunct_constrains_nothing(name, native):
    m = model(lambda m: m.x + m.y, x=(0, 4), y=(0, 4))
    m.d = Disjunction(expr=[[m.x * m.y >= 20, m.x <= 1], [m.x >= 1]])
    assert relax(m, name, native) == pytest.approx(8)


@each_relaxation
def test_a_factor_in_a_disjunct_with_no_declared_bound(name):
    m = model(lambda m: m.x + m.y, lambda m: m.x <= 50, x=(0, None), y=(1, 2))
    m.d = Disjunction(expr=[[m.x * m.y <= 3], [m.x * m.y <= 20]])
    assert is_valid(relax(m, name), 21, m)
    assert m.x.ub is None


@each_relaxation
def test_a_tiny_product_with_a_distant_side_gives_no_huge_big_m(name):
    m = model(lambda m: m.z, x=(0, 1e-6), y=(0, 1e-6), z=(0, 5))
    m.d = Disjunction(expr=[[m.x * m.y >= 1e5], [m.z <= 2]])
    assert relax(m, name) == pytest.approx(2)


def test_sos2_inside_a_disjunct():
    m = two_units()
    transformation("ppr").apply_to(m, encoding="sos2")
    pyo.SolverFactory("gurobi_direct").solve(finish(m))
    assert pyo.value(m.obj) == pytest.approx(3)


def test_a_nested_disjunct_counts_only_while_its_parent_does():
    m = model(lambda m: m.x + m.y, x=(0, 4), y=(0, 4))
    m.left, m.right = Disjunct(), Disjunct()
    m.left.inner = Disjunction(expr=[[m.x * m.y <= 2], [m.x * m.y <= 3]])
    m.outer = Disjunction(expr=[m.left, m.right])
    m.left.inner.disjuncts[0].indicator_var.fix(True)
    assert optimise(m).incumbent_objective == pytest.approx(8)
    transformation("ppr").apply_to(m)
    assert solve(finish(m)) == pytest.approx(8)
    assert pyomo_ppr.report(m).feasible


def narrow_quality():
    """The optimum is 101, and no row can be off by more than 100."""
    m = model(lambda m: m.flow + m.share, flow=(0, 100), share=(0, 1))
    m.d = Disjunction(expr=[[m.share <= 0.001, m.flow * m.share <= 0.05], [m.flow >= 50]])
    return m


def small_square(s):
    """The optimum is 2s, and no row can be off by more than s."""
    m = model(lambda m: m.x + m.y, x=(0, s), y=(0, s))
    m.d = Disjunction(expr=[[m.x * m.y <= 0.1 * s * s, m.x <= 0.2 * s], [m.x * m.y >= 0.5 * s * s]])
    return m


@each_relaxation
@pytest.mark.parametrize("as_suffix", [False, True])
@pytest.mark.parametrize(
    ("build", "big_m", "optimum"),
    [
        (narrow_quality, 200, 101),
        (lambda: small_square(1), 1, 2),
        (lambda: small_square(0.5), 0.5, 1),
    ],
)
def test_an_m_that_suits_only_the_users_rows_is_refused(name, as_suffix, build, big_m, optimum):
    def bound(big_m):
        m = build()
        transformation(name).apply_to(m)
        if as_suffix:
            m.BigM = pyo.Suffix(direction=pyo.Suffix.LOCAL)
            m.BigM[None] = big_m
        return solve(finish(m, **({} if as_suffix else {"bigM": big_m})).clone())

    with pytest.raises(pyomo_ppr.PPRError, match="M value.*at least") as refusal:
        bound(big_m)
    advised = float(str(refusal.value).split()[-1].rstrip("."))
    assert bound(advised) == pytest.approx(optimum)


@each_relaxation
def test_an_m_for_an_unbounded_variable_is_taken(name):
    m = model(lambda m: m.z - m.x - m.y, sense=pyo.minimize, x=(1, 4), y=(1, 4), z=(0, None))
    m.d = Disjunction(expr=[[m.z == m.x * m.y, m.x <= 2], [m.z >= 9]])
    transformation(name).apply_to(m)
    assert solve(finish(m, bigM=100)) == pytest.approx(-1)


@pytest.mark.parametrize("large", [False, True])
def test_fixed_disjuncts_leave_the_relaxation_fresh(large):
    m = two_units()
    transformation("ppr").apply_to(m)
    m.small.indicator_var.fix(not large)
    m.large.indicator_var.fix(large)
    pyo.TransformationFactory("gdp.fix_disjuncts").apply_to(m)
    assert solve(m) == pytest.approx(3 if large else 1)


@pytest.mark.parametrize("algorithm", ["enumerate", "loa", "ric"])
def test_gdpopt_solves_a_transformed_model(algorithm):
    m = two_units()
    transformation("ppr").apply_to(m)
    pyo.SolverFactory(f"gdpopt.{algorithm}").solve(m, mip_solver="gurobi_direct")
    assert pyo.value(m.obj) == pytest.approx(3)


@each_relaxation
def test_a_row_with_no_finite_side(name):
    m = model(lambda m: m.x + m.y, x=(0, 4), y=(0, 4), b=pyo.Var(domain=pyo.Binary))
    m.cap = pyo.Param(initialize=float("inf"), mutable=True)
    m.c.add(m.x * m.y <= m.cap)
    assert optimise(m).incumbent_objective == pytest.approx(8)
    assert relax(m, name) == pytest.approx(8)
    m.cap = 0
    if name != "disjunction":  # gdp.bigm has frozen that one
        assert solve(m) == pytest.approx(4)
    m = model(lambda m: m.x + m.y, x=(0, 4), y=(0, 4))
    m.cap = pyo.Param(initialize=float("inf"), mutable=True)
    m.d = Disjunction(expr=[[m.x * m.y <= m.cap, m.x <= 3], [m.y <= 1]])
    assert relax(m, name) == pytest.approx(7)
    assert optimise(m).incumbent_objective == pytest.approx(7)


def test_a_relaxation_is_replaced_again_and_again_after_big_m():
    m = two_units()
    relax(m, partitions=1)
    transformation("ppr").apply_to(m, partitions=3)
    assert relax(m, partitions=2) == pytest.approx(3)


@each_relaxation
def test_a_function_of_a_variable_that_its_disjunct_pins(name):
    """Its column was so narrow that HiGHS's presolve took the Disjunct for impossible."""
    m = model(lambda m: m.y - m.x, x=(0, 3), y=(0, 4))
    m.d = Disjunction(expr=[[m.x == 0, pyo.log(m.x + 3) * m.y <= 9], [m.x + m.y <= 1]])
    transformation(name).apply_to(m, functions="relax")
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    assert pyo.value(m.obj) == pytest.approx(4)
