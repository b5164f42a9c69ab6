"""Find the few variables without which a model falls into many parts."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.maths import polynomial
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.union_find import UnionFind
from pyomo_ppr.model.excerpts import Excerpts
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver.linked.chains import chain_links

SHARED = 0  # the part of all that has only links, or is only an LP
NO_LINK = -1
_LONG_TIE = 30  # the members of a longer one would all seem to be hubs, and be slow to count


class Links(NamedTuple):
    """For each variable, the ``link`` that it is and the ``part`` that it lies in.

    Variables that an equation makes equal are one link. An auxiliary of links alone is `SHARED`.
    """

    link: Array
    part: Array

    @property
    def size(self) -> int:
        """The number of links."""
        return int(self.link.max()) + 1


def find_links(model: Model, clock: Clock) -> Links | None:
    """Return bounded variables that leave several hard parts, none of them most of the model."""
    graph = _Graph(model, clock)
    if len(graph.hard) < parameters.FEWEST_LINKED_PARTS:
        return None
    usable = np.isfinite(model.box.widths)
    priorities = np.zeros(model.n) if model.priorities is None else model.priorities
    shared = [v for v, ties in graph.ties_of.items() if len(ties) > 1 and usable[v]]
    for degree in (graph.count_neighbours, graph.count_ties):
        ranked = sorted((-priorities[v], -degree(v), v) for v in shared)
        if hubs := graph.best_prefix([v for _, _, v in ranked[: parameters.MOST_LINKS]]):
            break
    chosen = graph.without_idle(hubs or chain_links(graph.ties, graph.ties_of, graph.hard))
    groups = graph.groups(chosen)
    leaders = Counter(groups.leader(v) for v in graph.hard.difference(chosen))
    if not chosen or not usable[chosen].all() or not _pays(list(leaders.values()), len(chosen)):
        return None
    numbers = {leader: k for k, leader in enumerate(sorted(leaders), start=SHARED + 1)}
    links = {v: k for k, v in enumerate(sorted(chosen))}
    link = [links.get(graph.same.leader(v), NO_LINK) for v in range(model.n)]
    inner = (next((u for u in own if u not in links), None) for own in graph.bases)
    part = [SHARED if u is None else numbers.get(groups.leader(u), SHARED) for u in inner]
    return Links(np.array(link), np.array(part))


def _pays(sizes: list[int], links: int) -> bool:
    """Judge parts with so many hard variables. One with a single one is relaxed well as it is."""
    large, total = [size for size in sizes if size > 1], sum(sizes)
    return (
        len(large) >= parameters.FEWEST_LINKED_PARTS
        and sum(large) >= parameters.HARD_VARIABLES_PER_LINK * links
        and max(large) <= parameters.LARGEST_LINKED_PART * total
    )


class _Graph:
    """Its vertices are the variables that are no auxiliaries, and each *tie* joins some of them.

    Attributes:
        bases: The vertices on which each variable depends.
        hard: The vertices of the integers and of the nonlinear terms.
    """

    def __init__(self, model: Model, clock: Clock) -> None:
        self.same, excerpts = UnionFind(), Excerpts(model)
        free = model.box.widths > 0
        for p, lower, upper in model.rows:
            if lower == upper == 0 and len(p) == 2 and sum(p.values()) == 0:
                ends = [m[0] for m in p if len(m) == 1 and not model.is_auxiliary[m[0]]]
                self.same.join(ends)
        self.bases = [{self.same.leader(v)} for v in range(model.n)]
        for v in model.copies.all_indicators.tolist():
            self.bases[v] = {self.same.leader(u) for u in excerpts.closure([v]).tolist()}
        for v in model.auxiliaries:
            self.bases[v] = set().union(*(self.bases[u] for u in excerpts.needs(v)))
        clock.check()
        listed = [polynomial.variables_of([row.polynomial]) for row in model.rows]
        listed += [list(monomial) for monomial in model.objective if len(monomial) > 1]
        listed += [[v] for v in range(model.n) if len(self.bases[v]) > 1]
        self.ties = [set().union(*(self.bases[v] for v in own)) for own in listed]
        self.ties_of: dict[int, list[set[int]]] = defaultdict(list)
        for tie in self.ties:
            for v in tie if len(tie) > 1 else ():
                self.ties_of[v].append(tie)
        hard = np.union1d(model.factors, np.flatnonzero(model.integer)).astype(int)
        self.hard: set[int] = set().union(*(self.bases[v] for v in hard[free[hard]].tolist()))
        clock.check()

    def count_ties(self, v: int) -> int:
        return len(self.ties_of[v])

    def count_neighbours(self, v: int) -> int:
        return len(set().union(*(tie for tie in self.ties_of[v] if len(tie) <= _LONG_TIE)))

    def groups(self, links: list[int]) -> UnionFind:
        """Return the connected groups of the vertices other than the links."""
        groups, loose = UnionFind(), set(links)
        for tie in self.ties:
            groups.join(tie - loose)
        return groups

    def _touched(self, v: int, groups: UnionFind, loose: set[int]) -> set[int]:
        others = itertools.chain.from_iterable(self.ties_of[v])
        return {groups.leader(u) for u in others if u not in loose and u != v}

    def best_prefix(self, candidates: list[int]) -> list[int]:
        """Return the first few that pay, such that their count times the largest part is least."""
        groups, loose = self.groups(candidates), set(candidates)
        sizes = Counter(groups.leader(v) for v in self.hard - loose)
        largest, costs = max(sizes.values(), default=0), []
        for count in range(len(candidates), 0, -1):
            if _pays(list(sizes.values()), count):
                costs.append(((count + 1) * largest, count))
            v = candidates[count - 1]
            loose.remove(v)
            touched = self._touched(v, groups, loose)
            size = (v in self.hard) + sum(sizes.pop(leader, 0) for leader in touched)
            groups.join([v, *touched])
            sizes[groups.leader(v)], largest = size, max(largest, size)
        return candidates[: min(costs)[1]] if costs else []

    def without_idle(self, links: list[int]) -> list[int]:
        """Return the links but for those that touch only one part, and belong in it."""
        groups, loose = self.groups(links), set(links)
        for v in reversed(links):
            touched = self._touched(v, groups, loose)
            if len(touched) == 1:
                groups.join([v, *touched])
                loose.remove(v)
        return [v for v in links if v in loose]
