"""The array mathematics, against sampling and enumeration."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths import groups
from pyomo_ppr.maths.bernstein import control_values
from pyomo_ppr.maths.duality import LinearProgram, prove
from pyomo_ppr.maths.polynomial import Row
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.pricing import ControlTensor

generators = st.integers(0, 10**6).map(np.random.default_rng)


def random_box(rng, n):
    lower = rng.uniform(-3, 2, n)
    return Box(lower, lower + rng.uniform(0.1, 4, n))


def random_monomials(rng, n, count):
    return list(
        {tuple(sorted(rng.integers(n, size=rng.integers(1, 4)).tolist())) for _ in range(count)}
    )


@given(generators, st.integers(1, 5))
def test_control_values_reproduce_a_power(rng, degree):
    (lower, upper), t = random_box(rng, 1), rng.random()
    basis = [math.comb(degree, k) * t**k * (1 - t) ** (degree - k) for k in range(degree + 1)]
    for power in range(degree + 1):
        expected = (lower[0] + t * (upper[0] - lower[0])) ** power
        assert control_values(lower, upper, degree, power)[0] @ basis == pytest.approx(expected)


@given(generators)
def test_pricing_finds_the_best_corner(rng):
    box, n = random_box(rng, 6), 6
    terms = [t for k in (1, 2, 3) for t in itertools.combinations(range(n), k)]
    costs = rng.normal(size=len(terms))
    tensor = ControlTensor(dict.fromkeys(range(n), 1), terms)
    tensor.set_box(box)
    tensor.set_coefficients(costs)
    corners = np.array(list(itertools.product(*zip(*box, strict=True))))
    values = sum(c * corners[:, t].prod(axis=1) for c, t in zip(costs, terms, strict=True))
    points, least, _ = tensor.scan(3)
    assert least[0] == pytest.approx(values.min())
    assert tensor.values(points) @ costs == pytest.approx(least)


@given(generators)
def test_propagation_keeps_a_feasible_point(rng):
    box, rows = random_box(rng, 4), []
    x = rng.uniform(*box)
    for _ in range(3):
        p = {monomial: rng.normal() for monomial in random_monomials(rng, 4, 2)}
        level = sum(c * x[list(monomial)].prod() for monomial, c in p.items())
        rows.append(Row(p, level - rng.choice([0, np.inf]), level))
    lower, upper = Propagator(Model(box, np.zeros(4, bool), rows)).propagate(box).head(4)
    assert (lower <= x + 1e-7).all()
    assert (x <= upper + 1e-7).all()


@given(generators)
def test_any_duals_prove_a_valid_bound(rng):
    box, cost, matrix = random_box(rng, 4), rng.normal(size=4), rng.normal(size=(3, 4))
    sides = matrix @ rng.uniform(*box)
    exact = optimize.linprog(cost, matrix, sides, bounds=np.column_stack(box))
    lp = LinearProgram(cost, Rows.of(sparse.csr_matrix(matrix), np.full(3, -np.inf), sides), *box)
    assert prove(lp, exact.ineqlin.marginals).bound == pytest.approx(exact.fun, abs=1e-7)
    assert prove(lp, rng.normal(size=3)).bound <= exact.fun + 1e-9


@given(generators)
def test_groups_hold_each_term_once_and_a_cover_makes_terms_linear(rng):
    terms = [term for term in random_monomials(rng, 9, 14) if len(term) > 1]
    for found in (groups.tree_decomposition(terms, 10**6), groups.overlapping_cover(terms, 32)):
        assert sorted(term for group in found for term in group.terms) == sorted(terms)
        assert all(t.count(v) <= g.degrees[v] for g in found for t in g.terms for v in t)
    cover = groups.vertex_cover(terms)
    assert all(sum(v not in cover for v in term) <= 1 for term in terms)
