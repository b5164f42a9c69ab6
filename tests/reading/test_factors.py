"""Factors that are not plain bounded variables."""

import itertools
import math

import pyomo.environ as pyo
import pytest

import pyomo_ppr
from pyomo_ppr import PPRError
from tests.support import (
    BACKENDS,
    RELAXATIONS,
    each_relaxation,
    finish,
    is_valid,
    model,
    optimise,
    recover,
    relax,
    snapshot,
    transformation,
)

MIN = {"sense": pyo.minimize}


@each_relaxation
def test_binaries_are_exact(name):
    def f(b):
        return 3 * b[0] * b[0] * b[1] - 4 * math.prod(b[i] for i in range(7)) - b[2] * b[6] + b[5]

    m = model(lambda m: f(m.b), b=pyo.Var(range(7), domain=pyo.Binary), **MIN)
    assert relax(m, name) == pytest.approx(min(map(f, itertools.product((0, 1), repeat=7))))


@pytest.mark.parametrize("name", ["ppr", "hull", "disjunction"])
def test_an_integer_is_exact_when_its_breakpoints_cover_it(name):
    n = pyo.Var(domain=pyo.Integers, bounds=(-2, 3))
    m = model(lambda m: m.n**2 * m.x, lambda m: m.n + m.x <= 4.5, n=n, x=(0, 3))
    assert relax(m, name, partitions=50) == pytest.approx(max(4 * 3, 4 * 2.5, 9 * 1.5))


@each_relaxation
@pytest.mark.parametrize("sign", [1, -1])
def test_a_quotient_with_a_denominator_of_one_sign(name, sign):
    y = tuple(sorted((sign, 5 * sign)))
    m = model(lambda m: sign * m.x / m.y, lambda m: m.x - sign * m.y <= 1, x=(0, 4), y=y)
    assert optimise(m).incumbent_objective == pytest.approx(2, rel=1e-4)
    assert 2 - 1e-6 <= relax(m, name, partitions=4) <= 2.3
    assert recover(m, edges="grid") == pytest.approx(2)


@pytest.mark.parametrize("name", [*RELAXATIONS, "solver"])
def test_a_denominator_that_can_be_zero_is_named(name):
    m = model(lambda m: m.x / (m.y - 1), x=(0, 4), y=(0, 3))
    with pytest.raises(PPRError, match="denominator 'y - 1.*can be zero"):
        optimise(m) if name == "solver" else transformation(name).apply_to(m)


@each_relaxation
def test_another_function_stays_nonlinear_and_is_named_once(name, caplog):
    m = model(None, lambda m: m.x + m.y + m.z <= 3, x=(0, 2), y=(0, 2), z=(0, 1))
    m.obj = pyo.Objective(expr=m.x * m.y * pyo.exp(m.z), sense=pyo.maximize)
    transformation(name).apply_to(m, partitions=[(m.z, 1)])
    assert caplog.text.count("obj will remain nonlinear") == 1
    assert pyomo_ppr.report(m).nonlinear == ["obj"]
    options = {"display/verblevel": 0, "limits/gap": 0.05}
    bound = pyo.SolverFactory("scip_direct").solve(finish(m), options=options).problem.upper_bound
    assert math.e - 1e-6 <= bound < 2 * math.e


@each_relaxation
def test_a_power_of_a_long_sum_is_lifted(name):
    m = model(lambda m: sum(m.x.values()) ** 4, x=pyo.Var(range(50), bounds=(0, 1)))
    assert relax(m, name) == pytest.approx(50**4)
    assert len(pyomo_ppr.report(m)) == 1


@each_relaxation
@pytest.mark.parametrize("partitions", [1, 3])
@pytest.mark.parametrize(
    "square", [lambda m: (m.x - m.y) ** 2, lambda m: (m.x - m.y) * (m.x - m.y)]
)
def test_a_square_keeps_its_sign(name, partitions, square):
    m = model(square, x=(-1, 3), y=(-2, 1), **MIN)
    assert relax(m, name, partitions=partitions) == pytest.approx(0, abs=1e-7)


@each_relaxation
def test_bounds_that_only_an_lp_can_infer(name):
    rows = [lambda m, a=a, b=b: a * m.x + b * m.y <= 2 for a in (1, -1) for b in (1, -1)]
    m = model(lambda m: m.x * m.y, *rows, x=pyo.Var(), y=pyo.Var())
    assert is_valid(relax(m, name), 1, m)
    assert m.x.bounds == m.y.bounds == (None, None)


