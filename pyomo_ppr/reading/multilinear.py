"""The component that registers a term."""

from __future__ import annotations

from typing import Any

from pyomo.core.base.expression import Expression

from pyomo_ppr.errors import PPRError

_TERM_OPTIONS = ("partitions", "breakpoints", "grouping", "encoding")
_EXPRESSION_KEYWORDS = ("expr", "rule", "initialize", "name", "doc")


class _ByRegistration(type):
    def __instancecheck__(cls, instance: Any) -> bool:
        return isinstance(instance, Expression) and "_term_options" in vars(instance)


class Multilinear(Expression, metaclass=_ByRegistration):
    """A named Expression that also carries options for the products in it.

    It is scalar or indexed, and takes ``expr=`` or ``rule=`` as an Expression does. The options
    ``partitions``, ``breakpoints``, ``grouping`` and ``encoding`` mean what they mean in
    ``apply_to``, and win over the ones given there. Untransformed, it is just its expression.
    """

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        for name in kwargs:
            if name not in _TERM_OPTIONS + _EXPRESSION_KEYWORDS:
                raise PPRError(
                    f"Multilinear has no option '{name}'. Use {', '.join(_TERM_OPTIONS)}."
                )
        given = {name: kwargs.pop(name, None) for name in _TERM_OPTIONS}
        # Several of Pyomo's solver interfaces dispatch on exact types, and refuse a subclass.
        component = Expression(*args, **kwargs)
        component._term_options = {name: v for name, v in given.items() if v is not None}
        return component


def is_registered(node: Any) -> bool:
    """Return whether a named expression is a `Multilinear` or a member of one."""
    return hasattr(node, "parent_component") and isinstance(node.parent_component(), Multilinear)
