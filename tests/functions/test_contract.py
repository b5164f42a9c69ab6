"""One contract for all functions."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ppr.functions import unary
from pyomo_ppr.functions.base import REGISTERED
from pyomo_ppr.functions.piecewise import PiecewiseLinear
from pyomo_ppr.functions.power import Power, SignedPower
from pyomo_ppr.functions.steps import Steps
from tests.functions import contract

EXPONENTS = [0, 1, 2, 3, 4, 9, -1, -2, -3, 0.1, 0.6, 1.5, 2.7, -0.5, -1.3]
ZIGZAG = PiecewiseLinear((-3, -1, 0, 0.55, 1, 2, 7), (2, 5, 5, -1, 0, 4, 4.5))
ALL = [*REGISTERED.values(), *map(Power, EXPONENTS), *map(SignedPower, (0.5, 2, 1.852)), ZIGZAG]
SMOOTH = [f for f in ALL if not (isinstance(f, Steps) or f.kinks)]
PYOMO = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"
INF = np.inf


def each(functions):
    return pytest.mark.parametrize("f", functions, ids=lambda f: f.name)


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


def intervals(rng, count=300):
    """Draw intervals at all scales: anywhere, from or across a special point, and endless."""
    special = rng.choice([0, 0, 0, 1, -1, np.pi / 2, -np.pi, 1 / np.e, 3], count)
    anywhere = rng.normal(size=count) * 10.0 ** rng.choice([-30, -8, -1, 0, 0, 1, 3, 9, 15], count)
    centre = np.where(rng.random(count) < 0.5, special, anywhere)
    scales = [0, 1e-15, 1e-9, 1e-4, 0.1, 1, 1, 3, 10, 1e3, 1e9, INF]
    left, right = rng.choice(scales, (2, count)) * rng.uniform(0.5, 1, (2, count))
    right = np.where(rng.random(count) < 0.3, left, right)
    return centre - left, centre + right


def one(method, *numbers):
    return tuple(float(part[0]) for part in method(*(np.array([n], float) for n in numbers)))


@each(ALL)
@pytest.mark.parametrize("seed", [0])
def test_no_point_of_the_graph_is_lost(f, seed):
    rng = np.random.default_rng(seed)
    lower, upper = intervals(rng)
    contract.check_image(f, lower, upper)
    contract.check_preimage(f, lower, upper, rng)
    contract.check_lines(f, lower, upper, rng)
    contract.check_shape(f, lower, upper)
    for count in (2, 3, 6, 40):
        points = np.concatenate(intervals(rng, count)).clip(*f.domain)
        points = np.unique(points[np.isfinite(points)])
        if len(points) > 1:
            contract.check_enclosure(f, points)


@each(SMOOTH)
def test_derivatives_match_differences(f):
    x = np.array([-2.3, -0.7, 0.2, 0.8, 1.3, 4.0])
    x = x[np.isfinite(f.value(x))]
    for g, derivative in ((f.value, f.slope), (f.slope, f.second)):
        assert derivative(x) == pytest.approx((g(x + 1e-6) - g(x - 1e-6)) / 2e-6, 1e-6, 1e-8)


@each(SMOOTH)
def test_lines_and_enclosures_converge_quadratically(f):
    centres = np.array([0.0, 0.5, np.pi, 2.0])
    for centre in centres[np.isfinite(f.value(centres) + f.second(centres - 0.1))]:
        if centre == 0 and (f.domain[0] == 0 or np.isinf(f.slope(np.zeros(1))).any()):
            continue
        gaps = []
        for width in (1e-2, 1e-3):
            ends = centre - width, centre + 0.7 * width
            under, over = one(f.below, *ends, centre), one(f.above, *ends, centre)
            low, high = contract.hull_range(*f.enclosure(np.array(ends)), np.array([[centre]]))
            gaps.append([(over[0] - under[0]) * centre + over[1] - under[1], (high - low).item()])
        assert (np.array(gaps[1]) <= np.array(gaps[0]) / 50 + 1e-12).all()


@each(ALL)
def test_images_and_preimages_are_tight(f):
    for ends in ((0.2, 0.9), (1.1, 1.5), (-0.9, -0.3)):
        values = f.value(np.linspace(*ends, 2001))
        if np.isfinite(values).all():
            assert one(f.image, *ends) == pytest.approx((values.min(), values.max()), abs=1e-6)
            assert one(f.preimage, *ends, values.max() + 1, INF) == (INF, -INF)
            if f in SMOOTH and (np.diff(values) != 0).all() and f.trend(*np.array([ends]).T):
                inner = np.linspace(*ends, 2001)[[500, 1500]]
                found = one(f.preimage, *ends, *sorted(values[[500, 1500]]))
                assert found == pytest.approx(inner, abs=1e-7)


@each(ALL)
def test_a_function_is_a_value_and_takes_empty_arrays(f):
    none = np.zeros(0)
    assert len(f.below(none, none, none)[0]) == len(f.preimage(none, none, none, none)[0]) == 0
    copy = pickle.loads(pickle.dumps(f))
    assert copy == f and hash(copy) == hash(f) and ALL.count(f) == 1


@pytest.mark.parametrize("name", PYOMO.split())
def test_values_are_pyomos(name):
    for x in (-2.0, -1.0, 0.0, 0.4, 1.0, 2.5):
        ours = unary(name).value(np.array([x]))[0]
        try:
            assert ours == pytest.approx(getattr(pyo, name)(x))
        except ValueError:
            assert not np.isfinite(ours)


@pytest.mark.parametrize(
    ("f", "ends", "expected"),
    [
        (unary("sqrt"), (0, 0), (0, 0)),
        (unary("sqrt"), (-2, -1), (INF, -INF)),
        (unary("log"), (-1, 0), (INF, -INF)),
        (unary("log"), (0, 1), (-INF, 0)),
        (unary("xlogx"), (0, 1), (-1 / np.e, 0)),
        (unary("sin"), (0, 2), (0, 1)),
        (unary("cos"), (-INF, 0), (-1, 1)),
        (unary("tan"), (1, 2), (-INF, INF)),
        (unary("tan"), (0, np.pi / 2), (0, np.tan(np.pi / 2))),
        (Power(-1), (-2, 0), (-INF, -0.5)),
        (Power(-1), (-0.0, 2), (0.5, INF)),
        (Power(-2), (-1, 2), (0.25, INF)),
        (Power(2), (-1, 2), (0, 4)),
    ],
)
def test_images_at_poles_and_ends(f, ends, expected):
    assert one(f.image, *ends) == pytest.approx(expected, rel=1e-14, abs=1e-300)


def test_preimages_step_over_poles_and_periods():
    assert one(Power(-1).preimage, -5, 5, 1, 2) == pytest.approx((0.5, 1))
    assert one(Power(2).preimage, -5, 5, -1, 0) == (0, 0)
    assert one(unary("log").preimage, -5, 5, 0, INF) == (1, 5)
    assert one(unary("sin").preimage, 1, 20, 1, 2) == pytest.approx((np.pi / 2, 4.5 * np.pi))
    assert one(unary("tan").preimage, 1, 5, 0, 1) == pytest.approx((np.pi, 1.25 * np.pi))
    assert one(unary("floor").preimage, -9, 9, 0.5, 2.5) == (1, 3)


@pytest.mark.parametrize("f", [unary("sin"), unary("tanh"), Power(3)], ids=lambda f: f.name)
@pytest.mark.parametrize("ends", [(0, 9), (-2, 0), (-1, 30), (-1e3, 0.5)])
def test_an_enclosure_is_exact_at_its_breakpoints(f, ends):
    x = np.array(ends, float)
    for side in contract.hull_range(*f.enclosure(x), x[None]):
        assert side[0] == pytest.approx(f.value(x), rel=1e-9, abs=1e-9)


def test_lines_are_near_the_envelope():
    # From (-1, -1) the tangent to x**3 touches at 1/2, however far the interval goes on.
    for upper in (1, 1e4, INF):
        assert one(Power(3).below, -1, upper, 0) == pytest.approx((0.75, -0.25), abs=0.15)
    assert one(Power(3).below, -1, 1, 0) == pytest.approx((0.75, -0.25), abs=0.005)
    assert one(Power(3).below, -1, 1, 0.8) == pytest.approx((1.92, -1.024), rel=1e-4)
    assert one(Power(2).above, 0, 1e9, 1) == pytest.approx((1e9, 0))
    assert one(unary("abs").above, -1, INF, 0) == pytest.approx((1, 2))
    assert one(unary("sin").below, -INF, INF, 3) == (0, -1)
    assert one(Power(-1).below, -1, 1, 0.5) == (0, -INF)
    slope, intercept = one(unary("sqrt").above, 0, 1, 0)
    assert 0 < intercept < 0.01 and slope < 1e3