@each_relaxation
@pytest.mark.parametrize(
    "x",
    [
        lambda: pyo.Var(domain=pyo.UnitInterval),
        lambda: pyo.Var(bounds=(1, 1)),
        lambda: pyo.Var(bounds=(1 + 1e-12, 1)),
        lambda: pyo.Var(bounds=(1 - 1e-13, 1)),
    ],
)
def test_domains_and_degenerate_ranges(name, x):
    m = model(lambda m: m.x * m.y, lambda m: 0.1 * m.x * m.x <= 0.1, x=x(), y=(0, 3))
    assert relax(m, name) == pytest.approx(3)
    assert recover(m) == pytest.approx(3)


@each_relaxation
@pytest.mark.parametrize("backend", BACKENDS)
def test_an_equation_of_constant_products_survives_rounding(name, backend):
    m = model(lambda m: m.z, lambda m: m.x * m.y == 0.3, x=(0.1, 0.1), y=(3, 3), z=(0, 1))
    assert relax(m, name, backend=backend) == pytest.approx(1)


@each_relaxation
def test_bounds_that_dwarf_the_feasible_values_are_tightened(name, caplog):
    rows = lambda m: m.w == m.x * m.y, lambda m: m.x + m.y <= 2
    m = model(lambda m: m.w, *rows, **dict.fromkeys("xyw", (0, 1e6)))
    assert relax(m, name) == pytest.approx(1)
    assert "so tighten_bounds=True was used" in caplog.text
    assert m.x.ub == 1e6


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("upper", [1e3, 1e5, 1e6])
def test_a_product_that_its_row_confines_to_a_sliver(upper, backend):
    box = dict.fromkeys("xyz", (0, upper))
    m = model(lambda m: m.w, lambda m: m.w == m.x * m.y * m.z, w=(2, 5), **box)
    assert relax(m, backend=backend) == pytest.approx(5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: model(lambda m: m.x * m.y, x=(2, 1), y=(0, 1)), "'x' has no value within"),
        (lambda: model(lambda m: m.x * m.y, x=(0, 1e12), y=(0, 1e12)), "terms of 'obj' range"),
        (lambda: model(lambda m: math.nan * m.x * m.y, x=(0, 1), y=(0, 1)), "'obj'.*NaN"),
        (
            lambda: model(lambda m: m.x * m.y, x=pyo.Var(domain={"a", "b"}), y=(0, 1)),
            "domain of 'x'",
        ),
    ],
)
def test_what_cannot_be_relaxed_is_refused(build, message):
    m = build()
    before = snapshot(m)
    with pytest.raises(PPRError, match=message):
        transformation("ppr").apply_to(m)
    assert snapshot(m) == before


def shifted_product(count, level, width, declared=True):
    """max of the product of x - level, whose sum is at most half of its range."""
    x = pyo.Var(range(count), bounds=(level, level + width) if declared else (None, None))
    m = model(
        lambda m: math.prod(x - level for x in m.x.values()),
        lambda m: sum(x - level for x in m.x.values()) <= count * width / 2,
        x=x,
    )
    for x in () if declared else m.x.values():
        m.c.add((level, x, level + width))
    return m


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize(
    ("count", "level", "width"), [(5, 1000, 1), (4, 300, 10), (3, 101325, 10), (2, 1e8, 1)]
)
def test_a_product_of_small_differences_of_large_numbers(count, level, width, declared):
    optimum = (width / 2) ** count  # equal factors, which are a point of the grid
    assert relax(shifted_product(count, level, width, declared)) == pytest.approx(
        relax(shifted_product(count, 0, width)), rel=1e-5
    )
    results = optimise(shifted_product(count, level, width, declared), node_limit=50)
    assert results.incumbent_objective == pytest.approx(optimum, rel=2e-4)
    assert results.objective_bound >= optimum * (1 - 1e-6)


def test_each_factor_of_a_denominator_keeps_its_sign():
    def build():
        rows = [lambda m: 2 * m.d <= m.D]
        return model(lambda m: 1 / (m.d**3 * (m.D - m.d)), *rows, d=(1, 3), D=(1, 8), **MIN)

    assert is_valid(relax(m := build()), 1 / 135, m)
    assert optimise(build()).incumbent_objective == pytest.approx(1 / 135, abs=2e-6)
