"""Functions of one variable, the powers among the terms included."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_ppr.functions.base import Function
from pyomo_ppr.functions.power import Power
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Curves, Model
from pyomo_ppr.relaxation.handlers.envelopes import FunctionRows
from pyomo_ppr.relaxation.handlers.locks import ABOVE, BELOW
from pyomo_ppr.relaxation.handlers.perspective import Switches
from pyomo_ppr.relaxation.handlers.setting import Setting


def all_curves(model: Model) -> list[Curves]:
    """Return the uses of each function, with the terms in one variable as uses of powers."""
    table, curves = model.table, list(model.curves)
    single = table.counts == 1
    for exponent in np.unique(table.degrees[single]).tolist():
        terms = np.flatnonzero(single & (table.degrees == exponent))
        bases = table.variables[table.starts[terms]]
        curves.append(Curves(Power(exponent), bases, model.n + terms))
    return curves


class Side(NamedTuple):
    """Uses of a function in which sign·result must be bounded from below."""

    function: Function
    sign: int
    arguments: Array
    results: Array

    def only(self, chosen: Array) -> Side:
        return Side(self.function, self.sign, self.arguments[chosen], self.results[chosen])

    def convex(self, box: Box) -> Array:
        """Return where tangents alone bound this side."""
        ends = box.lower[self.arguments], box.upper[self.arguments]
        return self.function.curvature(*self.function.clipped(*ends)) == self.sign


def locked_sides(model: Model, locks: Array) -> list[Side]:
    """Return the sides of the functions that the model presses against."""
    sides = [
        Side(function, sign, arguments, results).only(locks[results] & side > 0)
        for function, arguments, results in all_curves(model)
        for sign, side in ((1, BELOW), (-1, ABOVE))
    ]
    return [side for side in sides if len(side.results)]


class Functions(FunctionRows):
    """A convex side gets tangents where they are wanted. Any other has a line from the start."""

    def __init__(self, setting: Setting, perspectives: bool = True) -> None:
        model, box, curves = setting.model, setting.box, all_curves(setting.model)
        sides = locked_sides(model, setting.locks)
        convex = [side.only(side.convex(box)) for side in sides]
        others = [side.only(~side.convex(box)) for side in sides]
        slack = [Side(f, 0, x, w).only(setting.locks[w] == 0) for f, x, w in curves]
        switches = Switches(model.width)
        if perspectives and model.integer.any() and convex:
            arguments = np.concatenate([side.arguments for side in convex])
            switches.find(setting, arguments, np.concatenate([side.results for side in convex]))
        lines = {function: function.lines() for function, _, _ in curves}
        uses = [
            (lines[function], argument, result, sign)
            for function, sign, arguments, results in [*others, *convex, *slack]
            for argument, result in zip(arguments.tolist(), results.tolist(), strict=True)
        ]
        units = sum(len(side.results) for side in others)
        super().__init__(setting, uses, units, switches.binary, switches.ends)
        self.watching = np.array([range(units), [use[1] for use in uses[:units]]], int)
        self._found = bool(uses)

    def __bool__(self) -> bool:
        return self._found
