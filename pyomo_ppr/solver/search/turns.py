"""How the work is shared between the tree and the MILP search."""

from __future__ import annotations

import bisect
import math

from pyomo_ppr import parameters


class Turns:
    """Judges the tree by its own progress, since a MILP solver's bound moves too unevenly."""

    def __init__(self) -> None:
        self._work: list[float] = []
        self._gaps: list[float] = []

    def record(self, work: float, gap: float) -> None:
        """Note the tree's gap, in tolerances, and all the work that it has had."""
        if work > 0:
            self._work.append(work)
            self._gaps.append(gap)

    @property
    def closing(self) -> bool:
        """Whether the tree will soon be done, if each doubling of its work gains as the last."""
        if not self._work or self._work[-1] < 2 * self._work[0]:
            return False
        half = bisect.bisect_right(self._work, self._work[-1] / 2) - 1
        before, now = self._gaps[half], self._gaps[-1]
        if not 1 <= now < parameters.CLOSING_GAP_SHARE * before < math.inf:
            return False
        doublings = math.log(now) / math.log(before / now)
        return doublings < math.log2(1 + parameters.CLOSING_WORK / self._work[-1])

    def tree_share(self, exact: bool, milp_work: float, ahead: bool) -> float:
        """Return the tree's work for each unit of the MILP's, given whose bound is better."""
        if not ahead or milp_work < parameters.MILP_HEAD_START:
            return parameters.TREE_SHARE_EXACT if exact else parameters.TREE_SHARE_GRIDDED
        if not exact:
            return parameters.LARGEST_TREE_SHARE
        # A MILP solver's bound stands still for a while, and then often jumps.
        share = parameters.TREE_SHARE_EXACT + (milp_work / parameters.MILP_PATIENCE) ** 3
        return min(share, parameters.LARGEST_TREE_SHARE)
