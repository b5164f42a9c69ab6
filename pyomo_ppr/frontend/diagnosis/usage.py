"""The way from the solver's columns back to the user's constraints and variables."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import Any

from pyomo_ppr.maths.polynomial import Monomial, Polynomial, degrees
from pyomo_ppr.reading.problem import Problem

_LONG_NUMBER = re.compile(r"(?<![\w\[,.])\d+\.\d{7,}(e[-+]\d+)?")  # but none that is an index


class Usage:
    """Knows in which of the user's components each monomial stands, however deep inside."""

    def __init__(self, problem: Problem) -> None:
        self._problem, model = problem, problem.model
        self._components: dict[Monomial, list[Any]] = defaultdict(list)
        self._outer: dict[Monomial, list[int]] = defaultdict(list)  # the auxiliaries around it
        for k, constraint in problem.sources.items():
            self._note(model.rows[k].polynomial, self._components, constraint)
        if problem.objective is not None:
            self._note(model.objective, self._components, problem.objective.component)
        for symbol, auxiliary in model.auxiliaries.items():
            for p in auxiliary.polynomials:
                self._note(p, self._outer, symbol)

    @staticmethod
    def _note(p: Polynomial, table: dict[Monomial, list[Any]], user: Any) -> None:
        for monomial in {key for own in p for key in (own, *((v,) for v in own))}:
            table[monomial].append(user)

    def components(self, monomial: Monomial) -> list[Any]:
        """Return the Constraints and the Objective that hold a monomial."""
        found: dict[int, Any] = {}
        seen = set(pending := [monomial])
        while pending:
            inner = pending.pop()
            found.update({id(own): own for own in self._components.get(inner, ())})
            new = [(symbol,) for symbol in self._outer.get(inner, ()) if (symbol,) not in seen]
            seen.update(new)
            pending += new
        return list(found.values())

    def leaves(self, monomial: Monomial) -> list[int]:
        """Return the variables, other than auxiliaries, that a monomial is made of."""
        auxiliaries = self._problem.model.auxiliaries
        seen = set(pending := list(monomial))
        while pending:
            auxiliary = auxiliaries.get(pending.pop())
            new = [v for v in auxiliary.parts if v not in seen] if auxiliary else []
            seen.update(new)
            pending += new
        return sorted(seen.difference(auxiliaries))

    def text(self, monomial: Monomial) -> str:
        """Return a monomial in the user's names."""
        factors, auxiliaries = [], self._problem.model.auxiliaries
        for v, power in degrees(monomial).items():
            name = self._problem.name(v)
            if v in auxiliaries:
                name = _LONG_NUMBER.sub(lambda number: f"{float(number[0]):.4g}", name)
            compound = v in auxiliaries and any(sign in name for sign in " */")
            name = f"({name})" if compound and len(monomial) > 1 else name
            factors.append(name if power == 1 else f"{name}**{power}")
        return "*".join(factors)
