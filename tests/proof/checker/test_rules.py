"""Proofs by hand. Each rule proves the best bound that it can, and nothing beyond."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_ppr import PPRError
from tests.proof.support import check, header_for, save
from tests.support import least

LEAF = ["leaf"]


def whole(lower, upper):
    return pyo.Var(within=pyo.Integers, bounds=(lower, upper))


def row(i, multiplier=1, by=0):
    return [multiplier, "row", i, by]


def corner(p, p_side, q, q_side):
    return [1, "product", ["bound", p, p_side], ["bound", q, q_side]]


def combine(*terms, on):
    return ["combine", list(terms), [on]]


def either():
    """Columns: x, the two indicators, the objective. Rows: xor, x >= 2, x >= 3, the objective's."""
    m = least(lambda m: m.x, x=(0, 5))
    m.d = Disjunction(expr=[[m.x >= 2], [m.x >= 3]])
    return m


def hidden_log():
    """The logarithm, in column 4, needs a value only in the first Disjunct."""
    m = least(lambda m: m.x, x=(-1, 5))
    m.d = Disjunction(expr=[[pyo.log(m.x) >= 1], [m.x <= 0]])
    return m


def plain(rows=(), x=(0, 5), y=(0, 5)):
    """Minimise x, which is column 1. With rows in y, that is column 2."""
    return lambda: least(lambda m: m.x, *rows, x=x, y=y)


def product(x, y, level=6):
    """Columns: x, y, xy, the objective. Rows: xy >= level, the objective's."""
    return plain([lambda m: m.x * m.y >= level], x, y)


def of(function, x):
    """Minimise a function of x, which is column 2, with the objective in column 3."""
    return lambda: least(lambda m: function(m.x), x=x)


def tilted(function, slope, x):
    return lambda: least(lambda m: function(m.x) - slope * m.x, x=x)


