"""Work and memory grow about linearly on inputs of awkward shapes. Nothing here is timed."""

import sys
import tracemalloc

import numpy as np
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression

from benchmarks import large_inputs
from pyomo_ppr.backends import interior
from pyomo_ppr.backends.nlp import Callbacks
from pyomo_ppr.bounds import products
from pyomo_ppr.bounds.growth import bound_by_growth
from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Row
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.derivatives import Derivatives
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.aggregation import aggregate
from pyomo_ppr.reading.expressions import ExpressionReader
from pyomo_ppr.reading.problem import Problem
from pyomo_ppr.reading.symbols import Symbols
from pyomo_ppr.relaxation.handlers.rlt import inequality_products
from pyomo_ppr.solver.heuristics.subproblem import Subproblem
from tests.structures import exactly
from tests.support import quiet

pytestmark = quiet

MOST_GROWTH = 15  # at ten times the size


def read(build, size):
    return Problem(build(size), Clock()).model


def calls(step, model):
    """Return how many functions a step calls."""
    count = 0

    def note(*_):
        nonlocal count
        count += 1

    before = sys.getprofile()
    sys.setprofile(note)
    try:
        step(model)
    finally:
        sys.setprofile(before)
    return count


def peak(step, model):
    """Return the most bytes that a step holds."""
    tracemalloc.start()
    try:
        step(model)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def growth(measure, step, build, size):
    return measure(step, read(build, 10 * size)) / measure(step, read(build, size))


def test_a_chain_of_equations_is_aggregated_in_linear_work():
    def step(model):
        assert aggregate(model, Clock()).after.n == model.n // 2 + 1

    assert growth(calls, step, large_inputs.equation_chain, 30) < MOST_GROWTH


def test_a_factor_of_every_product_does_not_square_the_rlt_candidates():
    def step(model):
        inequality_products(model, Clock())

    assert growth(peak, step, large_inputs.shared_factor, 100) < MOST_GROWTH


def test_a_long_product_does_not_pad_the_short_ones():
    def step(model):
        Propagator(model).propagate(model.box)
        Derivatives(model).jacobian(model.box.centre())

    assert growth(peak, step, large_inputs.long_product, 200) < MOST_GROWTH


def test_a_wide_maximum_is_read_with_an_eye_on_the_clock(monkeypatch):
    looks = []
    monkeypatch.setattr(Clock, "check", lambda _: looks.append(True))
    m = large_inputs.wide_maximum(100)
    ExpressionReader(Symbols(), "relax").read(MaxExpression(list(m.x.values())))
    assert len(looks) >= 99


def test_bounds_by_growth_do_not_copy_the_box_for_each_row():
    copies = []

    class Counted(np.ndarray):
        def tolist(self):
            copies.append(len(self))
            return super().tolist()

    rows = [Row({(i, i): 1.0, (i,): -1.0}, -np.inf, 6.0) for i in range(50)]
    model = Model(Box.of([(0, np.inf)] * 50), np.zeros(50, bool), rows)
    ranges = Box(*(end.view(Counted) for end in products.term_ranges(model, model.box)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pyomo_ppr.bounds.growth.term_ranges", lambda *_: ranges)
        assert (bound_by_growth(model, model.box, np.inf).upper < 10).all()
    assert sum(copies) <= 2 * model.width


def test_a_barrier_solve_is_not_begun_with_less_time_than_its_set_up_needs(monkeypatch):
    pytest.importorskip("pounce")
    model = read(large_inputs.shared_factor, 20)
    program = Subproblem(model, Derivatives(model), model.box.centre(), model.box)
    for left in (1e-4, 100.0):
        monkeypatch.setattr(Clock, "left", left)
        end = interior.solve(
            Callbacks(program), np.zeros(program.size), 3, Clock(), interior.Style.IPOPT
        )
        assert (end is None) == (left < 1)


@pytest.mark.parametrize("seed", range(5))
def test_terms_of_very_different_lengths_have_their_ranges_and_slopes(seed):
    rng = np.random.default_rng(seed)
    terms = [tuple(sorted(rng.choice(60, length).tolist())) for length in (40, 2, 12, 3, 90, 20)]
    x = rng.choice([-1, 1], 60) * rng.uniform(0.5, 1.5, 60)
    model = Model(Box(x - 0.01, x + 0.01), np.zeros(60, bool), [], dict.fromkeys(terms, 1.0))
    values = np.array([float(exactly({term: 1}, x)) for term in terms])
    assert len(model.table.blocks) > 2
    assert model.lift(x)[60:] == pytest.approx(values)

    ranges = products.term_ranges(model, model.box)
    for ends, sign in ((ranges.lower, -1), (ranges.upper, 1)):
        corners = (x + 0.01 * sign * np.sign(value * x) for value in values)
        true = [float(exactly({term: 1}, at)) for term, at in zip(terms, corners, strict=True)]
        assert ends[60:] == pytest.approx(true, rel=1e-9)
    pinned = Box(
        np.append(x, values - 1e-13 * abs(values)), np.append(x, values + 1e-13 * abs(values))
    )
    factors, low, high = products.backward(model.table, pinned, np.arange(len(terms)))
    assert (low <= x[factors]).all() and (x[factors] <= high).all() and (high - low < 1e-9).all()

    derivatives = Derivatives(model)
    slopes = np.array(
        [sum(t.count(v) * f for t, f in zip(terms, values, strict=True)) for v in range(60)]
    )
    assert np.bincount(derivatives.columns, derivatives.jacobian(x), 60) == pytest.approx(
        slopes / x
    )
    rows, columns = derivatives.hessian_pattern
    seconds = derivatives.hessian(x, np.ones(1))
    degrees = np.array([len(term) for term in terms])
    total = (seconds * x[rows] * x[columns] * (1 + (rows != columns))).sum()
    assert total == pytest.approx(degrees * (degrees - 1) @ values)  # Euler's identity


def test_a_long_product_of_small_factors_does_not_underflow_to_zero():
    term = tuple(range(40))
    model = Model(Box.of([(1e-20, 1e-19)] * 40), np.zeros(40, bool), [], {term: 1.0})
    assert products.term_ranges(model, model.box).upper[-1] > 0
