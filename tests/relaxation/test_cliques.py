"""Each matrix that is found is V·V* at every feasible point, and no cut on it loses to rounding."""

import itertools
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.semidefinite import ONE, Matrices
from pyomo_ppr.presolve.chain import Chain
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.relaxation.outer import Outer
from tests.support import quiet

pytestmark = quiet


def network(seed, flaw=None):
    """Return a model in polar form that holds a feasible point. A flaw spoils its cycles."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.v = pyo.Var(range(7), bounds=(-0.5, 2), initialize=lambda *_: rng.uniform(-0.5, 2))
    m.theta = pyo.Var(range(7), bounds=(-2, 2), initialize=lambda *_: rng.uniform(-2, 2))
    m.t, m.rows, flows = pyo.VarList(bounds=(-9, 9)), pyo.ConstraintList(), []
    if seed % 2:
        m.v[0].fix()
        m.theta[3].fix(0)
    ends = [(k, (k + 1) % 7) for k in range(7)]
    ends += [tuple(rng.choice(7, 2, replace=False).tolist()) for _ in range(5)]
    for k, (i, j) in enumerate(ends):
        i, j = (i, j) if rng.random() < 0.5 else (j, i)
        angle = m.theta[i] - m.theta[j] + (0.2 if rng.random() < 0.3 else 0)
        if flaw and k % 4 == 1:
            angle = flaw(m.theta[i], m.theta[j])
        if rng.random() < 0.5:
            t = m.t.add()
            t.value = pyo.value(angle)
            m.rows.add(t == angle)
            angle = t
        waves = [pyo.cos(angle), pyo.sin(angle), pyo.cos(angle) - 3 * pyo.sin(angle)]
        flows.append((k + 1) * m.v[i] * m.v[j] * waves[k % 3])
    m.obj = pyo.Objective(expr=sum(flows) + sum(v**2 for v in m.v.values()))
    return m


def relaxed(m, presolved=True):
    """Return the handler and the lifted point."""
    problem = Problem(m, Clock())
    chain = Chain(problem.model, Clock())
    if presolved:
        chain.simplify()
        chain.reshape()
    outer = Outer(chain.model, Clock())
    return outer.eigenvectors, outer.model.lift(
        chain.forth(problem.model.complete(problem.start()))
    )


def check(handler, z):
    for stack in handler.all_matrices:
        assert np.abs(np.linalg.eigvalsh(stack.at(z))[:, :-1]).max() < 1e-12
    assert (handler.constant.excess(z) < 1e-13).all()


@pytest.mark.parametrize("seed", range(10))
def test_a_meshed_network_has_matrices_of_rank_one_on_its_cycles(seed):
    handler, z = relaxed(network(seed))
    check(handler, z)
    assert max(stack.order for stack in handler.all_matrices if stack.sizes is not None) >= 3


@pytest.mark.parametrize("seed", range(4))
def test_without_presolve_only_the_lines_that_exist_are_used(seed):
    check(*relaxed(network(seed), presolved=False))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("flaw", [lambda a, b: a + b, lambda a, b: 2 * (a - b), lambda a, b: a])
def test_angles_that_are_no_differences_join_no_cycle(flaw, seed):
    check(*relaxed(network(seed, flaw)))


def test_a_complex_cut_holds_exactly_where_it_is_tight():
    """The phasors have few digits, so their products are exact. The vectors are normal to them."""
    rng = np.random.default_rng(0)
    pairs = list(itertools.combinations(range(3), 2))
    first, second = np.array([(k, k) for k in range(3)] + [p for p in pairs for _ in "cs"]).T
    weights = np.array([[1, 1, 1, *[1, 1j] * 3]])
    stack = Matrices(first, second, np.arange(9)[None], weights, np.full((1, 9), 2.0))
    for _ in range(100):
        phasors = (rng.integers(-1024, 1024, (3, 2)) / 1024) @ [1, 1j]
        products = phasors[first] * phasors[second].conj()
        z = np.where(weights[0] == 1, products.real, products.imag)
        normal = np.linalg.eigh(stack.at(z))[1][:, :, 0]
        cut = stack.cuts(np.zeros(1, int), normal)
        level = sum(
            Fraction(c) * Fraction(z[j]) for c, j in zip(cut.values, cut.columns, strict=True)
        )
        assert cut.lower[0] <= level < cut.lower[0] + 1e-12


def test_a_real_cut_is_the_square_written_out():
    stack = Matrices(*np.triu_indices(3), np.array([[ONE, 0, 1, 2, 3, 4]]), np.ones((1, 6)))
    cut = stack.cuts(np.zeros(1, int), np.array([[3.0, 1.0, -2.0]]))
    assert (cut.values.tolist(), cut.lower.tolist()) == ([6, -12, 1, -4, 4], [-9])
