"""Products v·w·cos(t) and v·w·sin(t), as AC power flow has them in polar form.

Where each t is the difference of two angles, they are the real and imaginary parts of V·conj(W),
for *phasors* V = v·exp(iθ). The magnitudes are then the vertices of a graph, and each t a *line*.
"""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.functions.base import REGISTERED
from pyomo_ppr.maths import chordal, polynomial
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Monomial, Polynomial, Row
from pyomo_ppr.maths.semidefinite import ONE
from pyomo_ppr.model.auxiliaries import Applied, Sum
from pyomo_ppr.model.disjunctions import GLOBAL
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve.draft import Draft, Reduction, less_side, substituted

_WAVES = ("cos", "sin")
_EQUATIONS_PER_LINE = 5  # with more, the angles are tied to the whole model, and not to each other


class Line(NamedTuple):
    """``angle`` is sign·(θ[first] - θ[second]) + shift. A ``sign`` of 0 says that it need not be.

    An end is the variable of a magnitude, or `ONE` where that is constant.
    """

    first: int
    second: int
    angle: int
    sign: int = 0
    shift: float = 0.0


def product(*factors: int) -> Monomial:
    """Return the monomial of some variables, among which `ONE` may be."""
    return tuple(sorted(v for v in factors if v != ONE))


def waves_of(model: Model) -> dict[tuple[str, int], int]:
    """Return the global cosines and sines, by that name and their argument."""
    return {
        (function.name, argument): result
        for function, arguments, results in model.curves
        if function.name in _WAVES
        for argument, result in zip(arguments.tolist(), results.tolist(), strict=True)
        if model.owner[result] == GLOBAL
    }


def find_lines(model: Model, clock: Clock) -> list[Line]:
    """Return the lines between bounded magnitudes, of which one at least has its square too."""
    angle_of = {result: angle for (_, angle), result in waves_of(model).items()}
    bounded, found = np.isfinite(model.box.widths), dict[Line, None]()
    for term in model.terms if angle_of else ():
        angles = [angle_of[v] for v in term if v in angle_of]
        ends = [v for v in term if v not in angle_of]
        if len(angles) != 1 or len(ends) > 2 or len(set(ends)) < len(ends):
            continue
        if bounded[ends].all() and any((v, v) in model.column for v in ends):
            first, second = [ONE, *ends][-2:]
            found[Line(first, second, angles[0])] = None
    if all(line.first == ONE for line in found):
        return []
    return _oriented(list(found), model, clock)


def _oriented(lines: list[Line], model: Model, clock: Clock) -> list[Line]:
    """Give signs to a spanning forest, and to each other line that its equations allow.

    Such a line's angle must be the sum of those on the path between its ends, but for a constant.
    """
    forest = _Forest(lines)
    chords = [k for k in range(len(lines)) if k not in forest.lines]
    sums = _in_terms_of(lines, chords, forest.lines, model, clock)
    signs = _Signs(len(lines))
    shifts = dict.fromkeys(forest.lines, 0.0)
    for k in chords:
        path, factors = forest.path(lines[k].first, lines[k].second), sums[k]
        shift = float(factors.pop((), 0))
        if factors.keys() == {(e,) for e in path} and all(abs(c) == 1 for c in factors.values()):
            wanted = {e: direction * int(factors[(e,)]) for e, direction in path.items()}
            # A larger shift would carry more rounding into its cosine than the cuts allow for.
            if abs(shift) <= np.pi and signs.relate({**wanted, k: 1}):
                shifts[k] = shift
    return [
        line._replace(sign=signs.sign[k], shift=shifts[k]) if k in shifts else line
        for k, line in enumerate(lines)
    ]


class _Forest:
    """A breadth-first spanning forest, whose paths are short."""

    def __init__(self, lines: list[Line]) -> None:
        touching = defaultdict(list)
        for k, line in enumerate(lines):
            touching[line.first].append((k, line.second, -1))
            touching[line.second].append((k, line.first, 1))
        self._up: dict[int, tuple[int, int, int]] = {}  # a vertex's line, parent and direction
        self._depth: dict[int, int] = {}
        for root in touching:
            reached = [] if root in self._depth else [root]
            self._depth.setdefault(root, 0)
            for v in reached:
                for k, other, direction in touching[v]:
                    if other not in self._depth:
                        self._up[other], self._depth[other] = (k, v, direction), self._depth[v] + 1
                        reached.append(other)
        self.lines = {k for k, _, _ in self._up.values()}

    def path(self, start: int, end: int) -> dict[int, int]:
        """Return the lines from one vertex to another: 1 for those that point that way, or -1."""
        path = {}
        while start != end:
            if self._depth[start] >= self._depth[end]:
                k, start, direction = self._up[start]
                path[k] = direction
            else:
                k, end, direction = self._up[end]
                path[k] = -direction
        return path


