# cython: wraparound=False
"""Lines under side · f: a tangent where that is convex, and the chord where it is concave.

Where the curvature changes, the interval is cut into cells of one curvature each. Over a concave
cell the graph is above its chord, and over a convex one above the two tangents at its ends. So
any line under the cells' ends and the tangents' crossings is valid, and the best of them is near
the convex envelope.
"""

import cython
import numpy as np

from pyomo_ppr.functions import pieces, precision
from pyomo_ppr.functions.ranges import Ranges
from pyomo_ppr.functions.scalars import Scalar
from pyomo_ppr.maths.floats import grown, new_doubles

if not cython.compiled:
    from pyomo_ppr.functions.ranges import quarter
    from pyomo_ppr.maths.floats import clip, divide, finite
    from pyomo_ppr.maths.libm import INFINITY, NAN, fabs

RELATIVE, QUARTER, COUNTABLE = precision.RELATIVE, pieces.QUARTER, pieces.COUNTABLE
TURN = 4 * pieces.QUARTER
# Where a tangent would be vertical, it is taken this share of the interval further in: near enough
# to cut, and far enough for a slope that an LP can hold.
INWARD = 1e-4
# A chord's ends are lowered by this many rounding errors before its slope is taken, so that the
# error at a large end tilts the line and does not shift it at a small end.
TILT = 4
CELLS = 12  # of a convex piece, which leave under 1% of the gap between its chord and its graph
# Cells also shrink towards the point of interest, since a lopsided interval hides its detail there.
SHRINK, FINEST = 3.0, 3.0**-12
FAR = 100.0  # an infinite end is examined to this many times the size of the finite numbers in play

Pair = tuple[float, float]


