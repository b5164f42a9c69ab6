"""A `Problem`'s model has exactly the points of the user's, which enumeration shows."""

import itertools
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

from pyomo_ppr import PPRError
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.reading.problem import Problem
from tests.support import model, snapshot


def read(m):
    return Problem(m, Clock())


@np.errstate(all="ignore")
def satisfies(lifted, x):
    """Whether a point is in a `Model`, by the definition in its docstring."""
    x = lifted.complete(x)
    binding = lifted.selected(x, lifted.owner)
    if not (np.isfinite(x) & (lifted.box.lower <= x) & (x <= lifted.box.upper))[binding].all():
        return False
    levels = lifted.matrix @ lifted.lift(x)
    held = (lifted.row_lower - 1e-9 <= levels) & (levels <= lifted.row_upper + 1e-9)
    return bool(held[lifted.selected(x, lifted.row_owner)].all())


def extensions(problem, given):
    """Count the ways to set the solver's own binaries so that the model holds."""
    x = problem.point(given)
    chosen = {id(var) for var, _ in given}
    known = {j for j, var in [*problem.variables, *problem._booleans] if id(var) in chosen}
    free = [j for j in np.flatnonzero(~problem.model.is_auxiliary) if j not in known]
    if len(free) > 6:
        return int(satisfies(problem.model, x))
    count = 0
    for levels in itertools.product((0.0, 1.0), repeat=len(free)):
        y = x.copy()
        y[free] = levels
        count += satisfies(problem.model, y)
    assert bool(count) == satisfies(problem.model, x)
    return count


def random_formula(rng, m, depth):
    if depth == 0:
        return rng.choice([*m.Y.values(), *m.Y.values(), m.fixed])
    a, b, c = (random_formula(rng, m, rng.randrange(depth)) for _ in range(3))
    k = rng.choice([0, 1, 1, 2, 2, 3, m.n])
    return rng.choice(
        [
            *(~a, a.land(b), a.lor(b), pyo.land(a, b, c), pyo.lor(a, b, c)),
            *(a.implies(b), a.equivalent_to(b), a.xor(b)),
            *(pyo.exactly(k, a, b, c), pyo.atmost(k, a, b, c), pyo.atleast(k, a, b, c)),
            pyo.lor(a, pyo.count_if(b, c) >= m.n),
            pyo.lor(a, pyo.all_different(m.n, pyo.count_if(b, c), 1)),
        ]
    )


@pytest.mark.parametrize("seed", range(60))
def test_logic_has_the_same_solutions(seed):
    rng = random.Random(seed)
    m = pyo.ConcreteModel()
    m.Y, m.fixed = pyo.BooleanVar(range(3)), pyo.BooleanVar()
    m.fixed.fix(seed % 2 == 0)
    m.b = pyo.Var(domain=pyo.Binary)
    m.Y[0].associate_binary_var(m.b)
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 2) if seed % 3 else (0, None))
    m.d = Disjunction(expr=[[], []])
    home = m.d.disjuncts[0] if seed % 4 == 0 else m
    home.rule = pyo.LogicalConstraint(expr=random_formula(rng, m, 1 + seed % 5))
    before = snapshot(m)
    problem = read(m)
    assert snapshot(m) == before
    first, second = (d.binary_indicator_var for d in m.d.disjuncts)
    for *truths, n, on in itertools.product(*[(False, True)] * 3, range(3), (0, 1)):
        if home is m and on:
            continue
        given = [*zip(m.Y.values(), truths, strict=True), (m.b, int(truths[0])), (m.n, n)]
        given += [(first, on), (second, 1 - on)]
        for var, level in given:
            var.value = level
        expected = bool(pyo.value(home.rule.expr)) or (home is not m and not on)
        assert extensions(problem, given) == expected
        assert problem.confirm(problem.start()) == expected


