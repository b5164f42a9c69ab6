"""The rows that we write mean the same to every MILP solver, and to a clone."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression
from pyomo.repn import generate_standard_repn

from examples import instances
from pyomo_ppr import StaleRelaxationError
from tests.support import (
    BACKENDS,
    each_relaxation,
    finish,
    least,
    recover,
    relax,
    solve,
    transformation,
)

each_backend = pytest.mark.parametrize("backend", BACKENDS)


def ranged(body):
    """With xy for the body, the least x + y is 2·sqrt(2)."""
    m = least(lambda m: m.x + m.y, x=(1, 3), y=(1, 3), z=(0, 5))
    m.p = pyo.Param(initialize=1.0, mutable=True)
    m.z.fix(2)
    m.range = pyo.Constraint(expr=(2, body(m), 8))
    return m


BODIES = {
    "plain": lambda m: m.x * m.y,
    "Param as a coefficient": lambda m: m.p * m.x * m.y,
    "Param as a constant": lambda m: m.x * m.y + 3 * m.p - 3,
    "fixed variable": lambda m: m.x * m.y + m.z - 2,
    "maximum": lambda m: MaxExpression([m.x * m.y, m.x - 4]),
}


@each_backend
@each_relaxation
@pytest.mark.parametrize("body", BODIES)
def test_both_sides_of_a_range_hold(body, name, backend):
    m = ranged(BODIES[body])
    bound = relax(m, name, backend=backend, functions="relax")
    assert 2.3 < bound <= 2 * math.sqrt(2)
    for row in m.component_data_objects(pyo.Constraint, active=True):
        if row.has_lb() and row.has_ub() and not row.equality:
            assert generate_standard_repn(row.body).constant == 0


@each_backend
def test_a_range_follows_its_params_and_fixed_variables(backend):
    m = ranged(lambda m: m.x * m.y + 3 * m.p + m.z - 5)
    relax(m)
    m.p, m.z.value = 0.5, 1.5  # now xy >= 4
    assert solve(m, backend) == pytest.approx(4)
    m = ranged(BODIES["Param as a constant"])
    relax(m)
    m.p = 1 / 3
    assert solve(m, backend) == pytest.approx(4)


@each_backend
def test_a_recovered_point_is_within_a_range(backend):
    assert recover(ranged(BODIES["plain"]), backend, edges="grid") == pytest.approx(3)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
@pytest.mark.parametrize("constant", [3, 2.5])
def test_a_copy_keeps_a_named_constant(copy, constant):
    m = least(lambda m: m.x + m.y, x=(1, 3), y=(1, 3))
    m.e = pyo.Expression(expr=constant)
    m.row = pyo.Constraint(expr=m.x * m.y >= m.e)
    transformation("ppr").apply_to(m)
    other = copy(m)
    assert solve(finish(other)) == pytest.approx(solve(m))
    other.e = constant + 1
    with pytest.raises(StaleRelaxationError, match="'e' has changed"):
        solve(other)


def test_an_instance_gives_its_start():
    instance = instances.paper_nlp()
    instance["variables"][1]["start"] = 1500.0
    instance["variables"][2]["start"] = None
    values = [x.value for x in instances.build_model(instance).by_position]
    assert values == [None, 1500.0, *[None] * 6]
