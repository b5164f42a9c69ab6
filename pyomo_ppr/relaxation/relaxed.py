"""What is kept of a solved relaxation, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import NO_ROWS, Rows
from pyomo_ppr.model.box import Box


@dataclass
class Relaxed:
    """A relaxation solved on a box. After a numerical failure, there is no ``point``."""

    bound: float
    box: Box
    point: Array | None = None
    scores: Array | None = None  # how much of the point's error each variable causes
    warm: Any = None  # arrays from which a like box is solved sooner
    corners: list[Array] = field(default_factory=list)  # other points that are worth a try
    final: bool = True  # whether solving again on the same box would add nothing


class Warm(NamedTuple):
    """A basis of the outer LP, and its cuts, with how many solves each has been slack for.

    A node's has the root's as its ``base``, and holds only what differs: its own cuts, and for
    each changed status, four times its place plus the status.
    """

    basis: Array | None
    cuts: Rows
    ages: Array
    base: Warm | None = None

    @property
    def nbytes(self) -> int:
        """The memory of its own numbers."""
        statuses = 0 if self.basis is None else self.basis.nbytes
        return statuses + 24 * len(self.ages) + 12 * len(self.cuts.values)

    def with_cuts(self, cuts: Rows) -> Warm:
        """Return it with more cuts, which must hold on the box that it is used for."""
        ages = np.append(self.ages, np.zeros(cuts.size, np.intc))
        return self._replace(cuts=Rows.stack([self.cuts, cuts]), ages=ages)


COLD = Warm(None, NO_ROWS, np.zeros(0, np.intc))
