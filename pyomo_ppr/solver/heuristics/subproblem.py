"""The NLP that is left once the integers are fixed and the unselected Disjuncts are gone."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.derivatives import Derivatives
from pyomo_ppr.model.model import Model

_FIXED = 1e-12  # of its size: a narrower range is a constant
_OFF_EDGE = 1e-9  # how far an argument is kept from an end at which its function is not smooth
_STEEPEST = 1e12  # stands in for an infinite derivative
_STEEP = 1e9  # a slope beyond this sets a row's scale only if the row is that steep all around
_PROBES = (0.0, 0.1, -0.13)  # uneven, so that no symmetry makes all of a row's slopes vanish


class Subproblem:
    """A `NonlinearProgram` in ``u = (x - start) / step``, with each row scaled by its slopes.

    If it is ``fine``, a small variable's step is no larger than its value and its rows call for.
    """

    def __init__(
        self, model: Model, derivatives: Derivatives, start: Array, box: Box, fine: bool = False
    ) -> None:
        self._model, self._derivatives = model, derivatives
        box = _inside_domains(model, box)
        self._start = box.clip(start)
        step = natural_steps(self._start, box, model.units)
        if fine:
            step = np.minimum(step, _own_steps(self._start, derivatives))
        step[(derivatives.root != np.arange(model.n)) | ~model.selected(start, model.owner)] = 0.0
        self._free = np.flatnonzero(step)
        self._step, self.size = step[self._free], len(self._free)
        self.lower, self.upper = ((end - self._start)[self._free] / self._step for end in box)
        self._place = np.full(model.n, -1)
        self._place[self._free] = np.arange(self.size)

        moving = step[derivatives.columns] > 0
        counts = np.bincount(derivatives.rows[moving], minlength=derivatives.count + 1)
        curved = self._curved_rows(model)
        # Propagation has put a linear row in one variable into the box.
        wanted = np.append(model.selected(start, derivatives.owner), True) & (counts > 1 - curved)
        wanted[:-1] &= np.isfinite(derivatives.lower) | np.isfinite(derivatives.upper)
        wanted[-1] = True
        self._kept, self._entries = np.flatnonzero(wanted), moving & wanted[derivatives.rows]
        self.rows = (np.cumsum(wanted) - 1)[derivatives.rows[self._entries]]
        self.columns = self._place[derivatives.columns[self._entries]]
        self._sizes = np.ones(len(self._kept))
        self._cache: dict[bool, tuple[bytes, Array]] = {}
        self._sizes = self._row_sizes()
        self._cache.clear()
        self.row_lower = derivatives.lower[self._kept[:-1]] / self._sizes[:-1]
        self.row_upper = derivatives.upper[self._kept[:-1]] / self._sizes[:-1]
        self.nonlinear = np.zeros(self.size, bool)
        self.nonlinear[np.concatenate(self.hessian_pattern)] = True

    def _curved_rows(self, model: Model) -> Array:
        """Mark the rows with a term or a function, in which a variable may stand more than once."""
        curved = np.ones(self._derivatives.count + 1, int)
        terms = np.bincount(
            model.row_of_entry, model.matrix.indices >= model.n, len(model.all_rows)
        )
        curved[: len(terms)] = terms > 0
        return curved

    def _row_sizes(self) -> Array:
        """Return each row's largest slope at a few points, unless only a pole explains it."""
        tame, steepest = np.zeros(len(self._kept)), np.zeros((len(_PROBES), len(self._kept)))
        for move, own in zip(_PROBES, steepest, strict=True):
            slopes = np.abs(self.jacobian(np.clip(move, self.lower, self.upper)))
            np.maximum.at(own, self.rows, slopes)
            np.maximum.at(tame, self.rows, slopes * (slopes < _STEEP * self._step[self.columns]))
        sizes = np.maximum(tame, steepest.min(axis=0))
        return np.where(sizes > 0, sizes, 1.0)

    def point(self, u: Array) -> Array:
        """Return the model's variables."""
        x = self._start.copy()
        x[self._free] += self._step * np.minimum(np.maximum(u, self.lower), self.upper)
        return x[self._derivatives.root]

    def with_true_auxiliaries(self, u: Array) -> Array:
        """Return the point with each auxiliary at its value, as far as its bounds allow."""
        if not self._model.curves:
            return u
        true = (self._model.complete(self.point(u)) - self._start)[self._free] / self._step
        return np.where(np.isfinite(true), true, u).clip(self.lower, self.upper)

    def _moved(self, u: Array) -> Array:
        x = self._start.copy()
        x[self._free] += self._step * u
        return x

    def values(self, u: Array) -> Array:
        key = u.tobytes()
        if self._cache.get(False, (None,))[0] != key:
            values = self._derivatives.values(self._moved(u))[self._kept] / self._sizes
            self._cache[False] = key, _finite(values)
        return self._cache[False][1]

    def jacobian(self, u: Array) -> Array:
        key = u.tobytes()
        if self._cache.get(True, (None,))[0] != key:
            slopes = _finite(self._derivatives.jacobian(self._moved(u))[self._entries])
            self._cache[True] = key, slopes * self._step[self.columns] / self._sizes[self.rows]
        return self._cache[True][1]

    @cached_property
    def _second(self) -> tuple[Array, Array, Array, Array]:
        first, second = (self._place[places] for places in self._derivatives.hessian_pattern)
        kept = np.flatnonzero((first >= 0) & (second >= 0))
        cells, cell = np.unique(first[kept] * self.size + second[kept], return_inverse=True)
        return kept, cell, *np.divmod(cells, max(self.size, 1))

    @property
    def hessian_pattern(self) -> tuple[Array, Array]:
        return self._second[2:]

    def hessian(self, u: Array, weights: Array) -> Array:
        kept, cell, first, second = self._second
        spread = np.zeros(self._derivatives.count + 1)
        spread[self._kept] = weights / self._sizes
        entries = _finite(self._derivatives.hessian(self._moved(u), spread)[kept])
        return np.bincount(cell, entries, len(first)) * self._step[first] * self._step[second]

    def excess(self, u: Array) -> float:
        """Return the sum of the scaled violations."""
        levels = self.values(u)[:-1]
        return float(np.maximum(self.row_lower - levels, levels - self.row_upper).clip(0).sum())