RAISE_XY, TO_OBJECTIVE = combine(row(0), on=3), combine(row(1, -1), on=4)
PROOFS = {  # the model, the steps before the last leaf, and the bound that they prove
    "a bound": (plain(x=(1, 5)), [], 1),
    "a row": (plain([lambda m: 2 * m.x + m.y >= 7]), [combine(row(0, 0.5), row(1, -1), on=3)], 1),
    "a row that leaves one point": (
        plain([lambda m: m.x >= 5]),
        [combine(row(0), on=1), combine(row(1, -1), on=2)],
        5,
    ),
    "a factor of a small product": (
        plain([lambda m: m.x * m.y == 1], (-9, 9), (-1, 3)),
        [RAISE_XY, combine(row(0, -1), on=3), ["factor", 1, 2], TO_OBJECTIVE],
        -9,
    ),
    "the corners, with an atom that must stay in the table": (
        lambda: least(lambda m: 4 * m.x * m.z - m.x - 2 * m.z + m.y, x=(0, 1), y=(0, 1), z=(0, 1)),
        [["corners", [row(0, -1)], [1, 4, 2], [5]]],
        -2,
    ),
    "the corners, beside a concave square": (
        of(lambda x: -(x**2), (0, 2)),
        [["corners", [row(0, -1)], [1], [3]]],
        -4,
    ),
    "rounding down": (
        plain([lambda m: 10 * m.x >= 1]),
        [combine(row(0), row(1, -10), on=2)],
        math.nextafter(0.1, 0),
    ),
    "a whole column": (
        lambda: least(lambda m: m.x, lambda m: 2 * m.x >= 3, x=whole(0, 5)),
        [combine(row(0), row(1, -2), on=2)],
        2,
    ),
    "a product of bounds": (
        lambda: least(lambda m: m.x * m.y - m.x - m.y, x=(1, 2), y=(1, 2)),
        [combine(corner(1, 1, 2, 1), row(0, -1), on=4)],
        -1,
    ),
    "a weaker bound": (
        plain(x=(1, 5)),
        [combine([1, "bound", 1, 1, 4], row(0, -1), on=2)],
        1,
    ),
    "a square": (
        lambda: least(lambda m: m.x**2 - 4 * m.x, x=(None, None)),
        [combine([1, "square", [[1, 1], [0, -2]]], row(0, -1), on=3)],
        -4,
    ),
    "an expansion": (
        lambda: least(lambda m: m.x**2 - 4 * m.x, x=(None, None)),
        [
            *(["sum", [[1, 1], [0, -2]]], ["term", 4, 4]),
            combine([1, "expansion", 4, 4], row(0, -1), on=3),
        ],
        -4,
    ),
    "a row times a column": (
        lambda: least(lambda m: m.x * m.y - 2 * m.x, lambda m: m.y >= 2, x=(0, 3), y=(0, 9)),
        [combine(row(0, by=1), row(1, -1), on=4)],
        0,
    ),
    "a product's range": (
        lambda: least(lambda m: m.x * m.y, lambda m: m.x >= 1, x=(0, 3), y=(2, 4)),
        [combine(row(0), on=1), ["product", 1, 2], combine(row(1, -1), on=4)],
        2,
    ),
    "a factor": (product((0, 9), (0, 3)), [RAISE_XY, ["factor", 1, 2], TO_OBJECTIVE], 2),
    "a factor beside a change of sign": (
        product((-9, 9), (-1, 3)),
        [RAISE_XY, ["factor", 1, 2], TO_OBJECTIVE],
        -9,
    ),
    "a factor beside zero": (
        product((-9, 9), (0, 3), 0),
        [RAISE_XY, ["factor", 1, 2], TO_OBJECTIVE],
        -9,
    ),
    "an image": (
        lambda: least(lambda m: pyo.cosh(m.x), lambda m: m.x <= 1, x=(-2, 3)),
        [combine(row(0), on=1), ["image", 2], combine(row(1, -1), on=3)],
        1,
    ),
    "a preimage": (
        plain([lambda m: m.x**2 >= 4]),
        [combine(row(0), on=2), ["preimage", 2, 1, 1.75], combine(row(1, -1), on=3)],
        1.75,
    ),
    "a chord": (
        tilted(abs, 0.5, (-2, 3)),
        [combine([1, "line", 2, 1, 0.5, []], row(0, -1), on=3)],
        -1.5,
    ),
    "a concave chord": (
        tilted(lambda x: -(x**2), -3, (1, 2)),
        [combine([1, "line", 2, -1, -3, []], row(0, -1), on=3)],
        2,
    ),
    "a line by three points": (
        tilted(lambda x: x**2, 4, (None, None)),
        [combine([1, "line", 2, 1, 4, [[1, 2, 3]]], row(0, -1), on=3)],
        -5,
    ),
    "the corners": (
        lambda: least(lambda m: m.x * m.y - 3 * m.x - m.y - 1, x=(1, 2), y=(2, 4)),
        [["corners", [row(0, -1)], [1, 2], [4]]],
        -5,
    ),
    "the corners, without a square": (
        lambda: least(lambda m: m.x**2 - 2 * m.x, x=(0, 2)),
        [["corners", [row(0, -1)], [1], [3]]],
        -4,
    ),
    "a split": (
        lambda: least(lambda m: m.x**2 - 2 * m.x, x=whole(0, 3)),
        [
            *(["split", 1, -1, 0.5], ["image", 2], combine(row(0, -1), on=3), LEAF),
            *(["split", 1, 1, 2], combine(corner(1, 1, 1, 1), row(0, -1), on=3), LEAF),
            *(["image", 2], combine(row(0, -1), on=3)),
        ],
        -1,
    ),
    "a split of a real column": (
        plain(x=(0, 5)),
        [["split", 1, 1, 0.5], combine(row(0, -1), on=2), LEAF, combine(row(0, -1), on=2)],
        0,
    ),
    "a split that is undone": (
        plain(x=(0, 5)),
        [["split", 2, 1, 3], LEAF],
        0,
    ),
    "a guard": (
        either,
        [
            *(["split", 2, 1, 1], combine(row(1), row(3, -1), on=4), LEAF),
            *(combine(row(0), on=3), combine(row(2), row(3, -1), on=4)),
        ],
        2,
    ),
    "a row times its guard": (
        either,
        [
            *(["term", 1, 2], ["term", 1, 3]),
            combine(row(1, by=2), row(2, by=3), row(0, -1, by=1), row(0, 2), row(3, -1), on=4),
        ],
        2,
    ),
    "a cut": (
        lambda: least(lambda m: m.x + m.k, lambda m: 2 * m.x + m.k >= 0.5, x=(0, 5), k=whole(0, 3)),
        [
            [
                *("cut", [[1, 4], [2, 1], [0, -0.75]], [[2, 1]]),
                *([row(2), row(0, 2), row(3)], [row(2), row(3)]),
            ],
            combine(row(2, 0.25), row(1, -1), on=3),
        ],
        0.1875,
    ),
}


