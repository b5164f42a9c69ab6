"""Judge points of an instance in exact fractions, with no code of the package.

The format is that of examples/instances.py. An instance may also have ``"logic"``: propositions
``[name, positions of indicators]`` with the names of ``PROPOSITIONS``.

Polynomials and quotients are exact. Any other function gets its exact argument, rounded once, so
whoever relies on such a value leaves a margin.
"""

import itertools
import math
from fractions import Fraction

from examples import instances

PROPOSITIONS = {
    "implies": lambda a, b: not a or b,
    "equivalent": lambda a, b: a == b,
    "xor": lambda a, b: a != b,
    "lor": lambda *flags: any(flags),
    "nand": lambda *flags: not all(flags),
    "atmost_one": lambda *flags: sum(flags) <= 1,
}
TOLERANCE = 1e-6  # the documented one
ROUNDING = 1e-13  # of a row's magnitudes: what its evaluation in floats may add


def _operate(name, *arguments):
    if name == "pow" and arguments[1].denominator == 1 and abs(arguments[1]) < 100:
        return arguments[0] ** int(arguments[1])
    if name in ("asin", "acos", "acosh") and 0 < abs(abs(arguments[0]) - 1) < 1e-9:
        raise ValueError(f"{name} is too steep here for a rounded argument")
    return Fraction(instances.operate(name, *arguments))


def values(terms, x):
    """Return the value of each term; raise ValueError or ArithmeticError if one has none."""

    def factor(item):
        if isinstance(item, int):
            return Fraction(x[item])
        return _operate(item[0], *(total(argument, x) for argument in item[1:]))

    return [math.prod(map(factor, factors), start=Fraction(c)) for c, factors in terms]


def total(terms, x):
    return sum(values(terms, x), Fraction(0))


def variables_of(factors):
    for item in factors:
        if isinstance(item, int):
            yield item
        else:
            for argument in item[1:]:
                for _, inner in argument:
                    yield from variables_of(inner)


def excess(value, limits):
    """Return by how much a value is outside the ``lb`` and ``ub`` of a row or a variable."""
    below = 0 if limits["lb"] is None else Fraction(limits["lb"]) - value
    return max(0, below, 0 if limits["ub"] is None else value - Fraction(limits["ub"]))


def _active(part, selected):
    """Yield a part and the selected disjuncts in it. Under one that is off, nothing counts."""
    yield part
    for disjunction in part.get("disjunctions", ()):
        for disjunct in disjunction["disjuncts"]:
            if disjunct["indicator"] in selected:
                yield from _active(disjunct, selected)


def is_allowed(instance, selected):
    """Return whether a set of indicators satisfies the disjunctions and the logic."""
    for part in _active(instance, selected):
        for disjunction in part.get("disjunctions", ()):
            count = sum(d["indicator"] in selected for d in disjunction["disjuncts"])
            if count == 0 or (count > 1 and disjunction["xor"]):
                return False
    logic = instance.get("logic", ())
    return all(PROPOSITIONS[name](*(i in selected for i in flags)) for name, flags in logic)


def selections(instance):
    """Return every allowed set of indicators."""
    indicators = [d["indicator"] for d in instances.disjuncts(instance)]
    patterns = itertools.product((0, 1), repeat=len(indicators))
    candidates = (set(itertools.compress(indicators, pattern)) for pattern in patterns)
    return [selected for selected in candidates if is_allowed(instance, selected)]


def rows_under(instance, selected):
    """Return the rows that must hold when these indicators are on."""
    return [row for part in _active(instance, selected) for row in part["constraints"]]


def flatten(instance, selected):
    """Return the instance with one selection made, and so with no disjunction."""
    variables = list(instance["variables"])
    for i in (d["indicator"] for d in instances.disjuncts(instance)):
        variables[i] = {**variables[i], "lb": int(i in selected), "ub": int(i in selected)}
    rows = rows_under(instance, selected)
    return {
        **instance,
        "variables": variables,
        "constraints": rows,
        "disjunctions": [],
        "logic": [],
    }


def _allowance(instance, row, parts):
    """A term in integers alone is exact, and so buys no slack."""
    kinds = [v["type"] for v in instance["variables"]]
    sizes = [
        abs(value)
        for value, (_, factors) in zip(parts, row["terms"], strict=True)
        if any(kinds[i] == "continuous" for i in variables_of(factors))
    ]
    return TOLERANCE * float(max([1, *sizes])) + ROUNDING * float(sum(map(abs, parts)))


def _float_values(terms, x):
    return [Fraction(instances.evaluate([term], x)) for term in terms]


def _row_objection(instance, selected, x, evaluate, strict):
    rows = rows_under(instance, selected)
    try:
        evaluate(instance["objective"], x)
        parts = [evaluate(row["terms"], x) for row in rows]
    except (ArithmeticError, ValueError) as error:
        return f"it cannot be evaluated: {error}"
    for k, (row, own) in enumerate(zip(rows, parts, strict=True)):
        outside = excess(sum(own), row)
        if outside > (0 if strict else _allowance(instance, row, own)):
            return f"row {k} is violated by {float(outside):.3g}"
    return None


def objection(instance, x, strict=False):
    """Return why a point is infeasible, or None. ``strict`` allows no tolerance at all."""
    for value, variable in zip(x, instance["variables"], strict=True):
        outside = excess(Fraction(value), variable)
        fraction = 0 if variable["type"] == "continuous" else abs(value - round(value))
        if max(outside, fraction) > (0 if strict else TOLERANCE + ROUNDING * abs(value)):
            return f"{variable['name']} is {float(value)!r}"
    selected = {d["indicator"] for d in instances.disjuncts(instance) if x[d["indicator"]] > 0.5}
    if not is_allowed(instance, selected):
        return f"the logic forbids the selection {sorted(selected)}"
    reason = _row_objection(instance, selected, x, values, strict)
    if reason and not strict:  # at a step or a domain's end, Pyomo's floats have the last word
        return _row_objection(instance, selected, x, _float_values, strict) and reason
    return reason


def is_witness(instance, x):
    """Return whether a point is feasible with no tolerance, and can be evaluated once rounded."""
    rounded = list(map(float, x))
    return not objection(instance, x, strict=True) and instances.violation(instance, rounded) < 1e-9
