"""What the reader makes of an expression, against Pyomo's own evaluation."""

import itertools
import math
from fractions import Fraction

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_ppr import PPRError
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.reading.expressions import ExpressionReader
from pyomo_ppr.reading.scopes import find_scopes, read_row, refuse_kept
from pyomo_ppr.reading.symbols import Symbols, numeric
from pyomo_ppr.reading.walk import describe, evaluate
from tests.support import model

UNARY = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh floor ceil"


def read(m, **options):
    reader = ExpressionReader(Symbols(), **{"functions": "relax", **options})
    return reader.symbols, read_row(reader, m.obj)


def value_as_read(symbols, row):
    x = []
    for symbol, item in enumerate(symbols.items):
        x.append(item.value(x) if symbol in symbols.auxiliaries else item.value)
    return sum(math.prod((x[v] for v in m), start=c) for m, c in numeric(row.polynomial).items())


@pytest.mark.parametrize(
    "f",
    [
        *(
            lambda m, name=name: m.y * getattr(pyo, name)(0.1 + m.x * m.y / 5)
            for name in UNARY.split()
        ),
        lambda m: pyo.acosh(1 + m.x) - abs(m.y - m.x) * abs(1 - m.x),
        lambda m: (m.x + 1) ** -0.6 + (2 * m.y) ** 1.75 + (m.x + m.y + 1) ** -2,
        lambda m: 3 ** (m.x - m.y) + 1**m.x + 0 ** (m.y + 1),
        lambda m: (m.x + 1) ** (m.y - 1),
        lambda m: m.x ** (m.y + 0.5),
        lambda m: m.x**m.x,
        lambda m: m.x ** (m.y / 1000),
        lambda m: MaxExpression((m.x, m.y, 1.2, m.x * m.y, -m.x)),
        lambda m: m.x * MinExpression((m.x, pyo.exp(-m.y), 0.5)),
        lambda m: MaxExpression((m.x, -1e18)) + MinExpression((m.y, math.inf)),
        lambda m: pyo.exp(pyo.sin(m.x / (1 + pyo.sqrt(m.y)))) ** 2,
        lambda m: 1e17 * m.x + m.x - 1e17 * m.x - (1e17 * m.x + m.x - 1e17 * m.x),
    ],
)
def test_a_function_is_read_exactly(f):
    m = model(f, x=(0, 2), y=(0, 2))
    symbols, row = read(m, symbolic=False)
    assert not symbols.kept
    for m.x.value, m.y.value in itertools.product((0, 1e-9, 0.7, 2), repeat=2):
        expected = pyo.value(m.obj)
        assert value_as_read(symbols, row) == pytest.approx(expected, rel=1e-12, abs=1e-12)
        assert evaluate(m.obj.expr) == expected


def test_equal_subexpressions_are_one_symbol():
    def f(m):
        return pyo.sqrt(m.x + m.y) + (m.y + m.x) ** 0.5 + abs(m.x - m.y) + abs(m.y - m.x)

    _, row = read(model(f, x=(0, 1), y=(0, 1)))
    assert list(row.polynomial.values()) == [2, 2]


def test_a_fixed_condition_picks_its_branch():
    m = model(lambda m: pyo.Expr_if(m.y >= 1, m.x**2, pyo.log(m.x)), x=(-1, 1), y=(0, 2))
    m.y.fix(1.5)
    symbols, row = read(m)
    assert row.polynomial == {(0, 0): 1} and not symbols.auxiliaries


def test_all_that_is_not_taken_is_listed_at_once():
    m = model(None, x=(-1, 1), y=(1, 3))
    m.f = pyo.ExternalFunction(lambda x: x)
    for body in m.f(m.x), m.x**m.y, (-2) ** m.y, pyo.exp(m.f(m.y)):
        m.c.add(body <= 1)
    reader = ExpressionReader(Symbols(), "relax")
    with pytest.raises(PPRError) as caught:
        refuse_kept(reader.symbols, [read_row(reader, c) for c in m.c.values()], "It")
    lines = str(caught.value).splitlines()[1:]
    reasons = "ExternalFunction", "base can be negative", "must be positive", "pyomo_ppr.define"
    for k, (line, reason) in enumerate(zip(lines, reasons, strict=True), 1):
        assert f"'c[{k}]'" in line and reason in line


@pytest.mark.parametrize(
    "f",
    [
        lambda m: 0 * pyo.log(m.x),
        lambda m: pyo.sqrt(m.x) - pyo.sqrt(m.x),
        lambda m: pyo.log(m.x) ** 0,
        lambda m: pyo.exp(m.y + m.y / m.x - m.y / m.x),
        lambda m: MaxExpression((5, pyo.sin(pyo.log(m.x)))),
    ],
)
def test_what_cancels_keeps_its_domain(f):
    m = model(f, x=(-1, 1), y=(0, 1))
    symbols, row = read(m)
    assert symbols.partial.intersection(symbols.reach([row.polynomial]))