class Lines(Ranges):
    """A line is its slope and its intercept. Where there is none, they are 0 and -inf.

    One object serves one thread, since it keeps the vertices of the line that it is finding.
    """

    def __init__(self, scalar: Scalar, own: set[str]) -> None:
        Ranges.__init__(self, scalar, own)
        self._own_support, self._straight = "support" in own, bool(scalar.function.corners)
        self._last_break = max(map(abs, scalar.function.breaks), default=0.0)
        self._xs, self._ys, self._vertices = new_doubles(0), new_doubles(0), 0

    def support(self, side: int, lower: float, upper: float, at: float) -> Pair:
        if self._own_support:
            slope, level = self.scalar.function.support(side, *np.array([[lower], [upper], [at]]))
            return slope[0].item(), level[0].item()
        return self.generic_support(side, lower, upper, at)

    def generic_support(self, side: int, lower: float, upper: float, at: float) -> Pair:
        lower, upper = max(lower, self.start), min(upper, self.end)
        if not lower <= upper:
            return 0.0, -INFINITY
        if self._periodic and self._most < INFINITY:
            return self._under_wave(side, lower, upper, at)
        if self._periodic and self._trends[self._run(lower, upper)] == 0:
            return 0.0, -INFINITY  # across a pole
        return self._under(side, lower, upper, clip(at, lower, upper))

    def _under(self, side: int, lower: float, upper: float, at: float) -> Pair:
        shape = side * self._curvatures[self._run(lower, upper)]
        if shape > 0:
            slope, intercept = self._tangent(side, lower, upper, at)
        elif shape < 0:
            slope, intercept = self._chord(side, lower, upper)
        else:
            slope, intercept = self._mixed(side, lower, upper, at)
        if finite(slope + intercept):
            return slope, intercept
        low, high = self.generic_image(lower, upper)
        return 0.0, -INFINITY if low > high else low if side > 0 else -high

    def _under_wave(self, side: int, lower: float, upper: float, at: float) -> Pair:
        """Only a turn to each side matters: a line that passes under a trough and falls from
        there on stays under the wave."""
        at = clip(at if finite(at) else 0.0, lower, upper)
        if fabs(at) > COUNTABLE - TURN and lower < upper:
            return 0.0, -1.0
        start, stop = max(lower, at - TURN), min(upper, at + TURN)
        slope, intercept = self._under(side, start, stop, at)
        if (start > lower and slope < 0) or (stop < upper and slope > 0):
            return 0.0, -1.0
        if self._curvatures[self._run(start, stop)] != 0:
            return slope, intercept
        # A computed edge is off by a share of its size, and the cell at it bends the wrong way.
        intercept -= (RELATIVE * max(fabs(start), fabs(stop))) ** 2
        return (0.0, -1.0) if slope * at + intercept < -1.0 else (slope, intercept)

    def _tangent(self, side: int, lower: float, upper: float, at: float) -> Pair:
        slope, intercept = self._tangent_at(side, upper - lower, at)
        if finite(intercept) and not self._is_hole(at):  # a hole's formulas may be its other side's
            return slope, intercept
        at = at if finite(at) else clip(0.0, lower, upper)
        step = INWARD * (upper - lower if finite(upper - lower) else 1.0 + fabs(at))
        return self._tangent_at(side, upper - lower, clip(at, lower + step, upper - step))

    def _tangent_at(self, side: int, width: float, at: float) -> Pair:
        # A slope that is off by a few roundings is the true slope at a point close by, so its error
        # costs no more than that of the product below, however long the interval.
        y, slope = side * self.scalar.value(at), side * self.scalar.slope(at)
        margin = self.scalar.error(at, y) + 2 * RELATIVE * fabs(slope * at)
        doubt = self.scalar.slope_error(at)
        return slope, y - slope * at - (margin if doubt < 0 else margin + doubt * width)

    def _chord(self, side: int, lower: float, upper: float) -> Pair:
        scalar, width = self.scalar, upper - lower
        left, right = side * self._end(lower, True), side * self._end(upper, False)
        if width == INFINITY:
            # The chord to an infinite end has the limit of the slope there.
            if finite(lower):
                slope = side * scalar.slope(upper)
                return slope, self._through(lower, left, slope)
            slope = side * scalar.slope(lower)
            return slope, self._through(upper, right, slope)
        steepness = RELATIVE * fabs(divide(right - left, width))
        left_margin = scalar.error(lower, left) + steepness * fabs(lower)
        right_margin = scalar.error(upper, right) + steepness * fabs(upper)
        slope = divide(right - left - TILT * (right_margin - left_margin), width)
        return slope, min(self._through(lower, left, slope), self._through(upper, right, slope))

    def _through(self, x: float, y: float, slope: float) -> float:
        """Return the intercept of a line that passes just under a computed point."""
        intercept = y - slope * x - (self.scalar.error(x, y) + RELATIVE * fabs(slope * x))
        return intercept if intercept == intercept else -INFINITY

    def _mixed(self, side: int, lower: float, upper: float, at: float) -> Pair:
        run = self._run(lower, upper)
        if self._run_least[run] == -INFINITY or self._run_most[run] == INFINITY:
            return 0.0, NAN
        at = at if finite(at) else clip(0.0, lower, upper)
        size = max(
            fabs(at), fabs(lower) if finite(lower) else 0, fabs(upper) if finite(upper) else 0
        )
        far = FAR * (1.0 + size + self._last_break)
        start, stop = max(lower, -far), min(upper, far)
        # Past the last break the slope is monotone, so its extremes are at the two ends.
        flattest, steepest = -INFINITY, INFINITY
        if start > lower:
            flattest = self._steeper(side, start, lower, 1.0)
        if stop < upper:
            steepest = self._steeper(side, stop, upper, -1.0)
        if not flattest <= steepest:
            return 0.0, NAN
        self._find_vertices(side, start, stop, at)
        slope = clip(self._edge_slope(at, at >= stop), flattest, steepest)
        intercept = INFINITY
        for k in range(self._vertices):
            rise = slope * self._xs[k]
            level = self._ys[k] - rise - RELATIVE * fabs(rise)
            intercept = min(intercept, level) if level == level else -INFINITY
        return slope, intercept

    def _steeper(self, side: int, a: float, b: float, sign: float) -> float:
        """Return the greater of the slopes at two points, or with a sign of -1 the lesser."""
        first, second = sign * side * self.scalar.slope(a), sign * side * self.scalar.slope(b)
        most = max(first, second) if first == first and second == second else NAN
        return sign * (most + RELATIVE * fabs(most))

    def _find_vertices(self, side: int, start: float, stop: float, at: float) -> None:
        """List points, from left to right, whose lower hull is under side · f."""
        self._vertices, a = 0, start
        edge = quarter(start, 0) if self._periodic else self._run(start, stop) // self._count
        while a < stop or self._vertices == 0:
            edge += 1
            knot = QUARTER * edge if self._periodic else self._edges[min(edge, self._count)]
            b = clip(knot, a, stop)
            run = self._run(a / 2 + b / 2, a / 2 + b / 2)
            shape, piece = side * self._curvatures[run], run // self._count
            if shape < 0 or self._straight or a == b:
                self._add_cell(side, a, b, -1, piece)
            else:
                self._add_cells(side, a, b, shape, piece, at, stop - start)
            a = b

    def _add_cells(
        self, side: int, a: float, b: float, shape: int, piece: int, at: float, width: float
    ) -> None:
        left, finest = a, FINEST * width
        while left < b:
            right = left + (b - a) / CELLS
            if left < at:
                right = min(right, at if at - left <= finest else at - (at - left) / SHRINK)
            else:
                right = min(right, at + max((left - at) * SHRINK, finest))
            right = right if left < right < b - finest else b
            self._add_cell(side, left, right, shape, piece)
            left = right

    def _add_cell(self, side: int, a: float, b: float, shape: int, piece: int) -> None:
        scalar = self.scalar
        if self._vertices + 3 > len(self._xs):
            self._xs = grown(self._xs, 2 * self._vertices + 96)
            self._ys = grown(self._ys, 2 * self._vertices + 96)
        if a == b and self._is_hole(a):  # a cell with no width must not look over a pole
            self._add_vertex(a, INFINITY)
            return
        left, right = side * self._end(a, True), side * self._end(b, False)
        sag = scalar.sag(piece, b - a) if shape == 0 else 0.0
        left, right = left - scalar.error(a, left) - sag, right - scalar.error(b, right) - sag
        self._add_vertex(a, left)
        if shape > 0:
            leaving, arriving = side * scalar.slope(a), side * scalar.slope(b)
            leaving -= RELATIVE * fabs(leaving) + max(scalar.slope_error(a), 0.0)
            arriving += RELATIVE * fabs(arriving) + max(scalar.slope_error(b), 0.0)
            x, y = crossing(a, left, leaving, b, right, arriving)
            self._add_vertex(x, y)
        self._add_vertex(b, right)

    def _add_vertex(self, x: float, y: float) -> None:
        self._xs[self._vertices], self._ys[self._vertices] = x, y
        self._vertices += 1

    def _edge_slope(self, at: float, at_right_end: bool) -> float:
        """Return the slope of the vertices' lower hull at a point."""
        split = 0
        while split < self._vertices and (
            self._xs[split] < at or (self._xs[split] == at and not at_right_end)
        ):
            split += 1
        left, right, slope = -1, -1, 0.0
        for _ in range(self._vertices):
            before = left + right * self._vertices
            left, right = self._lowest(0, split, slope), self._lowest(split, self._vertices, slope)
            if left < 0 or right < 0 or before == left + right * self._vertices:
                break
            slope = divide(self._ys[right] - self._ys[left], self._xs[right] - self._xs[left])
            if not finite(slope):
                return 0.0
        return slope

    def _lowest(self, first: int, stop: int, slope: float) -> int:
        """Return the vertex of a run that lies lowest against a slope, or -1."""
        chosen, least = -1, INFINITY
        for k in range(first, stop):
            level = self._ys[k] - slope * (self._xs[k] - self._xs[first])
            if level < least:
                chosen, least = k, level
        return chosen


def crossing(
    a: float, left: float, leaving: float, b: float, right: float, arriving: float
) -> Pair:
    """Return a point under both a line from (a, left) and one to (b, right), where they cross.

    A slope that is not finite stands for a vertical line.
    """
    from_left, from_right = finite(leaving + left), finite(arriving + right)
    x = b if from_left else a
    if from_left and from_right:
        x = clip(a + divide(arriving * (b - a) - (right - left), arriving - leaving), a, b)
    forth, back = leaving * (x - a), arriving * (x - b)
    first = left + forth - RELATIVE * fabs(forth) if from_left else INFINITY
    second = right + back - RELATIVE * fabs(back) if from_right else INFINITY
    return x, min(first, second) if from_left or from_right else NAN