@pytest.mark.parametrize("name", PROOFS)
def test_a_rule_proves_its_bound_and_not_the_next_double(name, tmp_path):
    build, steps, bound = PROOFS[name]
    m, path = build(), tmp_path / "proof"
    assert check(save(path, header_for(m, bound), [*steps, LEAF]), m).bound == bound
    with pytest.raises(PPRError, match="neither empty nor shown"):
        check(save(path, header_for(m, math.nextafter(bound, math.inf)), [*steps, LEAF]), m)


def unbounded_beside():
    return least(lambda m: m.x, lambda m: m.x + m.y >= 3, x=(0, 5), y=(0, None))


UNSHOWN = "neither empty nor shown"
FALLACIES = {  # the model, steps that would prove the false bound, that bound, and the refusal
    "an inequality the wrong way": (
        plain([lambda m: m.x <= 4]),
        [combine(row(0, -1), row(1, -1), on=2)],
        4,
        "no bound",
    ),
    "an inequality times a column of either sign": (
        lambda: least(lambda m: m.x * m.y, lambda m: m.y >= 0, x=(-1, 3), y=(-9, 9)),
        [combine(row(0, by=1), row(1, -1), on=4)],
        0,
        "no bound",
    ),
    "a term with no bound": (unbounded_beside, [combine(row(0), row(1, -1), on=3)], 3, UNSHOWN),
    "a row that only a term with no bound can meet": (
        plain([lambda m: m.x + m.y >= 7], y=(0, None)),
        [combine(row(0), on=1), combine(row(1, -1), on=3)],
        2,
        UNSHOWN,
    ),
    "a product of bounds the wrong way": (
        product((0, 9), (0, 3)),
        [combine([-1, *corner(1, 1, 2, 1)[1:]], on=3), RAISE_XY],
        3,
        "no bound",
    ),
    "corners that are rounded the wrong way": (
        lambda: least(lambda m: -m.x - 0.1 * m.y, x=(0, 1), y=(0, 1)),
        [["corners", [row(0, -1)], [1, 2], [3]]],
        math.nextafter(-1.1, 0),
        UNSHOWN,
    ),
    "a preimage over the only point": (
        plain([lambda m: m.x**2 <= 0]),
        [combine(row(0), on=2), ["preimage", 2, 1, 1], combine(row(1, -1), on=3)],
        1,
        "may be within",
    ),
    "a preimage over an end": (
        plain([lambda m: m.x**2 >= 4], x=(-2, 5)),
        [combine(row(0), on=2), ["preimage", 2, 1, 0], combine(row(1, -1), on=3)],
        0,
        "may be within",
    ),
    "y·log(x) as a function": (
        lambda: least(lambda m: m.y * pyo.log(m.x), x=(0.1, 1), y=(0, 5)),
        [["image", 4], combine(row(1, -1), on=5)],
        -1,
        "not a function",
    ),
    "a bound that is missing": (
        plain(x=(None, 5)),
        [combine([1, "bound", 1, 1], on=1)],
        0,
        "no bound",
    ),
    "a row whose guard is open": (either, [combine(row(2), row(3, -1), on=4)], 3, "guard"),
    "a row times another guard": (
        either,
        [["term", 1, 2], combine(row(2, by=2), on=4)],
        3,
        "guard",
    ),
    "a function's domain outside its Disjunct": (
        hidden_log,
        [["preimage", 4, 1, -0.5], combine(row(4, -1), on=5)],
        -0.5,
        "may be within",
    ),
    "a preimage that touches": (
        plain([lambda m: m.x**2 >= 4]),
        [combine(row(0), on=2), ["preimage", 2, 1, 2.5], combine(row(1, -1), on=3)],
        2.5,
        "may be within",
    ),
    "a preimage from above": (
        plain([lambda m: m.x**2 <= 4], x=(-3, 5)),
        [combine(row(0), on=2), ["preimage", 2, -1, -2.0], combine(row(1, -1), on=3)],
        0,
        "may be within",
    ),
    "points across a change of shape": (
        tilted(lambda x: x**3, 0.5, (-2, 2)),
        [combine([1, "line", 3, 1, 0.5, [[-3, 0.5, 1]]], row(0, -1), on=4)],
        -6,
        UNSHOWN,
    ),
    "points out of order": (
        tilted(lambda x: x**2, 4, (0, 9)),
        [combine([1, "line", 2, 1, 4, [[1, 9, 3]]], row(0, -1), on=3)],
        -3.5,
        UNSHOWN,
    ),
    "a sign of 2": (of(pyo.exp, (0, 1)), [combine([1, "line", 2, 2, 0, []], on=2)], 2, "sign"),
    "a line under a product": (product((0, 9), (0, 3)), [["image", 3]], 3, "not a function"),
    "a square that is zero": (
        plain(),
        [["term", 1, 1], combine([-1, "square", [[1, 1]]], on=1)],
        1,
        "no bound",
    ),
    "corners of an open box": (
        unbounded_beside,
        [["corners", [row(0), row(1, -1)], [1, 2], [3]]],
        3,
        "lack bounds",
    ),
    "an atom twice": (plain(), [["corners", [row(0, -1)], [1, 1], [2]]], 1, "repeat"),
    "a cut on a real column": (
        plain([lambda m: m.x >= 0.5]),
        [["cut", [[1, 1], [0, -0.9]], [[1, 1]], [row(0), row(3)], [row(2), row(3)]]],
        0.9,
        "need not be whole",
    ),
    "a cut that fails in the second case": (
        lambda: least(lambda m: m.x, lambda m: m.x >= 0.5, x=whole(0, 5)),
        [["cut", [[1, 1], [0, -1.5]], [[1, 1]], [row(0), row(3)], [row(2), row(3)]]],
        2,
        "does not follow",
    ),
    "a cut that only just fails": (
        lambda: least(lambda m: m.x, x=whole(0, 5)),
        [["cut", [[1, 1]], [], [], []]],
        1,
        "does not follow",
    ),
    "a cut that fails in the first case": (
        lambda: least(lambda m: m.x, x=whole(0, 5)),
        [["cut", [[1, 1], [0, -0.5]], [[1, 1]], [], [row(1), row(2)]]],
        1,
        "does not follow",
    ),
    "a cut from inside a case": (
        plain(),
        [["split", 1, 1, 3], ["cut", [[1, 1], [0, -2]], [], [row(1)], [row(2)]]],
        2,
        "inside a case",
    ),
    "a column from inside a case": (
        plain(),
        [["split", 1, 1, 3], ["sum", [[1, 1]]]],
        2,
        "inside a case",
    ),
    "the assumptions of a cut, kept": (
        plain(),
        [["cut", [[0, 1]], [], [row(1)], [row(2)]], combine(row(2), on=1)],
        1,
        "no such row",
    ),
    "a missing case": (plain(), [["split", 2, 1, 3]], 3, "cut short"),
    "an empty case that spreads": (plain(), [["split", 1, 1, 9], LEAF], 3, UNSHOWN),
    "a whole value that is skipped": (
        lambda: least(lambda m: m.x, x=whole(0, 5)),
        [["split", 2, 1, 0.5], LEAF],
        1,
        UNSHOWN,
    ),
    "a whole value that is skipped from above": (
        lambda: least(lambda m: m.x, x=whole(0, 5)),
        [["split", 2, -1, -0.5], LEAF],
        1,
        UNSHOWN,
    ),
    "a real range that is skipped": (plain(x=(0.5, 5)), [["split", 2, 1, 1], LEAF], 1, UNSHOWN),
    "a column from the end": (plain(), [["split", -1, 1, 3], LEAF], 3, "no such row or column"),
    "steps after the end": (plain(), [LEAF], 0, "has ended"),
}


