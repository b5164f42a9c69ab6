"""Disjoint sets of numbers."""

from __future__ import annotations

from collections.abc import Iterable


class UnionFind:
    """Each number starts in a set of its own."""

    def __init__(self) -> None:
        self._parent: dict[int, int] = {}

    def leader(self, v: int) -> int:
        """Return the member that stands for a number's set."""
        parent = self._parent
        while parent.setdefault(v, v) != v:
            parent[v] = parent[parent[v]]
            v = parent[v]
        return v

    def join(self, members: Iterable[int]) -> None:
        """Make one set of those of the members."""
        first = None
        for v in members:
            first = self.leader(v) if first is None else first
            self._parent[self.leader(v)] = first
