"""The checker's reading of a model: each feature against a value derived by hand."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import UnaryFunctionExpression
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunct

import pyomo_ppr
from benchmarks.runners import prove
from pyomo_ppr import PPRError
from pyomo_ppr.functions.base import REGISTERED, Function
from pyomo_ppr.proof.checker.arithmetic import exact
from pyomo_ppr.proof.checker.statement import Statement
from pyomo_ppr.proof.checker.verify import shrunk
from pyomo_ppr.reading.walk import evaluate
from tests.proof.features import MODELS, inclusive
from tests.support import least, optimise, snapshot


@pytest.mark.parametrize("name", MODELS)
def test_a_feature_gets_a_proof_of_its_optimum(name):
    build, optimum = MODELS[name]
    m = build()
    results, theorem, *_ = prove(m, optimise)
    assert results.extra_info.proof_note == ""
    assert optimum - 2e-4 * abs(optimum) - 2e-6 <= theorem.bound <= optimum
    assert theorem.objective == pytest.approx(optimum, rel=2e-4, abs=1e-5)
    assert theorem.assumptions == []


def value_at(m):
    """Return the checker's objective at the model's values."""
    statement = Statement(m)
    point = [exact(var.value) for var, _ in statement.variables.values()]
    return shrunk(statement, point, 0).range(statement.objective)


UNARY = [
    "exp",
    "log",
    "log10",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "asinh",
    "atanh",
    "floor",
    "ceil",
]


@pytest.mark.parametrize(
    "function", [*(getattr(pyo, name) for name in UNARY), abs, lambda x: pyo.acosh(x + 1)]
)
def test_a_function_is_the_one_that_pyomo_evaluates(function):
    m = least(lambda m: function(m.x), x=pyo.Var(initialize=0.625))
    assert list(map(float, value_at(m))) == pytest.approx([pyo.value(m.obj)] * 2, rel=1e-14)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: x * x * y + (x + y) ** 5 - 3 * (x - y) * (x - y) + x**40,
        lambda x, y: pyo.Expr_if(x >= 0.5, pyo.log(x - 0.4), pyo.Expr_if(y < 1, x / y, y)),
        lambda x, y: x**y + 2**x + pyo.floor(3 * x) * pyo.ceil(y),
        lambda x, y: MaxExpression((x, y, 1)) - MinExpression((x, y)) + pyomo_ppr.log_mean(x, y),
    ],
)
def test_the_rows_that_define_the_columns_hold_at_any_point(function):
    m = least(lambda m: function(m.x, m.y), x=(0, 1), y=(0.5, 2))
    statement = Statement(m)
    for m.x.value, m.y.value in (
        np.random.default_rng(0).uniform((0, 0.5), (1, 2), (12, 2)).tolist()
    ):
        box = shrunk(statement, [exact(var.value) for var, _ in statement.variables.values()], 0)
        assert float(box.lower[statement.objective]) == pytest.approx(evaluate(m.obj.expr))
        for row in (row for row in box.rows if box.upper[row.guard]):
            lower, upper = box.span(row.form)
            assert upper >= 0 and (lower <= 0 or not row.equal)
        for j, whole_box in enumerate(map(statement.system.range, range(len(box.lower)))):
            assert whole_box[0] <= box.upper[j] and box.lower[j] <= whole_box[1]


PROPOSITIONS = [
    *(lambda a, b, c, i, j: ~a, lambda a, b, c, i, j: pyo.land(a, b, c)),
    *(lambda a, b, c, i, j: pyo.lor(a, b, c), lambda a, b, c, i, j: a.xor(b)),
    *(lambda a, b, c, i, j: a.implies(b), lambda a, b, c, i, j: a.equivalent_to(b)),
    *(lambda a, b, c, i, j: pyo.exactly(2, a, b, c), lambda a, b, c, i, j: pyo.atmost(i, a, b, c)),
    *(lambda a, b, c, i, j: pyo.atleast(2, a, b, c), lambda a, b, c, i, j: pyo.count_if(a, b) >= i),
    *(lambda a, b, c, i, j: pyo.all_different(i, j, 1), lambda a, b, c, i, j: i == j),
    *(lambda a, b, c, i, j: i < j, lambda a, b, c, i, j: pyo.inequality(0, i, j, strict=True)),
    *(lambda a, b, c, i, j: pyo.inequality(1, i, j), lambda a, b, c, i, j: i - j),
]


@pytest.mark.parametrize("proposition", PROPOSITIONS)
def test_a_proposition_has_pyomos_truth_table(proposition):
    m = least(None, b=pyo.BooleanVar(range(3)), k=pyo.Var(range(2), within=pyo.Integers))
    m.obj = pyo.Objective(expr=pyo.Expr_if(proposition(*m.b.values(), *m.k.values()), 3, 5))
    for values in itertools.product(*[(False, True)] * 3, range(3), (0, 2)):
        for var, level in zip([*m.b.values(), *m.k.values()], values, strict=True):
            var.set_value(level)
        assert value_at(m) == (pyo.value(m.obj),) * 2


def test_a_defined_function_is_an_assumption():
    m = least(None, x=(0, 3), f=pyo.ExternalFunction(math.erf))
    m.obj = pyo.Objective(expr=0.4 * m.x - m.f(m.x))
    with pytest.raises(PPRError, match="'obj'.*define"):
        Statement(m)
    pyomo_ppr.define(m.f, pyomo_ppr.erf)
    theorem = prove(m, optimise).theorem
    assert theorem.assumptions == ["the function 'f' equals the formula given to define"]
    assert str(theorem).endswith(f"provided that {theorem.assumptions[0]}.")


class Wiggle(Function):
    """x·|x|, which is concave and then convex."""

    name, breaks = "wiggle", (0.0,)

    def value(self, x):
        return x * np.abs(x)

    def slope(self, x):
        return 2 * np.abs(x)

    def second(self, x):
        return 2 * np.sign(x)


def test_a_registered_function_is_an_assumption(monkeypatch):
    monkeypatch.setitem(REGISTERED, "wiggle", Wiggle())
    m = least(
        lambda m: UnaryFunctionExpression((m.x,), "wiggle", lambda x: x * abs(x)) - 3 * m.x,
        x=(-3, 4),
    )
    theorem = prove(m, optimise).theorem
    assert -2.2503 < theorem.bound <= -2.25
    (assumption,) = theorem.assumptions
    assert "'wiggle' is monotone and concave from -inf to 0.0, monotone and convex" in assumption
    for shapes in {}, {"wiggle": [[1, 0], [1]]}, {"wiggle": [[0, 1], [2]]}, {"wiggle": [[0], []]}:
        with pytest.raises(PPRError, match="cannot cover 'obj'"):
            Statement(m, shapes)


def with_a_derivative(m):
    m.t = ContinuousSet(bounds=(0, 1))
    m.z = pyo.Var(m.t)
    m.rate = DerivativeVar(m.z)


@pytest.mark.parametrize(
    ("change", "refusal"),
    [
        (with_a_derivative, "DerivativeVar"),
        (lambda m: m.add_component("stray", Disjunct()), "'stray' is in no active Disjunction"),
        (lambda m: m.add_component("again", pyo.Objective(expr=m.x)), "second objective"),
        (lambda m: m.c.add(m.x**m.y <= 2), r"c\[1\].*negative"),
        (lambda m: m.c.add(m.x * math.nan <= 2), r"c\[1\].*NaN"),
        (lambda m: m.x.fix(None), "'x' has no value"),
    ],
)
def test_what_is_not_understood_is_refused(change, refusal):
    m = least(lambda m: m.x, x=(-1, 1), y=(0, 3))
    change(m)
    with pytest.raises(PPRError, match=refusal):
        Statement(m)


@pytest.mark.parametrize("given", [None, "model.py", pyo.AbstractModel()])
def test_only_a_concrete_model_is_read(given):
    with pytest.raises(PPRError, match="ConcreteModel"):
        Statement(given)


def test_reading_leaves_the_model_as_it_was_and_a_clone_reads_the_same():
    m = inclusive()
    m.free = pyo.BooleanVar()
    m.logic = pyo.LogicalConstraint(expr=m.free.implies(m.d.disjuncts[0].indicator_var))
    before = snapshot(m)
    assert Statement(m).digest() == Statement(m.clone()).digest()
    assert snapshot(m) == before