@pytest.mark.parametrize(
    ("formula", "rows"),
    [
        (lambda a, b, c, d: a.implies(b), 1),
        (lambda a, b, c, d: a.equivalent_to(b), 1),
        (lambda a, b, c, d: a.xor(b), 1),
        (lambda a, b, c, d: pyo.exactly(2, a, b, c, d), 1),
        (lambda a, b, c, d: a.land(b).implies(c.lor(d)), 1),
        (lambda a, b, c, d: a.lor(b).implies(c.land(d)), 4),
        (lambda a, b, c, d: a.equivalent_to(pyo.lor(b, c, d)), 4),
        (lambda a, b, c, d: a.implies(pyo.exactly(1, b, c, d)), 2),
        (lambda a, b, c, d: pyo.count_if(a, b, c, d) >= 2, 1),
    ],
)
def test_the_usual_shapes_need_no_auxiliary(formula, rows):
    m = pyo.ConcreteModel()
    m.Y = pyo.BooleanVar(range(4))
    m.rule = pyo.LogicalConstraint(expr=formula(*m.Y.values()))
    problem = read(m)
    assert problem.model.n == len(problem.values(np.zeros(problem.model.n)))
    assert len(problem.model.rows) == rows


def test_a_long_chain_of_xors_stays_linear_in_size():
    m = pyo.ConcreteModel()
    m.Y = pyo.BooleanVar(range(1500))
    chain = m.Y[0]
    for k in range(1, 1500):
        chain = chain.xor(m.Y[k])
    m.odd = pyo.LogicalConstraint(expr=chain)
    problem = read(m)
    assert len(problem.model.rows) < 12 * 1500
    for count in (7, 8):
        x = problem.point([(y, k < count) for k, y in m.Y.items()])
        assert satisfies(problem.model, x) == (count % 2 == 1)


def nested(xor):
    m = model(x=(-4, 4), y=(0, 4))
    m.outer, m.elsewhere = Disjunct(range(2)), Disjunct()
    m.outer[0].c = pyo.Constraint(expr=m.x >= 0)
    m.outer[0].inner = Disjunct()
    m.outer[0].inner.c = pyo.Constraint(expr=pyo.log(m.x) * m.y >= 1)
    m.elsewhere.c = pyo.Constraint(expr=(m.x + m.y) ** 2 <= 9)
    m.outer[0].choice = Disjunction(expr=[m.outer[0].inner, m.elsewhere], xor=xor)
    m.outer[1].c = pyo.Constraint(expr=m.x / m.y <= -1)
    m.choice = Disjunction(expr=list(m.outer.values()), xor=xor)
    return m


@pytest.mark.parametrize("xor", [True, False])
@pytest.mark.parametrize("change", ["none", "used", "fixed", "deactivated", "outer fixed"])
def test_nested_disjunctions_have_the_same_solutions(xor, change):
    m = nested(xor)
    if change == "used":
        m.c.add(m.elsewhere.binary_indicator_var >= m.outer[1].binary_indicator_var)
    elif change == "deactivated":
        m.elsewhere.deactivate()
    elif change != "none":
        (m.elsewhere if change == "fixed" else m.outer[0]).indicator_var.fix(True)
    problem = read(m)
    indicators = [
        d.binary_indicator_var for d in (*m.outer.values(), m.outer[0].inner, m.elsewhere)
    ]
    found = 0
    for x, y, *on in itertools.product((-3, 0, 1, 3), (0, 2), *[(0, 1)] * 4):
        given = [(m.x, x), (m.y, y), *zip(indicators, on, strict=True)]
        if any(var.fixed and var.value != level for var, level in given):
            continue
        a, b, c, d = on
        inner = (c + d == 1 if xor else c + d >= 1) and (not c or (x, y) == (3, 2))
        expected = (
            (a + b == 1 if xor else a + b >= 1)
            and (not a or (x >= 0 and inner and (not d or x + y <= 3)))
            and (not b or (x, y) == (-3, 2))
            and (change != "used" or d >= b)
        )
        point = problem.point(given)
        assert satisfies(problem.model, np.nan_to_num(point)) == expected, given
        assert problem.confirm(point) == expected
        found += expected
    assert found


