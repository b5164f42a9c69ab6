# cython: wraparound=False
"""Conflict analysis: trace an empty domain back to a few bounds that cannot hold together.

It follows the reasons of the domain's changes, as in Achterberg, *Conflict analysis in mixed
integer programming* (2007). Such a set of bounds is a *nogood*, and prunes other nodes.
"""

import cython
import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.backends.program import RowBuffer
from pyomo_ppr.bounds.fbbt import Fbbt
from pyomo_ppr.maths.floats import grown, ints, new_ints
from pyomo_ppr.maths.rows import starts_of
from pyomo_ppr.model.model import Model

if not cython.compiled:
    from pyomo_ppr.maths.floats import step_work

BY_CONFLICT = -3  # the reason of a change that a nogood makes
LONGEST_NOGOOD, KEPT_NOGOODS = parameters.LONGEST_NOGOOD, parameters.KEPT_NOGOODS


class Conflicts:
    """Nogoods hold for the points of the domain's settled box, up to the cutoff of their time.

    Attributes:
        nogoods: In each row, some column ``c`` must have ``caps[c] > value``. A row's ``lower``
            counts the times that it has had an effect.
        effects: How often any has.
    """

    def __init__(self, model: Model, fbbt: Fbbt) -> None:
        own, self._domain, self._clock = fbbt.constraints, fbbt.domain, fbbt.clock
        caps = np.arange(2 * model.width).repeat(np.diff(own.watch_start))
        self._watched = ints(caps[np.argsort(own.watchers, kind="stable")])
        self._watched_start = ints(starts_of(own.watchers, len(own.owner)))
        self._owner, self._marked = ints(own.owner), new_ints(0)
        whole = np.zeros(model.width, bool)
        whole[: model.n] = model.integer & (model.owner < 0)
        self._whole = ints(np.append(whole, whole))
        self.nogoods, self._spare = RowBuffer(), RowBuffer()
        self.effects = self._steps = 0

    def analyse(self) -> None:
        """Learn why propagation has just emptied the domain."""
        domain, nogoods = self._domain, self.nogoods
        if domain.culprit < 0:
            return
        if len(self._marked) < domain.depth:
            self._marked = grown(self._marked, 2 * domain.depth)
        self._mark_causes(domain.culprit, domain.refused, domain.depth)
        self._mark_selection(self._owner[domain.culprit])
        if domain.refused >= 0:
            self._mark_selection(domain.owner[domain.refused % domain.width])
        for k in range(domain.depth - 1, -1, -1):
            if self._marked[k]:
                self._marked[k] = 0
                if domain.reasons[k] >= 0:
                    self._mark_causes(domain.reasons[k], domain.changed[k], k)
                else:
                    nogoods.add(domain.changed[k], self._value_of(k))
        if nogoods.entries - nogoods.start[nogoods.count] > LONGEST_NOGOOD:
            nogoods.abandon()
        else:
            nogoods.close(0.0, 0.0)
        if nogoods.count > KEPT_NOGOODS:
            self._drop_idle()
        self._steps += domain.depth

    def _mark_causes(self, constraint: int, cap: int, before: int) -> None:
        """Mark the changes on which a constraint drew when it set a cap, which may be -1."""
        for e in range(self._watched_start[constraint], self._watched_start[constraint + 1]):
            self._mark(self._watched[e], before)
        if cap >= 0:
            # The domain compares a new bound with the opposite one.
            self._mark((cap + self._domain.width) % (2 * self._domain.width), before)

    def _mark_selection(self, indicator: int) -> None:
        if indicator >= 0:
            self._mark(self._domain.width + indicator, self._domain.depth)

    def _mark(self, cap: int, before: int) -> None:
        k = self._domain.latest[cap]
        while k >= before:
            k = self._domain.previous[k]
        if k >= 0:
            self._marked[k] = 1
        self._steps += 2

    def _value_of(self, change: int) -> float:
        """Return the value that a change gave its cap, which later ones may have replaced."""
        domain = self._domain
        k, value = domain.latest[domain.changed[change]], domain.caps[domain.changed[change]]
        while k > change:
            k, value = domain.previous[k], domain.old[k]
        return value

    def _drop_idle(self) -> None:
        """Keep the newest quarter, and those that have had an effect of late."""
        old, kept = self.nogoods, self._spare
        kept.clear()
        for i in range(old.count):
            useful = old.lower[i] >= 1 and 2 * kept.count < KEPT_NOGOODS
            if useful or 4 * i > 3 * old.count:
                for e in range(old.start[i], old.start[i + 1]):
                    kept.add(old.column[e], old.value[e])
                kept.close(old.lower[i] / 2, 0.0)
        self.nogoods, self._spare = kept, old

    def propagate(self) -> None:
        """Rule out the domain, or the last open bound of a nogood if that is an integer's."""
        domain, nogoods, width = self._domain, self.nogoods, self._domain.width
        for i in range(nogoods.count):
            open_, last = 0, -1
            for e in range(nogoods.start[i], nogoods.start[i + 1]):
                if domain.caps[nogoods.column[e]] > nogoods.value[e]:
                    open_, last = open_ + 1, e
                    if open_ > 1:
                        break
            if open_ > 1:
                continue
            depth = domain.depth
            if open_ == 0:
                domain.rule_out(-1, BY_CONFLICT, -1)
            elif self._whole[nogoods.column[last]]:
                opposite = (nogoods.column[last] + width) % (2 * width)
                domain.cap(opposite, -nogoods.value[last] - 1, BY_CONFLICT)
            if domain.empty or domain.depth > depth:
                nogoods.lower[i] += 1
                self.effects += 1
            if domain.empty:
                break
        self._clock.charge(step_work() * (self._steps + 3 * nogoods.count))
        self._steps = 0
