"""The component that registers a term."""

from __future__ import annotations

from typing import Any

from pyomo.core.base.expression import Expression, IndexedExpression, ScalarExpression
from pyomo.core.base.global_set import UnindexedComponent_set

from pyomo_ppr.errors import PPRError
from pyomo_ppr.reading.visitors import visit_as

_TERM_OPTIONS = ("partitions", "breakpoints", "grouping", "encoding")
_EXPRESSION_KEYWORDS = ("expr", "rule", "initialize", "name", "doc")


class Multilinear(Expression):
    """A named Expression that also carries options for the products in it.

    It is scalar or indexed, and takes ``expr=`` or ``rule=`` as an Expression does. The options
    ``partitions``, ``breakpoints``, ``grouping`` and ``encoding`` mean what they mean in
    ``apply_to``, and win over the ones given there. Untransformed, it is just its expression.
    """

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        if cls is not Multilinear:
            return super().__new__(cls)
        scalar = not args or (args[0] is UnindexedComponent_set and len(args) == 1)
        return super().__new__(_ScalarMultilinear if scalar else _IndexedMultilinear)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        for name in kwargs:
            if name not in _TERM_OPTIONS + _EXPRESSION_KEYWORDS:
                raise PPRError(
                    f"Multilinear has no option '{name}'. Use {', '.join(_TERM_OPTIONS)}."
                )
        given = {name: kwargs.pop(name, None) for name in _TERM_OPTIONS}
        self._term_options = {name: value for name, value in given.items() if value is not None}
        super().__init__(*args, **kwargs)


class _ScalarMultilinear(Multilinear, ScalarExpression):
    pass


class _IndexedMultilinear(Multilinear, IndexedExpression):
    pass


visit_as(_ScalarMultilinear, ScalarExpression)


def is_registered(node: Any) -> bool:
    """Return whether a named expression is a `Multilinear` or a member of one."""
    return hasattr(node, "parent_component") and isinstance(node.parent_component(), Multilinear)
