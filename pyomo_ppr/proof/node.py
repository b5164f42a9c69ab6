"""A box of the proof's tree, and what is known of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo_ppr.maths.polynomial import Array


class Split(NamedTuple):
    """The cases are column <= below and column >= above. The relaxation's point had ``level``."""

    column: int
    below: float
    above: float
    level: float = 0.0

    def case(self, side: int, n: int) -> tuple[int, float]:
        """Return the cap of a `Box` that a case lowers, and its value."""
        return (n + self.column, -self.above) if side else (self.column, self.below)


class Certificate(NamedTuple):
    """A bound on the objective. Most are never needed, so ``step`` makes the text late."""

    bound: float = -math.inf
    step: Callable[[], str] | None = None


@dataclass(slots=True, eq=False)
class Node:
    """``caps`` is the node's box, until it is taken up. ``refuted`` says that it holds no point."""

    bound: float = -math.inf
    caps: Array | None = None
    parent: Node | None = None
    side: int = 0
    depth: int = 0
    steps: str = ""
    certificate: Certificate = Certificate()
    split: Split | None = None
    children: list[Node] = field(default_factory=list)
    refuted: bool = False

    def note(self, certificate: Certificate) -> None:
        if certificate.bound > self.bound:
            self.bound, self.certificate = certificate.bound, certificate
