"""Inferred bounds, what they rest on, and numbers that solvers cannot hold."""

import subprocess
import sys
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.gdp import Disjunction

from pyomo_ppr import PPRError, StaleRelaxationError
from pyomo_ppr.maths.polynomial import Row
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.reading import implications
from pyomo_ppr.reading.means import narrow_means
from pyomo_ppr.reading.ranges import exact_range
from pyomo_ppr.transformations.record import find_records
from tests import differential
from tests.support import finish, is_valid, model, optimise, recover, relax, solve, transformation


def spans(m):
    """The range of each factor, by its Disjunct's name and its own."""
    return {
        (getattr(part.disjunct, "name", None), f.name): tuple(f.breakpoints[[0, -1]])
        for part in next(find_records(m)).parts
        for product in part.products
        for f in product.factors
    }


def either_end(upper=10):
    """Both Disjuncts keep x to 3 or less, and the third cannot hold."""
    m = model(lambda m: m.x * m.y, lambda m: m.y <= 8, x=(0, upper), y=(0, 10))
    m.d = Disjunction(expr=[[m.x <= 2], [m.x <= 3, m.y <= 1], [m.y >= 9]])
    return m


@pytest.mark.parametrize(("upper", "tighten"), [(10, True), (None, False), (1e9, False)])
def test_the_union_over_the_possible_disjuncts_bounds_a_factor(upper, tighten):
    m = either_end(upper)
    transformation("ppr").apply_to(m, tighten_bounds=tighten)
    assert spans(m)[None, "x"] == pytest.approx((0, 3))


@pytest.mark.parametrize("native", ["bigm", "hull"])
def test_a_union_survives_pyomos_transformations(native):
    assert relax(either_end(), native=native, tighten_bounds=True) == pytest.approx(16)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.d.deactivate(),
        lambda m: m.d.set_value([*m.d.disjuncts, [m.x >= 9]]),
        lambda m: m.d.disjuncts[0].constraint[1].deactivate(),
        lambda m: m.d.disjuncts[2].constraint[1].set_value(m.y >= 7),
        lambda m: m.c[1].deactivate(),
    ],
)
def test_a_union_joins_the_staleness_check(change):
    m = either_end()
    transformation("ppr").apply_to(m, tighten_bounds=True)
    change(m)
    with pytest.raises(StaleRelaxationError):
        next(find_records(m)).assumptions.check()


def test_probing_follows_a_disjunct_through_the_outer_rows():
    m = model(lambda m: m.x * m.x, lambda m: m.x <= m.u + m.v, x=(0, 20), u=(0, 10), v=(0, 10))
    m.d = Disjunction(expr=[[m.u <= 1], [m.v <= 2]])
    transformation("ppr").apply_to(m, tighten_bounds=True)
    assert spans(m)[None, "x"] == pytest.approx((0, 12))


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (lambda m: m.x * (m.a + 2 * m.b) == m.a + 6 * m.b, (1, 3)),
        (lambda m: m.a + 6 * m.b >= m.x * (m.a + 2 * m.b), (0, 3)),
        (lambda m: m.x * (m.a + 2 * m.b) + 1e-7 == m.a, (0, 1)),
        (lambda m: m.x * (m.a + 1) == 4 * m.a + 2, (2, 4)),
    ],
)
def test_a_weighted_mean_lies_between_its_extremes(row, expected):
    m = model(lambda m: m.x * m.a, row, x=(0, None), a=(1e-7, 1e3), b=(0, 1))
    transformation("ppr").apply_to(m, tighten_bounds=True)
    assert spans(m)[None, "x"] == pytest.approx(expected, abs=0.01)
    m.a.setlb(-1)
    with pytest.raises(StaleRelaxationError):
        solve(m)


@given(st.integers(0, 10**6).map(np.random.default_rng))
def test_the_range_of_a_mean_holds_every_solution(rng):
    box = Box.of([(-np.inf, np.inf), *((rng.choice([-1, 0, 0.1, 0.1]), 2) for _ in range(2))])
    point = np.array([rng.normal(0, 5), *rng.uniform(box.lower[1:], 2)])
    p = {m: float(rng.choice([-2, 0, 1, 1, 3])) for m in [(0, 1), (0, 2), (0,), (1,), (2,), ()]}
    level = sum(c * point[list(m)].prod() for m, c in p.items())
    row = Row(p, level - rng.choice([0, np.inf]), level + rng.choice([0, 0, np.inf]))
    found = narrow_means(Model(box, np.zeros(3, bool), [row]), box, np.zeros(1, bool))
    assert found.lower[0] - 1e-9 <= point[0] <= found.upper[0] + 1e-9


def test_a_loose_factor_in_a_disjunct_is_tightened_by_the_outer_rows(caplog):
    m = model(lambda m: m.w, lambda m: m.x + m.y <= 2, **dict.fromkeys("xyw", (0, 1e6)))
    m.d = Disjunction(expr=[[m.w <= m.x * m.y], [m.w <= 0.5]])
    assert relax(m, native="hull") == pytest.approx(1, abs=1e-5)
    assert "so tighten_bounds=True was used" in caplog.text


