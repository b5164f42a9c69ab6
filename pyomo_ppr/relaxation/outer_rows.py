# cython: wraparound=False
"""The outer LP's rows and columns, kept in step with a `Domain` at the cost of what changes."""

from typing import Any

import numpy as np

from pyomo_ppr.backends.program import Program, RowBuffer
from pyomo_ppr.bounds.domain import Domain
from pyomo_ppr.maths.floats import ints, new_ints
from pyomo_ppr.maths.rows import Rows, starts_of
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.homogeniser import Homogeniser
from pyomo_ppr.relaxation.relaxed import COLD, Warm
from pyomo_ppr.relaxation.slack import DataSlack

BASIC = 1
MODEL, INHERITED = -1, -2  # the origins of a row that are no handler's number
IN_HULL, LEFT_OUT = 1, 2  # the kinds of local columns


class OuterRows:
    """The ``program`` has the model's rows, the handlers', the root's cuts, and then a node's.

    ``own`` is the model's rows and their numbers. ``kinds`` is as for `DisjunctionRows`.

    Attributes:
        fixed: The number of rows that are no cuts.
        shared: The number of rows that all nodes have, the root's cuts included.
    """

    def __init__(
        self, model: Model, domain: Domain, handlers: list[Any], own: Any, kinds: Any
    ) -> None:
        self._domain, self._handlers, self.kinds = domain, handlers, kinds
        owners = np.concatenate([model.column_owner, *(handler.owners for handler in handlers)])
        self.program = Program(np.append(model.cost, np.zeros(len(owners) - model.width)))
        np.asarray(self.program.upper)[:] = 1.0
        self.homogeniser, self._buffer = Homogeniser(owners), RowBuffer()
        local = np.flatnonzero(np.asarray(kinds) == IN_HULL)
        self._owned = ints(local[np.argsort(owners[local], kind="stable")])
        self._owned_start = ints(starts_of(owners[local], model.width))
        self._append(own[0], MODEL)
        self._slack = DataSlack(model, own[1], self.program, domain)
        for origin, handler in enumerate(handlers):
            self._append(handler.constant, origin)
        self._add_envelopes(model.width)
        self.fixed = self.shared = self.program.rows.count
        self._base, self._base_status = COLD, ints([])
        self._current: Warm | None = None
        self._differences = new_ints(0)

    def _append(self, rows: Rows, origin: int) -> None:
        self._buffer.clear()
        self._buffer.extend(rows)
        self.program.extend(self.homogeniser.apply(self._buffer), origin)

    def _add_envelopes(self, width: int) -> None:
        first_unit = np.cumsum([0, *[handler.units for handler in self._handlers]])
        count = int(first_unit[len(self._handlers)])
        self._first_unit = ints(first_unit)
        self._handler_of = ints(np.arange(len(self._handlers)).repeat(np.diff(first_unit)))
        self._first_row, self._due, self._is_due = new_ints(count), new_ints(count), new_ints(count)
        pairs = [np.zeros((2, 0), int)]
        for k, handler in enumerate(self._handlers):
            pairs.append(handler.watching + np.array([[first_unit[k]], [0]]))
        units, columns = np.hstack(pairs)
        self._watchers = ints(units[np.argsort(columns, kind="stable")])
        self._watch_start = ints(starts_of(columns, width))
        for unit in range(count):
            self._first_row[unit] = self.program.rows.count
            self.program.extend(self._envelope(unit), self._handler_of[unit])
        for j in range(width):
            self._set_column(j)
            self._slack.touch(j)
        self._domain.forget()

    def _envelope(self, unit: int) -> RowBuffer:
        handler = self._handlers[self._handler_of[unit]]
        self._buffer.clear()
        handler.envelope(unit - self._first_unit[self._handler_of[unit]], self._buffer)
        return self.homogeniser.apply(self._buffer)

    def _set_column(self, j: int) -> None:
        """A local column stands for its value times its indicator."""
        domain = self._domain
        lower, upper = domain.lower(j), domain.upper(j)
        if self.kinds[j] == LEFT_OUT or domain.is_off(domain.owner[j]):
            lower = upper = 0.0
        elif self.kinds[j] == IN_HULL and domain.lower(domain.owner[j]) < 0.5:
            lower, upper = min(lower, 0.0), max(upper, 0.0)
        self.program.lower[j], self.program.upper[j] = lower, upper

    def synchronise(self) -> None:
        """Rewrite what depends on the bounds that have changed since the last call."""
        domain, due = self._domain, 0
        for k in range(domain.touches):
            j = domain.touched[k]
            self._set_column(j)
            self._slack.touch(j)
            for e in range(self._owned_start[j], self._owned_start[j + 1]):
                self._set_column(self._owned[e])
            for e in range(self._watch_start[j], self._watch_start[j + 1]):
                if not self._is_due[self._watchers[e]]:
                    self._is_due[self._watchers[e]], self._due[due] = 1, self._watchers[e]
                    due += 1
        domain.forget()
        self._slack.refresh()
        for k in range(due):
            unit = self._due[k]
            self._is_due[unit] = 0
            rows = self._envelope(unit)
            for row in range(rows.count):
                self.program.overwrite(self._first_row[unit] + row, rows, row)

    def restore(self, warm: Any) -> None:
        """Load the cuts and the basis of a `Warm`, unless they are still here."""
        if warm is self._current:
            self._current = None
            return
        program, base, self._current = self.program, warm.base or warm, None
        if base is not self._base:
            self._load_cuts(base, self.fixed)
            self._base, self.shared = base, program.rows.count
            self._base_status = ints([] if base.basis is None else base.basis)
        self._load_cuts(COLD if warm is base else warm, self.shared)
        if base.basis is None:
            program.set_basis(ints(np.zeros(program.n)))
            return
        program.set_basis(self._base_status)
        if warm is not base:
            self._apply(warm.basis)

    def _load_cuts(self, warm: Any, first: int) -> None:
        self.program.remove(first, -1)
        if len(warm.ages):
            self._buffer.clear()
            self._buffer.extend(warm.cuts)
            self.program.extend(self._buffer, INHERITED)
            np.asarray(self.program.age)[first : first + len(warm.ages)] = warm.ages

    def _apply(self, differences: Any) -> None:
        for k in range(len(differences)):
            self.program.set_status(differences[k] // 4, differences[k] % 4)

    def snapshot(self, whole: bool, oldest: int) -> Any:
        """Return a `Warm`, without the cuts that were slack for more than ``oldest`` solves."""
        program = self.program
        whole = whole or self._base.basis is None
        first = self.fixed if whole else self.shared
        for i in range(first, program.rows.count):
            program.age[i] = program.age[i] + 1 if program.status[program.n + i] == BASIC else 0
        program.remove(first, oldest)
        cuts, ages = COLD.cuts, COLD.ages
        if program.rows.count > first:
            cuts = program.rows.block(first)
            ages = np.asarray(program.age)[first : program.rows.count].copy()
        if whole:
            self._base_status, self.shared = program.basis(), program.rows.count
            self._current = self._base = Warm(np.array(self._base_status, np.int8), cuts, ages)
        else:
            self._current = Warm(self._changed_statuses(), cuts, ages, self._base)
        return self._current

    def _changed_statuses(self) -> Any:
        program, known, count = self.program, len(self._base_status), 0
        if len(self._differences) < len(program.status):
            self._differences = new_ints(len(program.status))
        for place in range(program.n + program.rows.count):
            if program.status[place] != (self._base_status[place] if place < known else BASIC):
                self._differences[count] = 4 * place + program.status[place]
                count += 1
        return np.asarray(self._differences)[:count].copy()
