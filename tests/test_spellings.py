"""Ordinary ways to write a model, with hand-derived answers, in the solver and as a MILP."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.staleflag import StaleFlagManager
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import pyomo_ppr
from pyomo_ppr import PPRError, StaleRelaxationError, erf, log_mean
from tests.support import (
    BACKENDS,
    each_relaxation,
    is_linear,
    is_optimal,
    is_valid,
    least,
    model,
    optimise,
    relax,
    snapshot,
    solve,
    transformation,
)

If = pyo.Expr_if


def binary():
    return pyo.Var(domain=pyo.Binary)


def integer(lower, upper):
    return pyo.Var(domain=pyo.Integers, bounds=(lower, upper))


def pipe(domain):
    return least(
        lambda m: 3 * m.d + m.l, lambda m: m.d**2 * m.l >= 100, d=pyo.Var(domain=domain), l=(1, 10)
    )


def variable_sides():
    return least(
        lambda m: m.u,
        lambda m: pyo.inequality(0.4 * m.s, m.u, m.s),
        lambda m: m.u * m.s >= 10,
        u=(0, 20),
        s=(0, 20),
    )


def with_table(objective, *constraints, table, **variables):
    m = least(None, **variables)
    m.p = PiecewiseLinearFunction(**table)
    for constraint in constraints:
        m.c.add(constraint(m))
    m.obj = pyo.Objective(expr=objective(m))
    return m


def pump():
    table = {"tabular_data": {0: 2, 2: 5, 4: 6, 6: 12}}
    return with_table(
        lambda m: m.h * m.p(m.q), lambda m: m.q * m.h >= 20, table=table, q=(0, 6), h=(1, 10)
    )


def surface():
    """The least of the table's corners, less x, is at (1, 1)."""
    points = [(x, y) for x in (0, 1, 3) for y in (0, 1, 2)]
    table = {"points": points, "function": lambda x, y: (x - 1) ** 2 + (y - 1) ** 2}
    return with_table(lambda m: m.p(m.x, m.y) - m.x, table=table, x=(0, 3), y=(0, 2))


def tariff():
    """A price that drops at 2, where the first piece's value counts."""
    pieces = [lambda q: 5 - 2 * q, lambda q: q]
    table = {"simplices": [(0, 2), (2, 4)], "linear_functions": pieces}
    return with_table(lambda m: m.p(m.q), table=table, q=(-1, 5))


def complementary(pair, upper=5):
    m = least(lambda m: (m.x - 1) ** 2 + (m.y - 2) ** 2, x=(-5, upper), y=(-5, upper))
    m.pair = Complementarity(expr=complements(*pair(m)))
    return m


def external_constant():
    m = least(lambda m: 2 * m.x + 3 * m.y, x=(0, 5), y=(0, 5), s=(0, 9))
    m.s.fix(4)
    m.G = pyo.ExternalFunction(math.gamma)
    m.c.add(m.x * m.y >= m.G(m.s))
    return m


def external(formula=erf):
    m = model(None, z=(0, 3))
    m.E = pyo.ExternalFunction(math.erf)
    m.obj = pyo.Objective(expr=m.E(m.z) - 0.4 * m.z, sense=pyo.maximize)
    if formula is not None:
        pyomo_ppr.define(m.E, formula)
    return m


def exchanger(area):
    return least(lambda m: area(m.p, m.q) + 0.5 * m.p + 1.5 * m.q, p=(5, 80), q=(5, 80))


def switched():
    m = least(None, x=(0, 4))
    m.d = Disjunction(expr=[[m.x <= 1], [m.x >= 3]])
    m.obj = pyo.Objective(expr=If(m.d.disjuncts[0].indicator_var, 5 - m.x, m.x))
    return m