def test_a_domain_that_bounds_a_factor_joins_the_staleness_check():
    m = model(
        lambda m: m.x * m.y, lambda m: pyo.sqrt(m.x) <= m.t, x=(None, 1), y=(0, 1), t=(0, None)
    )
    transformation("ppr").apply_to(m)
    assert spans(m)[None, "x"] == (0, 1)
    m.c[1].deactivate()
    with pytest.raises(StaleRelaxationError):
        solve(m)


def test_an_unrelated_proof_of_infeasibility_joins_the_staleness_check():
    m = model(lambda m: m.x * m.y, lambda m: m.z >= 2, x=(0, 4), y=(0, 4), z=(0, 1))
    assert relax(m, tighten_bounds=True) is None
    m.c[1].deactivate()
    with pytest.raises(StaleRelaxationError):
        solve(m)


def count_entries(monkeypatch, m):
    """Transform, and return the entries of the LPs that inference solved, once for each target."""
    entries, optimise = [], implications.Implications.optimise

    def counted(self, targets):
        entries.append(self._model.matrix.nnz * len(targets))
        optimise(self, targets)

    with monkeypatch.context() as patch:
        patch.setattr(implications.Implications, "optimise", counted)
        transformation("ppr").apply_to(m, partitions=1)
    return sum(entries)


def test_a_long_chain_is_bounded_with_no_lp(monkeypatch):
    m = model(None, x=pyo.Var(range(400), bounds=(0, None)), y=(1, 2))
    m.x[0].setub(1)
    for t in range(1, 400):
        m.c.add(m.x[t] <= m.x[t - 1] + 1)
    m.c.add(m.x[399] / m.y >= 1)
    assert count_entries(monkeypatch, m) == 0
    assert spans(m)[None, "(x[399]/y)"][1] == pytest.approx(400)


def test_the_lps_of_a_large_model_stay_local(monkeypatch):
    def work(n):
        m = model(None, x=pyo.Var(range(n)), y=pyo.Var(range(n)))
        for i in range(n):
            for a, b in (1, 1), (1, -1), (-1, 1), (-1, -1):
                m.c.add(a * m.x[i] + b * m.y[i] <= 2)
            m.c.add(m.x[i] * m.y[i] <= 0.5)
        total = count_entries(monkeypatch, m)
        assert spans(m)[None, f"x[{n - 1}]"] == pytest.approx((-2, 2))
        return total

    monkeypatch.setattr("pyomo_ppr.reading.inference._WHOLE_LP_WORK", 0)
    assert work(150) < 4 * work(50)


def test_a_row_that_keeps_a_denominator_from_zero():
    rows = [lambda m: m.q * (1 + m.k) == 60]
    m = model(lambda m: 60 / m.q + m.k, *rows, q=(0, 60), k=(0, 2), sense=pyo.minimize)
    assert is_valid(relax(m), 1, m)
    assert spans(m)[None, "q"] == pytest.approx((20, 60), rel=1e-5)


def test_no_range_is_tightened_to_what_presolve_takes_for_a_point():
    m = model(lambda m: m.x * m.y, lambda m: (3e-9, m.x, 4e-9), x=(0, 1), y=(0, 1))
    transformation("ppr").apply_to(m, tighten_bounds=True)
    assert spans(m)[None, "x"] == pytest.approx((3e-9, 1e-4), rel=1e-3)


def test_a_long_cycle_is_bounded():
    m = model(None, x=pyo.Var(range(120), bounds=(0, None)), y=(1, 2))
    for i in range(120):
        m.c.add(m.x[i] <= 2 + m.x[(i + 1) % 120] / 2)
        m.c.add(m.x[i] * m.y >= 1)
    transformation("ppr").apply_to(m, partitions=1)
    assert 4 <= spans(m)[None, "x[7]"][1] <= 4.001


@pytest.mark.parametrize("slack", [lambda m: m.x * m.y <= 100, lambda m: m.x + m.y <= 100])
def test_a_side_that_never_binds_in_a_nested_disjunct(slack):
    m = model(lambda m: m.x * m.y, x=(0, 4), y=(0, 4))
    m.d = Disjunction(expr=[[m.x <= 1], [m.x >= 2]])
    m.d.disjuncts[0].inner = Disjunction(expr=[[slack(m)], [m.y <= 1]])
    assert relax(m) == pytest.approx(16)
    assert recover(m) == pytest.approx(16)


def test_an_entry_that_solvers_take_for_zero_is_named():
    m = model(lambda m: m.x * m.y, lambda m: 1e-10 * m.z >= m.x, x=(0, 1), y=(0, 1), z=(0, 1e10))
    transformation("ppr").apply_to(m)
    assert "'c[1]'" in next(find_records(m)).doubts[0]


def test_a_range_is_never_rounded_inwards():
    box = {0: (1e15 + 1, 1e15 + 3), 1: (1.0, 2.0)}
    lower, upper = exact_range({(0,): 0.1, (): -1e14}, box.get)
    exact = [Fraction(0.1) * int(end) - 10**14 for end in box[0]]
    assert lower <= exact[0] <= lower + 1e-16 and upper - 1e-16 <= exact[1] <= upper
    assert exact_range({(1,): 1.0, (): -1.0}, box.get) == (0, 1)


