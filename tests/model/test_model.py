"""The model's arrays and derivatives, against Pyomo's values and finite differences."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ppr.model import tolerance
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.derivatives import Derivatives
from pyomo_ppr.model.disjunctions import Disjunction
from tests.structures import each_structure, exactly, numbered, planted, sampled
from tests.support import model, quiet

pytestmark = quiet


@each_structure
def test_the_arrays_give_the_values_of_the_polynomials(structure):
    own, points = sampled(structure, "unit", 0)
    x, copy = points[0], pickle.loads(pickle.dumps(own))
    z = copy.lift(copy.complete(np.where(own.is_auxiliary, np.nan, x)))
    assert own.cost @ z + own.constant == pytest.approx(pyo.value(planted(structure, "unit").obj))
    for k, (p, lower, upper) in enumerate(own.all_rows):
        level, found = float(exactly(p, x)), (own.matrix @ z)[k]
        assert own.row_upper[k] - found == pytest.approx(upper - level, abs=1e-9)
        assert own.row_lower[k] - found == pytest.approx(lower - level, abs=1e-9)
        assert k < own.conditions or level == pytest.approx(0, abs=1e-9)
        assert {own.owner[v] for monomial in p for v in monomial} == {own.row_owner[k]}
    assert [auxiliary.value(x) for auxiliary in own.auxiliaries.values()] == pytest.approx(
        x[list(own.auxiliaries)]
    )


@each_structure
def test_derivatives_against_finite_differences(structure):
    own, (x, *_) = sampled(structure, "unit", 0)
    derivatives, steps = Derivatives(own), 1e-6 * np.eye(own.n)
    weights = np.random.default_rng(0).normal(size=derivatives.count + 1)

    def jacobian(x):
        matrix = np.zeros((len(weights), own.n))
        matrix[derivatives.rows, derivatives.columns] = derivatives.jacobian(x)
        return matrix

    def differences(f):
        return np.array([(f(x + step) - f(x - step)) / 2e-6 for step in steps]).T

    assert jacobian(x) == pytest.approx(differences(derivatives.values), rel=1e-5, abs=1e-3)
    triangle = np.zeros((own.n, own.n))
    np.add.at(triangle, derivatives.hessian_pattern, derivatives.hessian(x, weights))
    expected = np.tril(differences(lambda x: weights @ jacobian(x)))
    assert triangle == pytest.approx(expected, rel=1e-5, abs=1e-3)


@pytest.mark.parametrize("undefined", [lambda x: x / x**2, lambda x: pyo.sqrt(x - 1), pyo.log])
def test_a_auxiliary_has_no_finite_value_where_it_is_undefined(undefined):
    m = model(lambda m: undefined(m.x), x=(-1, 2))
    own, x = numbered(m, m.x)
    assert not np.isfinite(own.complete(np.zeros(own.n))).all()
    assert np.isfinite(own.complete(np.full(own.n, 1.5))).all()


@pytest.mark.parametrize("exclusive", [True, False])
def test_the_rows_of_a_nested_disjunction_by_enumeration(exclusive):
    rows = Disjunction((0, 1), exclusive, parent=2).rows()
    for x in np.ndindex(2, 2, 2):
        chosen = x[0] + x[1]
        allowed = (chosen == 1 if exclusive else chosen >= 1) if x[2] else chosen == 0
        assert all(lower <= exactly(p, x) <= upper for p, lower, upper in rows) == allowed


def test_the_centre_of_a_box_is_finite():
    box = Box.of([(1, 3), (-math.inf, math.inf), (5, math.inf), (-math.inf, -2), (1e308, 1.5e308)])
    assert box.centre().tolist() == [2, 0, 5, -2, 1.25e308]


def test_rounding_a_box_keeps_every_whole_number():
    box = Box.of([(0.3, 2.7), (1e-9, 1 - 1e-9), (-2.5, math.inf), (0.3, 2.7)])
    lower, upper = box.rounded(np.array([True, True, True, False]))
    assert (lower.tolist(), upper.tolist()) == ([1, 0, -2, 0.3], [2, 1, math.inf, 2.7])


@pytest.mark.parametrize("size", [0, 1e-9, 1, 1e9])
def test_the_solver_aims_inside_what_a_report_allows(size):
    assert tolerance.data_slack(size) < tolerance.aim(size, size) < tolerance.allowance(size, size)