@pytest.mark.parametrize("bounds", [(0, 1e9), (None, None)])
def test_rounded_coefficients_do_not_open_a_valley(bounds):
    m = model(lambda m: (0.1 * m.x - 0.1 * m.y) * (0.7 * m.x - 0.7 * m.y + 0.3), x=bounds, y=bounds)
    m.x.value = m.y.value = 987654321.0
    assert value_as_read(*read(m)) == 0


def test_like_terms_are_added_exactly():
    _, row = read(model(lambda m: 1e17 * m.x + m.x - 1e17 * m.x, x=(0, 1)))
    assert row.polynomial == {(0,): 1}


def test_a_power_whose_coefficient_alone_would_underflow():
    m = model(lambda m: (m.x / 1000) ** 200, x=(0, 1001))
    m.x.value = 1001
    assert value_as_read(*read(m)) == pytest.approx(float(Fraction(1001, 1000) ** 200))


def nested(step, depth, named=False):
    m = model(None, x=(0.5, 1), y=(0.5, 1))
    m.p, m.e = pyo.Param(initialize=0.25, mutable=True), pyo.Expression(range(depth))
    e = m.x
    for k in range(depth):
        m.e[k] = e = step(m, e)
        e = m.e[k] if named else e
    m.obj = pyo.Objective(expr=e)
    m.x.value, m.y.value = 0.75, 0.625
    return m


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    ("step", "depth"),
    [
        (lambda m, e: 0.999 * (e + m.x * m.y), 100),
        (lambda m, e: 1 / (1 + e), 300),
        (lambda m, e: e / (1 + e), 60),
        (lambda m, e: pyo.sin(e) + 0.5 * e, 60),
        (lambda m, e: e * m.x + m.y * e, 40),
    ],
)
def test_deep_and_shared_expressions(step, depth, named):
    m = nested(step, depth, named)
    symbols, row = read(m)
    assert value_as_read(symbols, row) == pytest.approx(evaluate(m.obj.expr))
    assert len(symbols.name(len(symbols.items) - 1)) <= 120


def test_a_coefficient_that_doubles_at_each_level():
    m = nested(lambda m, e: m.p * e + 0.75 * e, 60, named=True)
    assert read(m)[1].numeric().polynomial == {(0,): 1}
    assert describe(m.obj.expr) == "a long expression in x"


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: model(lambda m: m.x**100000, x=(0, 1)), "'obj'.*'x' of degree 100,000"),
        (lambda: model(lambda m: (10 * m.x) ** 400, x=(0, 1)), "'obj'.*beyond the range"),
        (lambda: model(lambda m: 1e-200 * m.x * (1e-200 * m.x), x=(0, 1)), "below the range"),
        (lambda: nested(lambda m, e: e * e, 60), "limit of 1,000"),
        (lambda: nested(lambda m, e: 1 / (1 + e), 1100), "more than 1,000 deep"),
    ],
)
def test_limits(build, message):
    with pytest.raises(PPRError, match=message):
        read(build())


def test_the_clock_is_read_inside_one_row():
    class Countdown(Clock):
        looks = 0

        def check(self):
            self.looks += 1
            if self.looks > 2:
                raise TimeoutError

    m = model(lambda m: sum(x * x for x in m.x.values()), x=pyo.Var(range(2000)))
    reader = ExpressionReader(Symbols(), clock=Countdown())
    with pytest.raises(TimeoutError):
        reader.read(m.obj.expr)
    assert len(reader.symbols.items) < 1000


def test_bad_numbers_are_named():
    m = model(None, x=(0, 1), y=(0, 1))
    m.p = pyo.Param(initialize=1.0, mutable=True, within=pyo.Any)
    m.c.add(m.x <= m.p)
    m.p = math.nan
    m.y.setub(m.p)
    reader = ExpressionReader(Symbols())
    with pytest.raises(PPRError, match=r"'c\[1\]'.*NaN"):
        read_row(reader, m.c[1]).numeric()
    with pytest.raises(PPRError, match="bound of 'y' is NaN"):
        reader.symbols.declared(reader.symbols.variable(m.y))


def test_what_is_no_model_is_refused():
    m = pyo.ConcreteModel()
    m.b = pyo.Block([1, 2])
    for given, message in (None, "given None"), (m.b, "indexed"), (pmo.block(), "pyomo.kernel"):
        with pytest.raises(PPRError, match=message):
            find_scopes(given)