def test_a_row_that_spans_more_than_solvers_hold_is_named(caplog):
    m = model(lambda m: m.z - m.x * m.y, sense=pyo.minimize, x=(0, 10), y=(0, 1e9), z=(0, 1e9))
    m.d = Disjunction(expr=[[m.x * m.y <= 3, m.z <= 1], [m.x * m.y <= m.z + 1, m.z >= 5]])
    transformation("ppr").apply_to(m)
    (doubt,) = next(find_records(m)).doubts
    assert "'d_disjuncts[0].constraint[1]'" in doubt and doubt in caplog.text


def test_an_ordinary_model_raises_no_doubt():
    m = model(lambda m: m.x * m.y, lambda m: m.x * m.y <= m.x + 500, x=(0, 1000), y=(0, 1000))
    transformation("ppr").apply_to(m)
    assert not next(find_records(m)).doubts


def test_a_variable_that_cancels_in_a_disjunct_needs_no_bound():
    m = model(lambda m: m.x * m.y, lambda m: m.z <= m.x, x=(0, 4), y=(0, 4), z=(0, None))
    m.d = Disjunction(expr=[[m.x + m.z - m.z <= 1], [m.x * m.y + m.z <= 3 + m.z]])
    assert is_valid(relax(m), 4, m)


@pytest.mark.parametrize("name", ["ppr", "hull", "recursive"])
def test_the_highest_degree(name):
    m = model(lambda m: m.x**1000 - m.x / 2, x=(0, 1))
    assert relax(m, name, partitions=1) >= 0.5 - 1e-6
    m.x.setub(10)
    with pytest.raises(PPRError, match="'x' of degree 1,000 is beyond the range"):
        transformation(name).apply_to(finish(m))


def test_the_import_survives_a_move_of_pyomos_scip_module():
    script = (
        "import sys, pyomo.environ, pyomo.contrib.solver.solvers as s\n"
        "del s.scip\n"
        "sys.modules.update(dict.fromkeys(n for n in list(sys.modules) if '.scip' in n))\n"
        "import pyomo_ppr"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_quotient_that_varies_by_less_than_solvers_see_is_named(caplog):
    m = model(lambda m: 1e5 * m.y / m.x, x=(12_500, 18_000), y=(0.13, 0.19))
    transformation("ppr").apply_to(m)
    assert "'y/x' spans more" in caplog.text


def test_recovery_with_a_row_that_cannot_hold_in_a_nested_disjunct():
    m = model(lambda m: m.x, x=(1, 2), y=(1, 2))
    m.d = Disjunction(expr=[[m.x >= 1], [m.x <= 1]])
    m.d.disjuncts[0].inner = Disjunction(expr=[[m.x * m.y == -5], [m.x * m.y == 9], [m.x <= 1.5]])
    assert recover(m, edges="grid") == pytest.approx(1.5)


def test_a_pole_that_only_the_functions_value_excludes_is_refused():
    m = model(lambda m: m.x, lambda m: pyo.atanh(m.x) == m.t, x=(-1, 0.5), t=(-50, 1))
    with pytest.raises(PPRError, match="'atanh.x.' has no finite bound"):
        transformation("ppr").apply_to(m, functions="relax")


def test_presolve_keeps_the_optimum_where_an_argument_is_pinned_up_to_rounding():
    drawn = differential.draw(7050, functions=True)
    optimum = optimise(differential.build(drawn)).incumbent_objective
    m = differential.build(drawn)
    bound = relax(m, "recursive", partitions=1, tighten_bounds=True, functions="relax")
    assert is_valid(bound, optimum, m)


def test_a_product_that_is_nearly_constant_keeps_its_far_end():
    top = 2 * (1 + 1e-12)
    m = model(
        lambda m: m.y,
        lambda m: 1e-9 * m.y * m.z - m.x**4 == -(top**4),
        x=(2, top),
        y=(0, 1),
        z=(0, 1),
    )
    transformation("ppr").apply_to(m, partitions=1)
    for var in m.component_data_objects(pyo.Var):
        var.set_value(0, skip_validation=True)  # each product is then at its offset
    (row,) = transformation("ppr").get_transformed_constraints(m.c[1])
    assert row.lb <= pyo.value(row.body) <= row.ub


@pytest.mark.parametrize("functions", ["keep", "relax"])
def test_a_sum_whose_cofactor_cancels_to_a_constant(functions):
    m = model(lambda m: m.x * m.y, lambda m: (m.x - m.x + 2) * (m.y + 1) <= 6, x=(0, 4), y=(0, 4))
    assert relax(m, functions=functions) == pytest.approx(8)


def test_a_function_whose_argument_cancels_to_outside_its_domain():
    m = model(lambda m: m.x * m.y, x=(0, 4), y=(0, 4))
    m.d = Disjunction(expr=[[pyo.sqrt(m.x - m.x - 1) <= m.y], [m.x <= 1]])
    assert relax(m, functions="relax") == pytest.approx(4)
