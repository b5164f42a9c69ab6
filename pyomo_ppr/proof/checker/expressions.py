"""Read Pyomo's expressions into forms. A part with no free variable is data, with Pyomo's value."""

import math
import weakref
from collections.abc import Generator
from functools import reduce
from itertools import combinations, pairwise
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import expr as nodes
from pyomo.core.expr import logical_expr as logic
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_ppr.proof.checker.arithmetic import INF, ONE, Form, combined, constant, exact, minus
from pyomo_ppr.proof.checker.functions import CODE_ERROR, SHAPES, Function
from pyomo_ppr.proof.checker.system import Row, System

KNOWN = {*SHAPES, "sqrt", "tan", "ceil"} - {"mean", "xlogx"}  # by the names that Pyomo gives them
_BENDS = {1: "convex", -1: "concave"}
TRUE: Form = {0: ONE}  # a truth is a form whose value is 0 or 1
MOST_DEGREE = 16  # a factor of a higher degree gets a column of its own


def total(forms: Any) -> Form:
    return combined(*[(ONE, form) for form in forms])


def as_form(read: Any) -> Form:
    return read if isinstance(read, dict) else constant(read)


def _plain(datum: Any) -> Any:
    return datum.item() if hasattr(datum, "item") else datum  # NumPy's numbers as Python's


