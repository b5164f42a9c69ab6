"""The order of the reductions, and the way through all of them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from pyomo_ppr import parameters
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.model import Model
from pyomo_ppr.presolve import (
    aggregation,
    cofactors,
    duplicates,
    norms,
    phasors,
    quotients,
    rectifiers,
    reshaping,
    singletons,
    squares,
    tightening,
)
from pyomo_ppr.presolve.draft import Reduction

Step = Callable[[Model, Clock], Reduction | None]


class Chain:
    """``model`` is the result of the steps so far. A step raises `InfeasibleError` on a proof."""

    def __init__(self, model: Model, clock: Clock, without: frozenset[str] = frozenset()) -> None:
        self.model, self._clock, self._without = model, clock, without
        self.reductions: list[Reduction] = []

    def apply(self, step: Step, part: str = "") -> bool:
        """Take a step unless its part is left out, and return whether it changed anything."""
        self._clock.check()
        reduction = None if part in self._without else step(self.model, self._clock)
        if reduction is not None:
            self.reductions.append(reduction)
            self.model = reduction.after
        return reduction is not None

    def simplify(self) -> None:
        """Make the model smaller and its box tighter."""
        self.apply(duplicates.merge_duplicate_rows, "elimination")
        self._eliminate()
        if self.apply(rectifiers.find_rectifiers, "rectifiers"):
            self._eliminate()
        self.apply(quotients.invert_quotients, "quotients")
        self.apply(quotients.bound_ratios, "quotients")
        self.apply(tightening.tighten_bounds)
        if self.apply(cofactors.lift_cofactors, "rlt"):
            self.apply(tightening.tighten_bounds)

    def _eliminate(self) -> None:
        for _ in range(parameters.ELIMINATION_PASSES):
            self.apply(aggregation.aggregate, "elimination")
            if not self.apply(singletons.remove_singletons, "elimination"):
                break

    def reshape(self) -> None:
        """Prepare the model for a relaxation term by term."""
        self.apply(reshaping.mark_integers)
        changed = self.apply(reshaping.gather_univariate, "univariate")
        changed |= self.apply(norms.factor_denominators, "squares")
        changed |= self.apply(squares.factor_convex_forms, "squares")
        changed |= self.apply(reshaping.lift_squared_products, "squares")
        changed |= self.apply(reshaping.split_terms)
        if changed:
            self.apply(tightening.tighten_bounds)
        probing = "probing" not in self._without
        if self.apply(partial(tightening.tighten_rows, probing=probing), "coefficients"):
            self.apply(aggregation.aggregate, "elimination")
        self.apply(tightening.drop_redundant_sides, "elimination")
        if self.apply(phasors.complete_network, "eigenvectors"):
            self.apply(tightening.tighten_bounds)

    def forth(self, x: Array) -> Array:
        """Return a point of the given model as one of ``model``."""
        for reduction in self.reductions:
            x = reduction.forth(x)
        return x

    def back(self, x: Array) -> Array:
        """Return a point of ``model`` as one of the given model."""
        for reduction in reversed(self.reductions):
            x = reduction.back(x)
        return x

    def origin(self, variable: int) -> int | None:
        """Return the given model's number for a variable, if it has the variable."""
        for reduction in reversed(self.reductions):
            if variable >= len(reduction.kept):
                return None
            variable = int(reduction.kept[variable])
        return variable