class _Signs:
    """A sign for each line. Those of a group can only be flipped together."""

    def __init__(self, count: int) -> None:
        self.sign, self._group = [1] * count, [[k] for k in range(count)]

    def relate(self, wanted: dict[int, int]) -> bool:
        """Give lines these signs, or all the opposite ones, if their groups allow it."""
        flips: dict[int, int] = {}
        for k, sign in wanted.items():
            if flips.setdefault(self._group[k][0], sign * self.sign[k]) != sign * self.sign[k]:
                return False
        largest = max(flips, key=lambda k: len(self._group[k]))
        kept = flips.pop(largest)
        for leader, flip in flips.items():
            for k in self._group[leader]:
                self.sign[k] *= flip * kept
                self._group[k] = self._group[largest]
                self._group[largest].append(k)
        return True


def _in_terms_of(
    lines: list[Line], chords: list[int], forest: set[int], model: Model, clock: Clock
) -> dict[int, Polynomial]:
    """Write each chord's angle in those of the forest where it can be, by exact elimination.

    A line's number stands for its angle.
    """
    order = [*chords, *sorted(forest)]
    equations = _angle_equations(lines, model) if chords else []
    equations += [{(lines[k].angle,): 1, (model.n + at,): -1} for at, k in enumerate(order)]
    values: dict[int, Polynomial] = {}

    def resolved(p: Polynomial) -> Polynomial:
        clock.check()
        while (new := substituted(p, values)) is not p:
            p = new
        return p

    for equation in equations:
        p = dict(resolved(equation))
        pivot = min(filter(None, p), default=None)  # so the forest's angles are the last to go
        if pivot is not None:
            c = p.pop(pivot)
            values[pivot[0]] = polynomial.scale(p, -c if abs(c) == 1 else -1 / Fraction(c))
    return {
        k: polynomial.renamed(resolved({(model.n + at,): 1}), lambda v: order[v - model.n])
        for at, k in enumerate(chords)
    }


def _angle_equations(lines: list[Line], model: Model) -> list[Polynomial]:
    """Return the linear equations that the angles reach, nearest first, each as p = 0."""
    rows_of = defaultdict(list)
    for k, (p, lower, upper) in enumerate(model.all_rows):
        if lower == upper and all(len(monomial) < 2 for monomial in p):
            for monomial in filter(None, p):
                rows_of[monomial[0]].append(k)
    reached, taken = [line.angle for line in lines], dict[int, Polynomial]()
    for v in reached:
        for k in rows_of.pop(v, ()):
            if k not in taken and len(taken) < _EQUATIONS_PER_LINE * len(lines):
                p, side, _ = model.all_rows[k]
                taken[k] = less_side(p, side)
                reached += polynomial.variables_of([p])
    return list(taken.values())


def complete_network(model: Model, clock: Clock) -> Reduction | None:
    """Add the lines that make the graph chordal, and give each line its cosine and its sine.

    Their products stand in rows with no sides, so that they have columns for cuts to use.
    """
    lines = find_lines(model, clock)
    if not lines:
        return None
    draft, waves = Draft(model), waves_of(model)
    differences: dict[chordal.Edge, Polynomial] = {}
    for first, second, angle, sign, _ in lines:
        if sign and (first, second) not in differences:
            differences[first, second] = {(angle,): sign}
            differences[second, first] = {(angle,): -sign}
    for centre, *others in chordal.completion(differences, parameters.LARGEST_CLIQUE // 2, clock):
        for first, second in chordal.edges_of(tuple(others)):
            if (first, second) not in differences:
                path = polynomial.add([differences[first, centre], differences[centre, second]])
                if all(path.values()):
                    angle = draft.add_auxiliary(Sum(path))
                    lines.append(Line(first, second, angle))
                    path = {(angle,): 1}
                differences[first, second] = path
                differences[second, first] = polynomial.scale(path, -1)
    for first, second, angle, _, _ in lines:
        for name in _WAVES:
            if (name, angle) not in waves:
                waves[name, angle] = draft.add_auxiliary(Applied(REGISTERED[name], angle))
            term = product(first, second, waves[name, angle])
            if term not in model.column:
                draft.rows[len(draft.rows)] = Row({term: 1.0})
    return draft.finish() if len(draft.rows) > len(model.rows) else None
