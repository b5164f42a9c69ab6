"""A function of a ratio, times its denominator: perspectives, and x·log(x/y)."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, NamedTuple

from pyomo_ppr.functions.base import Function
from pyomo_ppr.functions.entropy import XLogX
from pyomo_ppr.functions.exponential import Log
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.handlers.locks import ABOVE, BELOW, Atom
from pyomo_ppr.relaxation.handlers.separators import RatioCuts
from pyomo_ppr.relaxation.handlers.setting import Setting


class _Use(NamedTuple):
    """weight·term = y·f(argument), where argument = slope·r + offset, and ``product`` is r·y."""

    term: int
    product: int
    y: int
    argument: int
    slope: float
    offset: float
    weight: float = 1.0


class Ratios(RatioCuts):
    """For y >= 0, a line f(r) >= a·r + b gives y·f(r) >= a·(r·y) + b·y, where r·y is the numerator.

    If f is convex, so is the term. With f(r) = r·log(r), the term is x·log(k·x/y) for any k > 0.
    """

    def __init__(self, setting: Setting) -> None:
        model, box = setting.model, setting.box
        found: dict[tuple[Function, int], list[_Use]] = defaultdict(list)
        self.atoms: dict[int, Atom] = {}
        for t, term in enumerate(model.terms if model.curves else ()):
            matches = (
                _match(model, model.n + t, *pair) for pair in (term, term[::-1]) if len(term) == 2
            )
            for function, use, numerator in filter(None, matches):
                curvature = function.curvature(box.lower[[use.argument]], box.upper[[use.argument]])
                for sign, side in ((1, BELOW), (-1, ABOVE)):
                    if box.lower[use.y] >= 0 and setting.locks[use.term] & side:
                        found[function, sign].append(use)
                        if curvature[0] == sign:
                            self.atoms[use.term] = Atom(side, [use.y, *numerator])
        lines = {function: function.lines() for function, _ in found}
        uses: list[Any] = [(lines[f], sign, use) for (f, sign), own in found.items() for use in own]
        super().__init__(setting, *([use[k] for use in uses] for k in range(3)))


def _match(
    model: Model, term: int, factor: int, result: int
) -> tuple[Function, _Use, list[int]] | None:
    """Return the function, its use and the numerator's variables, if factor·result is one."""
    curve = model.auxiliaries[result].curve() if result in model.auxiliaries else None
    if curve is None or curve[1] not in model.auxiliaries or model.auxiliaries[curve[1]].curve():
        return None
    function, argument = curve
    ratio, slope, offset = argument, 1.0, 0.0
    p, below = model.auxiliaries[argument].fraction()
    if below is None and [len(m) for m in p if m] == [1]:
        ((ratio,),) = filter(None, p)
        slope, offset = float(p[(ratio,)]), float(p.get((), 0.0))
        p, below = model.auxiliaries[ratio].fraction() if ratio in model.auxiliaries else (p, None)
    if below is None or list(below.values()) != [1] or any(len(m) > 1 for m in (*p, *below)):
        return None
    ((y,),) = below
    use = _Use(term, model.column[min(ratio, y), max(ratio, y)], y, argument, slope, offset)
    numerator = [m[0] for m in p if m]
    if factor == y:
        return function, use, numerator
    entropy = isinstance(function, Log) and function.name == "log" and list(p) == [(factor,)]
    weight = slope * float(p.get((factor,), 0.0))
    if not entropy or offset or weight <= 0:
        return None
    return XLogX(), use._replace(weight=weight), numerator