@pytest.mark.parametrize("name", FALLACIES)
def test_a_fallacy_is_refused_at_its_step(name, tmp_path):
    build, steps, bound, refusal = FALLACIES[name]
    m = build()
    with pytest.raises(PPRError, match=rf"refused at step \d+, .*{refusal}"):
        check(save(tmp_path / "proof", header_for(m, bound), [*steps, LEAF]), m)


def test_a_widened_row_proves_less(tmp_path):
    m, steps = plain([lambda m: m.x >= 2])(), [combine(row(0), row(1, -1), on=2), LEAF]
    theorem = check(save(tmp_path / "proof", header_for(m, 1.5, widening=0.5), steps), m)
    assert "widened by 0.5" in str(theorem)
    with pytest.raises(PPRError, match=UNSHOWN):
        check(save(tmp_path / "proof", header_for(m, 1.75, widening=0.5), steps), m)


@pytest.mark.parametrize(
    ("bound", "changes"),
    [(3, {"cutoff": -1}), (None, {"cutoff": -1}), (0, {"widening": -1}), (0, {"tolerance": 1})],
)
def test_the_header_cannot_help_a_proof(bound, changes, tmp_path):
    m = plain()()
    with pytest.raises(PPRError, match="its header"):
        check(save(tmp_path / "proof", header_for(m, bound, **changes), [LEAF]), m)


