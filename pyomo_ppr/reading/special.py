"""Functions that Pyomo lacks, as expressions that evaluate, clone and pickle."""

from __future__ import annotations

import math
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr as nodes

from pyomo_ppr.errors import PPRError


class LogMeanExpression(nodes.NumericExpression):
    """The node that `log_mean` makes."""

    __slots__ = ("_args",)
    PRECEDENCE = None

    def __init__(self, args: Any) -> None:
        self._args = tuple(args)

    @property
    def args(self) -> tuple[Any, ...]:
        return self._args

    def nargs(self) -> int:
        return 2

    def create_node_with_local_data(self, args: Any, classtype: Any = None) -> Any:
        return LogMeanExpression(args)

    def getname(self, *args: Any, **kwds: Any) -> str:
        return "log_mean"

    def _compute_polynomial_degree(self, degrees: Any) -> int | None:
        return 0 if all(degree == 0 for degree in degrees) else None

    def _apply_operation(self, values: Any) -> float:
        return _log_mean(*values)

    def _to_string(self, values: Any, verbose: bool, smap: Any) -> str:
        return f"log_mean({values[0]}, {values[1]})"


def log_mean(a: Any, b: Any) -> Any:
    """Return (a - b) / log(a / b), which is a where a = b.

    It has a value where both are positive, or both are negative.
    """
    args = [_checked(arg, "log_mean") for arg in (a, b)]
    if all(arg.__class__ in native_numeric_types for arg in args):
        try:
            return _log_mean(*args)
        except ValueError as error:
            raise PPRError(f"In log_mean, {error}. Give it two numbers of one sign.") from None
    return LogMeanExpression(args)


def erf(x: Any) -> Any:
    """Return the error function of x."""
    x = _checked(x, "erf")
    if x.__class__ in native_numeric_types:
        return math.erf(x)
    varies = x.is_potentially_variable()
    node = nodes.UnaryFunctionExpression if varies else nodes.NPV_UnaryFunctionExpression
    return node((x,), "erf", math.erf)


def _log_mean(a: float, b: float) -> float:
    if not (min(a, b) > 0 or max(a, b) < 0):
        raise ValueError(f"the log mean of {a} and {b} has no value")
    small, large = sorted((a, b), key=abs)
    excess = (large - small) / small
    if math.isinf(excess):
        return (large - small) / (math.log(abs(large)) - math.log(abs(small)))
    return (large - small) / math.log1p(excess) if a != b else a


def _checked(arg: Any, owner: str) -> Any:
    if not hasattr(arg, "is_numeric_type"):
        try:
            return float(arg + 0.0)
        except TypeError:
            pass
    elif arg.is_numeric_type() and not arg.is_indexed():
        return arg
    raise PPRError(f"{owner} takes numbers and scalar expressions. It was given '{arg}'.")