Z = math.sqrt(math.log(2 / math.sqrt(math.pi) / 0.4))  # where the slope of erf is 0.4
SIGMOID = -math.sqrt(0.6) / 2 + 0.5 + 0.1 * 2 * math.atanh(math.sqrt(0.6))  # σ' = 0.1
CASES = {
    "discount": (lambda: least(lambda m: If(m.q >= 6, 2 * m.q, 3.5 * m.q), q=(4, 10)), 12),
    "fixed charge": (lambda: least(lambda m: If(m.x > 0, 5 - 2 * m.x, 0), x=(0, 4)), -3),
    "whole tie": (lambda: least(lambda m: If(m.n > 2, m.n, 9 - m.n), n=integer(0, 5)), 3),
    "idle log": (lambda: least(lambda m: If(m.x >= 1, pyo.log(m.x), m.x), x=(-2, 9)), -2),
    "idle root": (lambda: least(lambda m: If(m.x >= 1, (m.x - 1) ** 0.5, m.x), x=(-2, 9)), -2),
    "idle pole": (lambda: least(lambda m: If(m.x >= 2, 4 / m.x, m.x**2), x=(-2, 8)), 0),
    "entropy": (lambda: least(lambda m: If(m.x > 0, m.x * pyo.log(m.x), 0), x=(0, 1)), -1 / math.e),
    "indicator": (switched, 3),
    "set": (lambda: pipe(pyo.Set(initialize=[2, 3, 5, 8])), 19),
    "fractions": (lambda: pipe(pyo.Set(initialize=[2.5, 3.5, 7.25])), 10.5 + 100 / 3.5**2),
    "step": (lambda: pipe(pyo.RangeSet(2, 11, 3)), 19),
    "gap": (lambda: pipe(pyo.RangeSet(0, 1, 0) | pyo.RangeSet(5, 9, 0)), 19),
    "variable sides": (variable_sides, 2),
    "table": (pump, 30),
    "surface": (surface, -1),
    "tariff": (tariff, 1),
    "complementarity": (lambda: complementary(lambda m: (m.x >= 0, m.y >= 0)), 1),
    "upper sides": (lambda: complementary(lambda m: (m.x <= 4, m.y <= 4)), 4),
    "mixed": (lambda: complementary(lambda m: (pyo.inequality(-1, m.x, 1), m.y)), 4),
    "external constant": (external_constant, 12),
    "external": (external, math.erf(Z) - 0.4 * Z),
    "log mean": (lambda: exchanger(lambda p, q: 900 / log_mean(p, q)), 76.117),
    "written mean": (lambda: exchanger(lambda p, q: 900 / ((p - q) / pyo.log(p / q))), 76.117),
    "inverse mean": (lambda: exchanger(lambda p, q: 900 * pyo.log(q / p) / (q - p)), 76.117),
    "two logs": (
        lambda: exchanger(lambda p, q: 1800 / (2 * (p - q) / (pyo.log(p) - pyo.log(q)))),
        76.117,
    ),
    "equal ends": (
        lambda: least(lambda m: 900 / ((m.p - m.q) / pyo.log(m.p / m.q)), p=(5, 9), q=(5, 9)),
        100,
    ),
    "sigmoid": (lambda: least(lambda m: 1 / (1 + pyo.exp(m.s)) + 0.1 * m.s, s=(0, 500)), SIGMOID),
    "sigmoid above": (
        lambda: least(lambda m: pyo.exp(m.s) / (1 + pyo.exp(m.s)) - 0.1 * m.s, s=(-500, 0)),
        SIGMOID,
    ),
    "sign": (lambda: least(lambda m: (m.v + 1) ** 2 + 2 * m.v / abs(m.v), v=(-3, 3)), -2),
    "signed root": (
        lambda: least(lambda m: m.v / abs(m.v) * pyo.sqrt(abs(m.v)) - m.v / 2, v=(-3, 3)),
        -0.5,
    ),
    "zero base": (lambda: least(lambda m: (1 - m.b) ** m.y + m.y, b=binary(), y=(1, 2)), 1),
    "zero base in a row": (
        lambda: least(lambda m: m.y, lambda m: (1 - m.b) ** m.y <= 0.5, b=binary(), y=(1, 2)),
        1,
    ),
    "small constant": (lambda: least(lambda m: pyo.log(1 - m.b + 1e-20), b=binary()), -46.0517),
    "zero under a step": (
        lambda: least(lambda m: pyo.ceil(m.x**m.y) + m.y, x=(0, 1), y=(0.25, 0.5)),
        0.25,
    ),
    "zero to the zero": (
        lambda: least(lambda m: -2 * (m.n - 3) ** (m.n - 3) + 0.5 * m.n, n=integer(3, 4)),
        -0.5,
    ),
    "pinned power": (lambda: least(lambda m: m.x**m.y, x=(0, 0), y=(0, 0)), 1),
    "exact division": (
        lambda: least(lambda m: pyo.ceil((m.a + m.k) / 10), a=integer(1, 1), k=integer(29, 29)),
        3,
    ),
}
# A MILP cannot hold exp(100), and a product needs bounds there.
SOLVER_ONLY = {
    "huge loser": (
        lambda: least(
            lambda m: MinExpression((pyo.exp(m.x), 5 * m.y)) - m.x / 100, x=(0, 100), y=(1, 2)
        ),
        1,
    ),
    "open complementarity": (lambda: complementary(lambda m: (m.x >= 0, m.y >= 0), None), 1),
    "open discount": (lambda: least(lambda m: If(m.q >= 6, 2 * m.q, 3.5 * m.q), q=(4, None)), 12),
}
# Binaries make these exact on any grid.
EXACT = ["discount", "fixed charge", "whole tie", "indicator", "surface", "exact division"]