def mixed():
    rows = (lambda m: m.x + m.k >= 2, lambda m: pyo.log(m.y) <= 1, lambda m: m.k <= 2)
    m = least(lambda m: m.x, *rows, x=(0, 5), k=whole(0, 3), y=(-1, 5))
    m.sos = pyo.SOSConstraint(rule=lambda m: ([m.x, m.k], [1, 2]), sos=1)
    return m


@pytest.mark.parametrize(
    ("point", "refusal"),
    [
        ([2, 0, 1], None),
        ([2 - 1e-6, 0, 1], None),
        ([2 - 1e-5, 0, 1], r"satisfy 'c\[1\]'"),
        ([5.001, 0, 1], "'x' is outside"),
        ([0, 2.0000001, 1], "'k' is outside"),
        ([0, 3, 1], r"satisfy 'c\[3\]'"),
        ([2, 0, 0], "log has no value"),
        ([2, 0, 2.72], r"satisfy 'c\[2\]'"),
        ([1, 1, 1], "satisfy 'sos'"),
        ([2, 0], "one value for each"),
    ],
)
def test_the_point_is_verified(point, refusal, tmp_path):
    m = mixed()
    path = save(tmp_path / "proof", header_for(m, 0, point=point), [LEAF])
    if refusal is None:
        assert check(path, m).objective == point[0]
    else:
        with pytest.raises(PPRError, match=f"its point.*{refusal}"):
            check(path, m)


def test_a_point_within_the_tolerance_refutes_an_empty_truth(tmp_path):
    m = plain([lambda m: m.x >= 5 + 1e-8])()
    steps = [combine(row(0), on=1), LEAF]
    assert check(save(tmp_path / "proof", header_for(m, 100), steps), m).bound == 100
    with pytest.raises(PPRError, match="better than the bound"):
        check(save(tmp_path / "proof", header_for(m, 100, point=[5]), steps), m)
