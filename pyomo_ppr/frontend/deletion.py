"""Shrink an infeasible set to a minimal one, by deleting ever smaller chunks of it."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

from pyomo_ppr.maths.clock import Clock, UnhurriedClock

Member = TypeVar("Member")

_FIRST_CHUNKS = 4  # with fewer than this many culprits, the first pass must delete something
_PATIENCE_GROWTH = 4.0  # for each new try at the members that are still undecided


class Verdict(enum.Enum):
    """What a trial showed. More time would not help one that is ``STUCK``."""

    FEASIBLE = enum.auto()
    INFEASIBLE = enum.auto()
    LATE = enum.auto()
    STUCK = enum.auto()


class DeletionFilter(Generic[Member]):
    """``kept`` is at all times a set that ``judge`` has proven infeasible.

    A member without which the set is feasible is needed in every infeasible subset too, so it is
    tried only once. With k culprits among n members there are about k·log(n) trials, and their
    sizes fall geometrically. The judge's last argument says whether a feasible point would be of
    any use, which it is only when one member is left out.
    """

    def __init__(
        self,
        members: Sequence[Member],
        judge: Callable[[list[Member], Clock, bool], Verdict],
        clock: Clock,
        backwards: bool = False,
    ) -> None:
        self._backwards = backwards
        self._members, self._judge, self._clock = members, judge, clock
        self._kept = dict.fromkeys(range(len(members)))
        self._verdicts: dict[int, Verdict] = {}

    @property
    def kept(self) -> list[Member]:
        return [self._members[k] for k in self._kept]

    @property
    def undecided(self) -> list[Member]:
        """The members that are kept, but have not been shown to be needed."""
        open_ = (k for k in self._kept if self._verdicts.get(k) is not Verdict.FEASIBLE)
        return [self._members[k] for k in open_]

    @property
    def minimal(self) -> bool:
        return not self.undecided

    def sweep(self, patience: float) -> None:
        """Try to delete each member not yet tried, with ``patience`` seconds for each trial."""
        for chunk in self._chunks():
            self._try_without(chunk, patience)

    def _chunks(self) -> Iterator[list[int]]:
        """Yield the members that have no verdict, in passes with ever smaller chunks."""
        size = math.inf
        while size > 1:
            suspects = [k for k in self._kept if k not in self._verdicts]
            if self._backwards:
                suspects.reverse()
            size = math.ceil(min(size / 2, len(suspects) / _FIRST_CHUNKS))
            for start in range(0, len(suspects), size or 1):
                if self._clock.left <= 0:
                    return
                yield suspects[start : start + size]

    def _without(self, chunk: list[int]) -> list[int]:
        gone = set(chunk)
        return [k for k in self._kept if k not in gone]

    def thin(self, proves: Callable[[list[Member], Clock], bool]) -> bool:
        """Delete what a quick but incomplete proof can do without, if it holds for all the members.

        That it fails shows nothing, so each member that is left still needs its trial.
        """
        if self._clock.left <= 0 or not proves(self.kept, self._clock):
            return False
        for chunk in self._chunks():
            rest = self._without(chunk)
            if proves([self._members[k] for k in rest], self._clock):
                self._kept = dict.fromkeys(rest)
        return True

    def extend(self, members: Sequence[Member]) -> None:
        """Add members that every trial so far has taken for granted."""
        first = len(self._members)
        self._members = [*self._members, *members]
        self._kept.update(dict.fromkeys(range(first, len(self._members))))

    def insist(self, patience: float) -> None:
        """Go back to the undecided members with ever more time, until none is left."""
        while self._clock.left > 0 and (suspects := self._suspects()):
            patience *= _PATIENCE_GROWTH
            for k in suspects:
                self._try_without([k], patience)

    def _suspects(self) -> list[int]:
        return [k for k in self._kept if self._verdicts.get(k, Verdict.LATE) is Verdict.LATE]

    def _try_without(self, chunk: list[int], patience: float) -> None:
        if self._clock.left <= 0:
            return
        rest = self._without(chunk)
        # A proof must not fail only because its steps get a share of a shorter time.
        members, clock = [self._members[k] for k in rest], UnhurriedClock(patience, self._clock)
        verdict = self._judge(members, clock, len(chunk) == 1)
        if verdict is Verdict.INFEASIBLE:
            self._kept = dict.fromkeys(rest)
        elif len(chunk) == 1:
            self._verdicts[chunk[0]] = verdict