@pytest.mark.parametrize("case", [*CASES, *SOLVER_ONLY])
def test_the_solver_closes_it(case):
    build, optimum = {**CASES, **SOLVER_ONLY}[case]
    m = build()
    StaleFlagManager.mark_all_as_stale()  # as every solve does
    before = snapshot(m)
    pyo.SolverFactory("ppr").solve(m, load_solutions=False, node_limit=0)
    assert snapshot(m) == before
    results = optimise(m, time_limit=10)
    assert is_optimal(results)
    assert results.incumbent_objective == pytest.approx(optimum, rel=2e-4, abs=1e-5)
    assert is_valid(results.objective_bound, optimum, m, 1e-5)
    outcome = pyomo_ppr.report(m)
    assert outcome.feasible and outcome.objective == pytest.approx(results.incumbent_objective)


@each_relaxation
@pytest.mark.parametrize("case", CASES)
def test_a_relaxation_bounds_it(case, name):
    build, optimum = CASES[case]
    m = build()
    bound = relax(m, name, functions="relax", partitions=3)
    assert is_linear(m) and is_valid(bound, optimum, m, 1e-5)
    assert case not in EXACT or bound == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("case", sorted(set(CASES) - {"equal ends", "tariff"}))
def test_refine_closes_it(case):
    build, optimum = CASES[case]
    m = transformation("ppr").create_using(build(), functions="relax")
    result = pyomo_ppr.refine(m, rel_gap=1e-2, time_limit=10)
    assert is_valid(result.bound, optimum, m, 1e-5)
    assert result.bound == pytest.approx(optimum, rel=2e-2, abs=2e-3)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("case", ["set", "gap", "variable sides", "table", "mixed", "external"])
def test_a_relaxation_clones_pickles_and_is_undone(case, backend):
    m = CASES[case][0]()
    before = snapshot(m)
    first = transformation("ppr").apply_to(m, functions="relax")
    bound = solve(m.clone(), backend)
    assert solve(pickle.loads(pickle.dumps(m)), backend) == pytest.approx(bound)
    again = transformation("ppr").apply_to(m, functions="relax")
    assert solve(m.clone(), backend) == pytest.approx(bound)
    for token in (again, first):
        transformation("ppr").apply_to(m, reverse=token)
    assert snapshot(m) == before


@pytest.mark.parametrize("case", ["set", "variable sides", "complementarity"])
def test_a_polynomial_one_needs_no_option(case):
    m = CASES[case][0]()
    assert is_valid(relax(m), CASES[case][1], m)