class Expressions:
    """An expression is read under a guard: the column that is 1 where it must have a value."""

    def __init__(self, shapes: Any) -> None:
        self.system, self._shapes = System(), shapes
        self.variables: dict[int, tuple[Any, int]] = {}  # by id: the variable and its column
        self.assumptions: set[str] = set()
        self.source: Any = None  # the component that is being read
        self._known: dict[tuple[int, int], tuple[Any, Any]] = {}

    def form(self, node: Any, guard: int) -> Form:
        return as_form(self.read(node, guard))

    def read(self, node: Any, guard: int) -> Any:
        """Return a form or a datum. Each `_walk` yields its operands, in place of recursion."""
        walks: list[tuple[Any, int, Any]] = []
        while len(walks) < 1_000_000:  # which only formulas that call each other reach
            if node.__class__ in native_types or not node.is_expression_type():
                result = self._leaf(node)
            elif (id(node), guard) in self._known:
                result = self._known[id(node), guard][1]
            else:
                walks.append((node, guard, self._walk(node, guard)))
                result = None
            while walks:
                try:
                    node, guard = walks[-1][2].send(result)
                    break
                except StopIteration as stop:
                    (done, its_guard, _), result = walks.pop(), stop.value
                    self._known[id(done), its_guard] = done, result
            if not walks:
                return result
        raise ValueError("it is nested without end")

    def _leaf(self, leaf: Any) -> Any:
        if leaf.__class__ in native_types:
            return _plain(leaf)
        if not leaf.is_variable_type() or leaf.fixed:
            if (datum := nodes.value(leaf, exception=False)) is None:
                raise ValueError(f"'{leaf}' has no value")
            return _plain(datum)
        if id(leaf) not in self.variables:
            # Pyomo's method for a BooleanVar's binary may add one to the user's model.
            if isinstance(link := getattr(leaf, "_associated_binary", None), weakref.ref):
                return self.truth(as_form(self._leaf(link())))
            bounds = (0, 1) if leaf.is_logical_type() else leaf.bounds
            whole = leaf.is_logical_type() or leaf.is_integer()
            lower = -INF if bounds[0] is None else exact(_plain(bounds[0]))
            upper = INF if bounds[1] is None else exact(_plain(bounds[1]))
            j = self.system.add(("variable", lower, upper, whole), whole)
            self.variables[id(leaf)] = leaf, j
        return {self.variables[id(leaf)][1]: ONE}

    def _walk(self, node: Any, guard: int) -> Generator[Any, Any, Any]:
        if isinstance(node, nodes.Expr_ifExpression):
            condition = yield node.args[0], guard
            if not isinstance(condition, dict):
                return (yield node.args[1 if condition else 2], guard)
            truth, parts = self.truth(condition), []
            for branch, taken in zip(node.args[1:], (truth, minus(TRUE, truth)), strict=True):
                j = self.system.sum(taken)
                read = yield branch, self.system.product(guard, j)
                parts.append(self.multiply({j: ONE}, as_form(read)))
            return total(parts)
        args: list[Any] = []
        for arg in node.args:
            args.append((yield arg, guard))
        if node.is_named_expression_type():
            return args[0]
        if not any(isinstance(arg, dict) for arg in args):
            return self._datum(node, args, guard)
        if isinstance(node, nodes.ExternalFunctionExpression):
            return as_form((yield self._formula(node), guard))
        if hasattr(type(node), "pw_linear_function"):
            pieces = []
            for linear in node.pw_linear_function._linear_functions:
                pieces.append(as_form((yield linear(*node.args), guard)))
            return self._piecewise(node.pw_linear_function, [*map(as_form, args)], pieces, guard)
        return self._operation(node, [*map(as_form, args)], guard)

    def _datum(self, node: Any, args: list[Any], guard: int) -> Any:
        try:
            datum = _plain(node._apply_operation(args))
            if not isinstance(datum, complex):
                return datum
        except (ValueError, ZeroDivisionError):
            pass
        if not guard:
            raise ValueError("a part with no free variable has no value")
        self.system.state({0: -ONE}, False, guard, self.source)
        return {}

    def _formula(self, node: Any) -> Any:
        if not hasattr(node._fcn, "_ppr_formula"):
            raise ValueError(f"'{node.getname()}' has no formula from pyomo_ppr.define")
        self.assumptions.add(f"the function '{node._fcn.name}' equals the formula given to define")
        # Pyomo appends the number of a Python callback to its arguments, and wraps any text.
        args = node.args[:-1] if hasattr(node._fcn, "_fcn_id") else node.args
        plain = (arg.value if type(arg).__name__ == "NonNumericValue" else arg for arg in args)
        return node._fcn._ppr_formula.function(*plain)

    def _users(self, node: Any) -> Function:
        """Return a function that a user registered, with the shape that the proof assumes."""
        if (name := node.getname()) not in self._shapes:
            raise ValueError(f"the proof gives no shape for the function {name}")
        edges, bends = self._shapes[name]
        ends = [x if abs(x) == INF else exact(x) for x in map(float, edges)]
        pieces = [(*span, bend) for span, bend in zip(pairwise(ends), bends, strict=True)]
        words = [f"{_BENDS[bend]} from {float(a)} to {float(b)}" for a, b, bend in pieces]
        if not pieces or any(a >= b for a, b, _ in pieces):
            raise ValueError(f"the pieces of the function {name} are out of order")
        self.assumptions.add(
            f"the function '{name}' is monotone and {', monotone and '.join(words)}, has no value "
            f"elsewhere, and is computed within {CODE_ERROR:g} times one plus its size"
        )
        return Function(f"user:{name}", code=node._fcn, assumed=tuple(pieces))

    def _operation(self, node: Any, args: list[Form], guard: int) -> Form:
        if isinstance(node, nodes.SumExpression):
            return total(args)
        if isinstance(node, nodes.ProductExpression):
            return self.multiply(*args)
        if isinstance(node, nodes.NegationExpression):
            return minus({}, args[0])
        if isinstance(node, nodes.DivisionExpression):
            return self._divide(args[0], args[1], guard)
        if isinstance(node, nodes.PowExpression):
            return self._power(args[0], args[1], guard)
        if isinstance(node, nodes.UnaryFunctionExpression):
            if node.getname() in KNOWN:
                return self.apply(node.getname(), args[0], guard)
            return {self.system.function(self._users(node), self.system.sum(args[0]), guard): ONE}
        if isinstance(node, MaxExpression | MinExpression):
            best, half = args[0], ONE / 2 if isinstance(node, MaxExpression) else -ONE / 2
            for arg in args[1:]:
                distance = self.apply("abs", minus(best, arg), guard)
                best = combined((ONE / 2, best), (ONE / 2, arg), (half, distance))
            return best
        if isinstance(node, logic.CountIfExpression):
            return total(map(self.truth, args))
        if type(node).__name__ == "LogMeanExpression":
            ratio = self._divide(args[0], args[1], guard)
            return self.multiply(self._whole_factor(args[1]), self.apply("mean", ratio, guard))
        return self._proposition(node, args)

    def _whole_factor(self, form: Form) -> Form:
        """Return the form as one term, so that a product does not multiply it out."""
        return form if len(form) < 2 else {self.system.sum(form): ONE}

    def multiply(self, a: Form, b: Form) -> Form:
        system = self.system
        if len(a) > 1 and len(b) > 1:
            ratios = {a[j] / b[j] for j in a} if a.keys() == b.keys() else set()
            # Pyomo reads c*(x + y)*(x + y) from the left, which would hide the square.
            a = {system.sum(b): ratios.pop()} if len(ratios) == 1 else self._whole_factor(a)
            b = self._whole_factor(b)
        if any(len(system.atoms[j]) > MOST_DEGREE for j in (*a, *b)):
            a, b = ({system.sum(form, fresh=True): ONE} for form in (a, b))
        return combined(*[(a[p], {system.product(p, q): b[q]}) for p in a for q in b])

    def _divide(self, a: Form, b: Form, guard: int) -> Form:
        if list(b) == [0]:
            return combined((1 / b[0], a))
        return self.multiply(self._whole_factor(a), self._power(b, constant(-1), guard))

    def _power(self, base: Form, exponent: Form, guard: int) -> Form:
        system, p = self.system, exponent.get(0, 0)
        if not any(exponent) and p in range(MOST_DEGREE + 1):
            if p < 2:
                return base if p else TRUE
            half = self._power(self._whole_factor(base), constant(p // 2), guard)
            square = self.multiply(half, half)
            return self.multiply(square, self._whole_factor(base)) if p % 2 else square
        if not any(exponent) and p == float(p):
            return {system.function(Function("pow", p), system.sum(base), guard): ONE}
        least, (low, high) = system.span(base)[0], system.span(exponent)
        if least > 0:
            return self.apply("exp", self.multiply(exponent, self.apply("log", base, guard)), guard)
        if least < 0 and not (high - low < 1 and math.ceil(low) > high):
            raise ValueError("the base of a power can be negative while its exponent is whole")
        # The base is not negative. At zero, neither is the exponent, and 0**0 is 1.
        zero = system.test(minus({}, base))
        positive = system.sum({0: ONE, zero: -ONE})
        system.rows += [Row(base, False, guard), Row(exponent, False, system.product(guard, zero))]
        logarithm = self.apply("log", base, system.product(guard, positive))
        power = self.apply("exp", self.multiply(exponent, logarithm), guard)
        at_zero = self.multiply({zero: ONE}, self.at_least(minus({}, exponent)))
        return total([self.multiply({positive: ONE}, power), at_zero])

    def apply(self, name: str, x: Form, guard: int) -> Form:
        if name == "sqrt":
            return self._power(x, constant(0.5), guard)
        if name == "tan":
            return self._divide(self.apply("sin", x, guard), self.apply("cos", x, guard), guard)
        if name == "ceil":
            return minus({}, self.apply("floor", minus({}, x), guard))
        return {self.system.function(Function(name), self.system.sum(x), guard): ONE}

    def _piecewise(self, table: Any, args: list[Form], pieces: list[Form], guard: int) -> Form:
        """The value is that of the first simplex which holds the arguments."""
        taken: Form = {}
        parts = []
        for simplex, piece in zip(table._simplices, pieces, strict=True):
            points = [table._points[k] for k in simplex]
            corners = [[exact(_plain(x)) for x in point] + [ONE] for point in points]
            if volume := _determinant([[{0: x} for x in corners[0]], *corners[1:]]).get(0):
                # By Cramer's rule, these are the weights of the corners.
                others = (corners[:k] + corners[k + 1 :] for k in range(len(corners)))
                weights = [_determinant([[*args, TRUE], *rest]) for rest in others]
                inside = [(combined(((-1) ** k / volume, w)), False) for k, w in enumerate(weights)]
                j = self.system.choice([*inside, (minus({}, taken), False)], self.source)
                taken[j] = ONE
                parts.append(self.multiply({j: ONE}, piece))
        self.system.state(minus(taken, TRUE), True, guard, self.source)
        return total(parts)

    def at_least(self, form: Form, level: int = 0) -> Form:
        return {self.system.test(minus(form, constant(level))): ONE}

    def _equal(self, a: Form, b: Form) -> Form:
        return self.multiply(self.at_least(minus(a, b)), self.at_least(minus(b, a)))

    def truth(self, form: Form) -> Form:
        """Return whether a form is other than zero."""
        lower, upper = self.system.span(form)
        if self.system.is_whole(form) and lower >= 0 and upper <= 1:
            return form
        return minus(TRUE, self._equal(form, {}))

    def _proposition(self, node: Any, args: list[Form]) -> Form:
        if isinstance(node, nodes.EqualityExpression):
            return self._equal(*args)
        if isinstance(node, nodes.NotEqualExpression | logic.AllDifferentExpression):
            ties = total(self._equal(a, b) for a, b in combinations(args, 2))
            return self.at_least(minus({}, ties))
        if isinstance(node, nodes.InequalityExpression | nodes.RangedExpression):
            strict = node.strict if len(args) == 3 else [node.strict]
            sides = [
                minus(TRUE, self.at_least(minus(a, b))) if is_strict else self.at_least(minus(b, a))
                for (a, b), is_strict in zip(pairwise(args), strict, strict=True)
            ]
            return reduce(self.multiply, sides)
        counts = logic.ExactlyExpression | logic.AtLeastExpression | logic.AtMostExpression
        truths = [self.truth(arg) for arg in args[isinstance(node, counts) :]]
        count = total(truths)
        rules = {
            logic.NotExpression: lambda: minus(TRUE, count),
            logic.AndExpression: lambda: self.at_least(count, len(args)),
            logic.OrExpression: lambda: self.at_least(count, 1),
            logic.ImplicationExpression: lambda: self.at_least(minus(truths[1], truths[0])),
            logic.EquivalenceExpression: lambda: self._equal(*truths),
            logic.XorExpression: lambda: self._equal(count, TRUE),
            logic.ExactlyExpression: lambda: self._equal(count, args[0]),
            logic.AtLeastExpression: lambda: self.at_least(minus(count, args[0])),
            logic.AtMostExpression: lambda: self.at_least(minus(args[0], count)),
        }
        return rules[type(node)]()  # `Statement` turns a KeyError into a refusal


def _determinant(matrix: list[list[Any]]) -> Form:
    """Expand along the last row. The first row holds forms, and the others numbers."""
    *rest, last = matrix
    if not rest:
        return last[0]
    minors = ([row[:k] + row[k + 1 :] for row in rest] for k in range(len(last)))
    signed = (x * (-1) ** (len(rest) + k) for k, x in enumerate(last))
    return combined(*zip(signed, map(_determinant, minors), strict=True))