def _finite(values: Array) -> Array:
    if np.isfinite(values.sum()):
        return values
    return np.nan_to_num(values, nan=_STEEPEST, posinf=_STEEPEST, neginf=-_STEEPEST)


def _inside_domains(model: Model, box: Box) -> Box:
    """Return the box of the variables, less the very ends at which a slope is not finite."""
    lower, upper = box.head(model.n)
    for function, arguments, _ in model.curves:
        own = model.copies.root[arguments[box.lower[arguments] < box.upper[arguments]]]
        margin = _OFF_EDGE * np.minimum(upper[own] - lower[own], 1.0)
        lower[own] += margin * ~np.isfinite(function.slope(lower[own]) + function.value(lower[own]))
        upper[own] -= margin * ~np.isfinite(function.slope(upper[own]) + function.value(upper[own]))
    return Box(lower, upper)


def natural_steps(x: Array, box: Box, units: Array | None) -> Array:
    """Return a natural length for each variable: its range, unless that dwarfs the values."""
    sizes = np.abs(x)
    nonzero = np.sort(sizes[sizes > 1e-9])
    typical = nonzero[len(nonzero) // 2] if len(nonzero) else 1.0
    typical = typical if units is None else np.where(np.isnan(units), typical, units)
    return np.where(box.widths > _FIXED * sizes, np.minimum(box.widths, 2 * (sizes + typical)), 0.0)


def _own_steps(x: Array, derivatives: Derivatives) -> Array:
    """Return each variable's size, or if that is less, the move that would matter in some row."""
    rows, columns, slopes = derivatives.rows, derivatives.columns, np.abs(derivatives.jacobian(x))
    levels = derivatives.values(x)[:-1]
    excess = np.maximum(derivatives.lower - levels, levels - derivatives.upper)
    scales = np.append(np.fmax(derivatives.magnitudes(x)[:-1], excess), 0.0)
    moves, least = scales[rows] / slopes, np.full(len(x), np.inf)
    np.minimum.at(least, columns[moves > 0], moves[moves > 0])
    return 2 * np.maximum(np.abs(x), least)