def test_a_complementarity_is_exact_and_maps_to_its_rows():
    m = complementary(lambda m: (m.x >= 0, m.y >= 0))
    m.obj.set_value(-m.x - 2 * m.y)
    assert relax(m, partitions=1) == pytest.approx(-10)
    rows = transformation("ppr").get_transformed_constraints(m.pair)
    assert len(rows) == 3 and all(
        transformation("ppr").get_src_constraint(r) is m.pair for r in rows
    )
    assert pyomo_ppr.report(m).feasible
    m.x.value = 1
    assert pyomo_ppr.report(m).violated == "pair"
    m.pair.set_value(complements(m.x >= 1, m.y >= 0))
    with pytest.raises(StaleRelaxationError, match="'pair'"):
        solve(m)


def test_a_complementarity_without_bounds_is_left_for_pyomo(caplog):
    m = least(lambda m: m.a * m.b, x=(0, None), y=(0, None), a=(1, 2), b=(1, 2))
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    transformation("ppr").apply_to(m)
    assert m.pair.active and "'pair'" in caplog.text


def test_a_changed_domain_is_noticed():
    m = least(lambda m: m.d, lambda m: m.d >= 4, d=(0, 9))
    m.sizes = pyo.Set(initialize=[2, 3, 5, 8])
    m.d.domain = m.sizes
    assert relax(m) == pytest.approx(5)
    m.d.value = 4
    assert pyomo_ppr.report(m).violated == "d"
    m.sizes.add(4)
    with pytest.raises(StaleRelaxationError, match="domain of 'd'"):
        solve(m)


@pytest.mark.parametrize("domain", [lambda: pyo.Set(initialize=[]), lambda: pyo.RangeSet(5, 4)])
def test_an_empty_domain_is_infeasible(domain):
    assert optimise(pipe(domain())).termination_condition.name == "provenInfeasible"
    assert pyomo_ppr.explain(pipe(domain())).feasible is False
    with pytest.raises(PPRError, match="'d' has no value.*infeasible"):
        transformation("ppr").apply_to(pipe(domain()))


def test_a_domain_of_words_is_refused():
    with pytest.raises(PPRError, match="domain of 'd' holds values that are no numbers"):
        optimise(pipe(pyo.Set(initialize=["wide", "narrow"])))


def test_explain_names_a_complementarity_and_a_range():
    m = least(
        None, lambda m: pyo.inequality(m.y, m.x, m.y + 1), lambda m: m.y >= 1, x=(0, 9), y=(0, 9)
    )
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    conflict = pyomo_ppr.explain(m)
    assert {c.name for c in conflict.constraints} == {"c[1]", "c[2]", "pair"}
    assert "complements" in repr(conflict)


def test_both_sides_of_a_range_share_its_dual():
    m = least(lambda m: 3 * m.u, lambda m: pyo.inequality(m.s, m.u, 2 * m.s), u=(0, 9), s=(1, 9))
    assert optimise(m).solution_loader.get_duals()[m.c[1]] == pytest.approx(3)


@pytest.mark.parametrize("bad", [math.nan, math.inf])
@pytest.mark.parametrize(
    "form",
    [lambda m, c: m.x / (m.y + c), lambda m, c: pyo.exp(m.x + c), lambda m, c: (m.x + c) ** m.y],
)
def test_data_that_are_no_numbers_are_refused(form, bad):
    m = least(lambda m: form(m, bad), x=(1, 2), y=(1, 2))
    with pytest.raises(PPRError, match="'obj'.*infinite or NaN"):
        optimise(m)
    with pytest.raises(PPRError, match="'obj'.*infinite or NaN"):
        transformation("ppr").apply_to(m, functions="relax")


def test_a_bound_of_1e20_is_no_bound():
    def largest(upper):
        return optimise(model(lambda m: m.x + m.y**2, x=(0, upper), y=(0, 1)))

    assert largest(1e20).termination_condition.name == "unbounded"
    assert largest(1e19).incumbent_objective == pytest.approx(1e19)


def test_the_remedy_for_a_pole_is_not_to_multiply_through():
    m = least(lambda m: 1 / (m.x - m.y), x=(0, 2), y=(0, 2))
    with pytest.raises(PPRError, match="can be zero.*away from zero.*log_mean") as refusal:
        transformation("ppr").apply_to(m, functions="relax")
    assert "multiply" not in str(refusal.value)