def test_a_disjunct_s_rows_hold_only_its_own_variables():
    lifted = read(nested(True)).model
    assert lifted.n - lifted.is_auxiliary.sum() == 6  # no binary is needed besides the user's
    for row in lifted.rows:
        owners = {lifted.owner[v] for monomial in row.polynomial for v in monomial}
        assert len(owners) == 1 and owners != {GLOBAL}


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize("fixed", [None, 0, 2])
def test_ordered_sets(level, fixed):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4))
    order = [2, 0, 3, 1]
    m.s = pyo.SOSConstraint(var=m.x, sos=level, weights={k: order.index(k) + 1 for k in order})
    if fixed is not None:
        m.x[0].fix(fixed)
    problem = read(m)
    for levels in itertools.product((0, -2) if fixed is None else [fixed], *[(0, 5)] * 3):
        used = [place for place, k in enumerate(order) if levels[k]]
        given = list(zip(m.x.values(), levels, strict=True))
        expected = not used or used[-1] - used[0] < level
        assert bool(extensions(problem, given)) == expected
        assert problem.confirm(problem.point(given)) == expected


def test_what_cancels_gets_a_value_and_must_be_defined():
    m = model(lambda m: m.x + 0 * pyo.log(m.y), x=(0, 1), y=(-1, 1), z=(2, 3), unused=(0, 1))
    m.d = Disjunction(expr=[[m.x + m.z - m.z >= 1], [m.z - m.z >= 1]])
    problem = read(m)
    first, second = (d.binary_indicator_var for d in m.d.disjuncts)
    good = [(m.x, 1), (m.y, 1), (m.z, 2), (first, 1), (second, 0)]
    for change, expected in [([], True), ([(m.y, -1)], False), ([(first, 0), (second, 1)], False)]:
        point = problem.point(good + change)
        assert satisfies(problem.model, np.nan_to_num(point)) == expected
        assert problem.confirm(point) == expected
    values = problem.values(problem.point(good))
    assert values[m.z] == 2 and m.unused not in values
    assert values[m.d.disjuncts[0].indicator_var] is True


@pytest.mark.parametrize("term", [lambda m: pyo.log(m.y), lambda m: m.x / m.y, lambda m: m.y**-0.5])
def test_a_disjunct_that_a_fixed_value_leaves_undefined_is_off(term):
    m = model(x=(0, 1), y=(0, 1))
    m.d = Disjunction(expr=[[m.x + term(m) <= 9], [m.x >= 0.5]])
    m.y.fix(0)
    problem = read(m)
    first, second = (d.binary_indicator_var for d in m.d.disjuncts)
    for on in (0, 1):
        point = problem.point([(m.x, 1), (first, on), (second, 1 - on)])
        assert satisfies(problem.model, point) == problem.confirm(point) == (not on)
    m.y.value = None
    with pytest.raises(PPRError, match="no numeric value"):
        read(m)


def test_all_that_is_not_taken_is_refused_at_once():
    m = model(lambda m: m.x, x=(0, 1))
    m.f = pyo.ExternalFunction(lambda x: x)
    m.outside = pyo.Constraint(expr=m.f(m.x) <= 1)
    m.second = pyo.Objective(expr=m.x)
    m.stray, m.Y = Disjunct(), pyo.BooleanVar()
    m.rule = pyo.LogicalConstraint(expr=m.Y.implies(m.x >= 0.5))
    with pytest.raises(PPRError) as caught:
        read(m)
    assert all(f"'{name}'" in str(caught.value) for name in ("outside", "second", "stray", "rule"))


def test_reading_looks_at_the_clock():
    with pytest.raises(TimeoutError):
        Problem(nested(True), Clock(0))
