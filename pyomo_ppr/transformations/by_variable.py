"""The options that differ by variable: keyed by Vars, expressions or names, or by a function."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core import Block, Var
from pyomo.core.base.component import ComponentBase
from pyomo.core.expr import NumericValue
from pyomo.gdp import Disjunct

from pyomo_ppr.errors import PPRError
from pyomo_ppr.reading.scopes import lies_in
from pyomo_ppr.reading.walk import describe, is_larger, variables_in

_LONGEST_NAMED = 2_000  # nodes of an expression whose whole text is its name
_INDEX, _OPERATOR = re.compile(r"\[.*?\]"), re.compile(r"[-+*/(]")


def name_of(key: Any) -> str:
    """Return the text that stands for a Var or an expression as a key."""
    return describe(key) if is_larger(key, _LONGEST_NAMED) else str(key)


class _Unpickled:
    """Holds the user's function on a model, which must pickle even if a lambda does not."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function

    def __call__(self, var: Any) -> Any:
        return self.function(var)

    def __deepcopy__(self, memo: dict[int, Any]) -> _Unpickled:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _no_function, ()


def _no_function() -> None:
    return None


@dataclass(eq=False)
class ByVariable:
    """One option's settings. ``convert`` checks each of them.

    Attributes:
        keyed: The settings of Vars and expressions, and the function's answers so far.
        named: The settings by name. Once it is `for_model`, only those of expressions are left.
        travelled: The Vars that were given by name, whose setting may be from another instance.
    """

    convert: Callable[[Any], Any]
    keyed: ComponentMap = field(default_factory=ComponentMap)
    named: dict[str, Any] = field(default_factory=dict)
    function: Callable[[Any], Any] | None = None
    travelled: ComponentSet = field(default_factory=ComponentSet)

    @classmethod
    def read(cls, given: Any, convert: Callable[[Any], Any], wanted: str) -> ByVariable:
        """Read a function, a map or a list of pairs; an indexed Var stands for all its members."""
        if isinstance(given, ByVariable):
            return given
        is_pyomo = isinstance(given, ComponentBase | NumericValue)
        if callable(given) and not is_pyomo:
            return cls(convert, function=given)
        usage = f"give {wanted}, not {type(given).__name__} {str(given)[:60]}."
        if is_pyomo or isinstance(given, str) or not isinstance(given, Iterable):
            raise ValueError(usage)
        result = cls(convert)
        for pair in given.items() if isinstance(given, Mapping) else given:
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise ValueError(usage)
            result._add(*pair)
        return result

    def _add(self, key: Any, setting: Any) -> None:
        is_var, is_name = getattr(key, "ctype", None) is Var, isinstance(key, str)
        varies = isinstance(key, NumericValue) and key.is_potentially_variable()
        if not (is_var or is_name or varies):
            raise ValueError(f"the key '{key}' is not a Var. Use the variable or its name.")
        try:
            setting = self.convert(setting)
        except (TypeError, ValueError) as error:
            raise ValueError(f"for '{key if is_name else describe(key)}', {error}") from None
        if is_name:
            self.named[key] = setting
        else:
            self.keyed.update((member, setting) for member in _members(key))

    def for_model(self, model: Any, option: str) -> ByVariable:
        """Return the settings with each Var's name looked up. Refuse keys that the model lacks."""
        for var in (var for key in self.keyed for var in variables_in(key)):
            if not lies_in([var], {id(model)}):
                raise PPRError(
                    f"'{var.name}' in {option} is a variable of another model. Key the option by "
                    "the variables of the model that is being transformed, or by their names."
                )
        function = self.function
        if function is not None and not isinstance(function, _Unpickled):
            function = _Unpickled(function)
        own = ByVariable(self.convert, ComponentMap(), {}, function, ComponentSet(self.travelled))
        variables = _variables_by_name(model) if self.named else {}
        for name, setting in self.named.items():
            if (var := _find(name, variables, model)) is not None:
                own.keyed.update((member, setting) for member in _members(var))
                own.travelled.update(_members(var))
            elif _OPERATOR.search(_INDEX.sub("", name)):
                own.named[name] = setting
            else:
                raise PPRError(
                    f"'{name}' in {option} is the name of no variable of '{model.name}'. Use the "
                    "full name, as var.name gives it."
                )
        own.keyed.update(self.keyed)
        return own

    def moved(self, twin: Callable[[Any], Any]) -> ByVariable:
        """Return the settings for a copy of the model, given the twin of each key."""
        return replace(self, keyed=ComponentMap((twin(k), s) for k, s in self.keyed.items()))

    def of(self, var: Any, option: str) -> Any:
        """Return a variable's setting, or None if it has none."""
        if self.function is not None:
            try:
                answer = self.function(var)
                self.keyed[var] = None if answer is None else self.convert(answer)
            except Exception as error:  # the user's own function may raise anything
                raise PPRError(
                    f"The function in {option} fails for '{var.name}' ({error}). Correct it, or "
                    "have it return None to leave a variable out."
                ) from error
        return self.keyed.get(var)


def _members(key: Any) -> list[Any]:
    indexed = getattr(key, "ctype", None) is Var and key.is_indexed()
    return list(key.values()) if indexed else [key]


def _variables_by_name(model: Any) -> dict[str, Any]:
    found = {}
    for var in model.component_objects(Var, descend_into=(Block, Disjunct)):
        found[var.name] = var
        found.update((member.name, member) for member in var.values())
    return found


def _find(name: str, variables: Mapping[str, Any], model: Any) -> Any:
    """Return the Var with a name, which may be spelt in any way that Pyomo can look up."""
    if name in variables:
        return variables[name]
    try:
        found = model.find_component(name)
    except Exception:  # Pyomo's parser of names raises errors of several kinds
        return None
    return found if getattr(found, "ctype", None) is Var else None