def test_an_infinite_loser_is_dropped():
    m = least(lambda m: MaxExpression((m.x, -math.inf)) + If(m.x <= math.inf, 1, 5), x=(1, 2))
    assert optimise(m).incumbent_objective == pytest.approx(2)


def test_an_undefined_external_names_its_remedy():
    with pytest.raises(PPRError, match="'E.*pyomo_ppr.define"):
        optimise(external(None))
    with pytest.raises(PPRError, match="pyomo_ppr.define"):
        transformation("ppr").apply_to(external(None), functions="relax")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (pyo.tanh, "gives .* where the function gives"),
        (lambda z: erf(z) * pyo.sqrt(1 - z) / pyo.sqrt(1 - z), "has no value"),
        (math.erf, "Write it with Pyomo's functions"),
        (lambda a, b: a, "fails on 1 Pyomo"),
        (3, "must be a Python function"),
    ],
)
def test_a_wrong_definition_is_refused(formula, message):
    with pytest.raises(PPRError, match=message):
        external(formula)


def test_a_definition_is_checked_again_on_new_bounds():
    m = external(lambda z: erf(abs(z)))
    m = pickle.loads(pickle.dumps(m.clone()))
    assert is_optimal(optimise(m))
    m.z.setlb(-3)
    with pytest.raises(PPRError, match="formula for 'E'"):
        optimise(m)


def test_the_new_functions_evaluate_clone_and_pickle():
    m = least(lambda m: log_mean(m.a, 2 * m.b) + erf(m.a), a=(1, 9), b=(1, 9))
    m.a.value, m.b.value = 2, 4
    for copy in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        assert pyo.value(copy.obj) == pytest.approx(6 / math.log(4) + math.erf(2))
    assert str(m.obj.expr) == "log_mean(a, 2*b) + erf(a)"
    assert log_mean(3, np.float32(3)) == 3 and log_mean(-1, -math.e) == pytest.approx(1 - math.e)
    assert log_mean(1, 1 + 2e-12) == pytest.approx(1 + 1e-12, rel=1e-15)
    assert log_mean(1e-300, 1e300) == pytest.approx(1e300 / (600 * math.log(10)))
    with pytest.raises(PPRError, match="no value"):
        log_mean(-1, 1)
    with pytest.raises(PPRError, match="erf takes numbers"):
        erf("x")


@pytest.mark.parametrize("kind", ["Param", "fixed Var"])
def test_a_log_mean_of_data_leaves_a_milp_that_solvers_take(kind):
    m = model(x=(0, 5), y=(0, 5))
    m.hot = pyo.Param(mutable=True, initialize=math.e) if kind == "Param" else pyo.Var()
    if kind == "fixed Var":
        m.hot.fix(math.e)
    m.duty = pyo.Constraint(expr=m.x <= log_mean(m.hot, 1))
    m.obj = pyo.Objective(expr=m.x * m.y * log_mean(1, m.hot), sense=pyo.maximize)
    assert relax(m, functions="relax") == pytest.approx(5 * (math.e - 1) ** 2)
    m.hot.set_value(math.e**2)
    pyomo_ppr.update(m)
    bound = pyomo_ppr.refine(m, progress=False).bound
    assert bound == pytest.approx(5 * (math.e**2 - 1) ** 2 / 4, rel=1e-3)


def test_a_sigmoid_network_closes_as_its_twin_in_tanh_does():
    rng = np.random.default_rng(1)
    inner, outer = 3 * rng.normal(size=(6, 3)), rng.normal(size=6)

    def network(unit):
        def output(m):
            return sum(
                w * unit(a * m.x + b * m.y + c) for (a, b, c), w in zip(inner, outer, strict=True)
            )

        return optimise(least(output, x=(-3, 3), y=(-3, 3)))

    ours = network(lambda s: 1 / (1 + pyo.exp(-s)))
    twin = network(lambda s: 0.5 + 0.5 * pyo.tanh(s / 2))
    assert is_optimal(ours) and ours.extra_info.nodes <= 2 * twin.extra_info.nodes + 5
    assert ours.incumbent_objective == pytest.approx(twin.incumbent_objective, rel=2e-4)
