"""Parts in one variable become one function, which has their value and keeps the contract."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import atan, cos, exp, log, sin, sqrt, tanh

from pyomo_ppr.functions.composite import Composite
from pyomo_ppr.model.univariate import gather
from pyomo_ppr.reading.expressions import ExpressionReader
from pyomo_ppr.reading.symbols import Symbols
from tests.functions import contract

INF = np.inf
WHOLE = {
    "well": (lambda x: x**4 - 3 * x**2, -3, 2),
    "wide": (lambda x: x**5 - 40 * x**3 + x**2, -1e4, 1e6),
    "saturation": (lambda x: x / (1 + x), 0, 1e6),
    "dilute": (lambda x: x / (1e9 + x), 0, 1),
    "inhibition": (lambda x: x / (1 + x + x**2 / 9), 0, 500),
    "arrhenius": (lambda x: exp(-5000 / x) / x, 250, 9000),
    "bell": (lambda x: exp(-(x**2)), -40, 9),
    "root": (lambda x: sqrt(x) * (1 - x) * exp(x), 0, 1),
    "two roots": (lambda x: sqrt(x) + sqrt(1 - x), 0, 1),
    "waves": (lambda x: sin(x) * cos(3 * x) + x * sin(x), -4, 7),
    "kink": (lambda x: abs(x - 0.3) * exp(x) - x**2, -2, 2),
    "hidden sign": (lambda x: 1 / (x**2 - x + 0.3), -5, 5),
    "steps": (lambda x: tanh(3 * x) - atan(x) ** 2, -30, 30),
    "narrow": (lambda x: log(x) ** 2 - x**3, 100, 100.001),
    "entropy": (lambda x: x * log(x) + (1 - x) * log(1 - x), 1e-6, 1 - 1e-6),
    "constant": (lambda x: sin(x) ** 2 + cos(x) ** 2, 0, 3),
}


class Gathered:
    """Expressions of x and y, read and gathered."""

    def __init__(self, rules, x=(0.5, 2), y=(0.5, 2)):
        m = self.m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(bounds=x), pyo.Var(bounds=y)
        self.expressions = [rule(m.x, m.y) for rule in rules]
        symbols = Symbols()
        symbols.variable(m.x), symbols.variable(m.y)
        reader = ExpressionReader(symbols, "relax", symbolic=False)
        self.before = [reader.read(e) for e in self.expressions]
        self.auxiliaries, self.count = dict(symbols.auxiliaries), len(symbols.items)
        ranges = {0: x, 1: y}
        self.after = gather(
            self.before, dict(self.auxiliaries), lambda s: ranges.get(s, (0.1, 50)), self._add
        )

    def _add(self, auxiliary):
        self.auxiliaries[self.count] = auxiliary
        self.count += 1
        return self.count - 1

    def functions(self, k=0):
        symbols = {s for m in self.after[k] for s in m if s in self.auxiliaries}
        return [
            self.auxiliaries[s].function for s in sorted(symbols) if self.auxiliaries[s].curve()
        ]

    def check_values(self, x, y):
        self.m.x.value, self.m.y.value = x, y
        point = {0: x, 1: y}
        for symbol in sorted(self.auxiliaries):
            point[symbol] = self.auxiliaries[symbol].value(point)
        for p, expression in zip(self.after, self.expressions, strict=True):
            total = sum(c * np.prod([point[s] for s in m]) for m, c in p.items())
            assert total == pytest.approx(pyo.value(expression), rel=1e-11)


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


def whole(name):
    rule, lower, upper = WHOLE[name]
    found = Gathered([lambda x, _: rule(x)], x=(lower, upper))
    found.check_values(lower + 0.37 * (upper - lower), 1.0)
    (f,) = found.functions()
    assert isinstance(f, Composite) and len(found.after[0]) == 1
    return f


@pytest.mark.parametrize("name", WHOLE)
@pytest.mark.parametrize("seed", [0])
def test_a_composite_keeps_the_contract(name, seed):
    f, rng = whole(name), np.random.default_rng(seed)
    width = f.span[1] - f.span[0]
    centre = np.append(rng.uniform(*f.span, 100), rng.choice([*f.span, *f.breaks], 100))
    left, right = width * rng.choice([0, 1e-13, 1e-8, 1e-5, 1e-2, 0.3, 1], (2, 200))
    lower, upper = f.clipped(centre - left, centre + right)
    contract.check_image(f, lower, upper)
    contract.check_preimage(f, lower, upper, rng)
    contract.check_lines(f, lower, upper, rng)
    for count in (2, 4, 30):
        contract.check_enclosure(f, np.linspace(*f.span, count))
    assert pickle.loads(pickle.dumps(f)) == f


@pytest.mark.parametrize("name", WHOLE)
def test_a_composite_is_tight_and_converges(name):
    f = whole(name)
    x = np.unique([np.linspace(*f.span, 20001), np.linspace(-9, 9, 20001).clip(*f.span)])
    y = f.value(x)
    scale = 1.0 if name == "constant" else np.ptp(y)
    low, high = f.image(x[:1], x[-1:])
    assert (low[0], high[0]) == pytest.approx((y.min(), y.max()), abs=1e-2 * scale)
    at = np.append(np.linspace(*f.span, 50)[1:-1], f.breaks)
    step = 1e-8 * (x[-1] - x[0])
    ends = f.clipped(at - step, at + step)
    (s, b), (t, c) = f.below(*ends, at), f.above(*ends, at)
    assert ((t - s) * at + c - b).max() < 1e-3 * scale


def test_the_double_well_gets_its_convex_envelope():
    f, ends = whole("well"), (np.array([-3.0]), np.array([2.0]))
    slope, intercept = f.below(*ends, np.zeros(1))  # f is (x**4 - 3 x**2) / -3
    top = f.above(*ends, np.zeros(1))
    assert (top[0][0], top[1][0]) == pytest.approx((0, 0.75), abs=0.01)
    assert slope * -3 + intercept == pytest.approx(f.value(ends[0]))
    assert np.concatenate(f.preimage(*ends, np.zeros(1), np.ones(1))) == pytest.approx(
        [-(3**0.5), 3**0.5], abs=1e-4
    )


def test_an_enclosure_is_exact_at_its_breakpoints():
    f, x = whole("arrhenius"), np.array([3500.0, 6600.0])
    for side in contract.hull_range(*f.enclosure(x), x[None]):
        assert side[0] == pytest.approx(f.value(x), rel=1e-9)


def test_saturation_is_known_to_be_concave_far_from_its_pole():
    f = whole("saturation")
    assert f.curvature(np.zeros(1), np.array([1e6])) == -1


@pytest.mark.parametrize(
    ("rule", "names"),
    [
        (lambda x, y: 3 * y * x * log(x), ["xlogx"]),
        (lambda x, y: x * log(x) + (3 - x) * log(3 - x), ["xlogx", "xlogx"]),
        (lambda x, y: x * abs(x) - 4 * abs(y) * y, ["x*abs(x)**1"] * 2),
        (lambda x, y: 0.1 * (y - x) * abs(y - x), ["x*abs(x)**1"]),
        (lambda x, y: x * abs(x) ** 0.852, ["x*abs(x)**0.852"]),
        (lambda x, y: (y - 2 * x) * abs(y - x), ["abs"]),
    ],
)
def test_pairs_are_functions_on_any_range(rule, names):
    found = Gathered([rule], x=(-INF, INF), y=(-INF, INF))
    found.check_values(0.7, 1.9)
    assert [f.name for f in found.functions()] == names


@pytest.mark.parametrize(
    "rule",
    [
        lambda x, y: y * x / (1 + x),
        lambda x, y: 5 * y * exp(-3 / x) / x,
        lambda x, y: y * x**2 * exp(x) + x * y,
        lambda x, y: exp(x + y) / (x + y),
    ],
)
def test_a_factor_is_gathered(rule):
    found = Gathered([rule])
    found.check_values(0.7, 1.9)
    assert [type(f) for f in found.functions()] == [Composite]


def test_parts_inside_other_auxiliaries_are_gathered():
    found = Gathered([lambda x, y: exp(y + x / (1 + x)) + sqrt(y * x / (2 + x))])
    found.check_values(0.7, 1.9)
    assert (
        sum(isinstance(getattr(v, "function", 0), Composite) for v in found.auxiliaries.values())
        == 2
    )


@pytest.mark.parametrize(
    ("rule", "x"),
    [
        (lambda x, y: x**3 - x + exp(2 * y + 1) + 4 / y**2 * x, (1, 2)),
        (lambda x, y: (x - 1) ** 2 + x**2 + x * y, (1, 2)),
        (lambda x, y: x**4 - 3 * x**2, (0, INF)),
        (lambda x, y: x / (1 + x), (-2.1, 3)),
        (lambda x, y: 1 / (x - 0.123) ** 2 + x**2, (0, 3)),
        (lambda x, y: sqrt(x) * exp(x), (-1e-9, 3)),
        (lambda x, y: x**2 * log(x), (0, 3)),
        (lambda x, y: x * pyo.floor(x), (0, 3)),
        (lambda x, y: exp(exp(x)), (0, 10)),
    ],
)
def test_what_is_plain_undefined_or_unbounded_is_left(rule, x):
    found = Gathered([rule], x=x)
    assert found.after[0] is found.before[0]


def test_equal_parts_share_a_auxiliary_and_equal_shapes_a_function():
    rules = [
        lambda x, y: x**4 - 3 * x**2,
        lambda x, y: 6 * x**2 - 2 * x**4,
        lambda x, y: y**4 - 3 * y**2,
    ]
    found = Gathered(rules, y=(-1, 1))
    found.check_values(0.7, 0.9)
    assert list(found.after[0]) == list(found.after[1]) != list(found.after[2])
    assert found.functions(0)[0] is found.functions(2)[0]


def test_deep_nesting_is_no_trouble():
    def nested(x, y):
        for _ in range(200):
            x = sin(x + y) * 0.9
        return x

    assert len(Gathered([nested]).after[0]) == 1
