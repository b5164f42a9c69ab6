"""A chordal completion of a graph, by eliminating the vertex that adds the fewest edges."""

from __future__ import annotations

import heapq
import itertools
from collections import defaultdict
from collections.abc import Iterable

from pyomo_ppr.maths.clock import Clock

Edge = tuple[int, int]
Clique = tuple[int, ...]


def neighbours_of(edges: Iterable[Edge]) -> dict[int, set[int]]:
    neighbours: dict[int, set[int]] = defaultdict(set)
    for first, second in edges:
        neighbours[first].add(second)
        neighbours[second].add(first)
    return dict(neighbours)


def completion(edges: Iterable[Edge], largest: int, clock: Clock) -> list[Clique]:
    """Return the maximal cliques of a completion. A graph that is chordal gets no new edge.

    A clique's first vertex is joined to its others by given edges, or by those of earlier cliques.
    Where a clique would have more than ``largest`` vertices, the edges are returned as they are.
    """
    neighbours = neighbours_of(edges)

    def rank(v: int) -> tuple[int, int, int]:
        near = neighbours[v]
        missing = sum(len(near - neighbours[u]) - 1 for u in near)
        return missing, len(near), v

    ranks = {v: rank(v) for v, near in neighbours.items() if len(near) < largest}
    waiting = sorted(ranks.values())
    cliques: list[Clique] = []
    holding: dict[int, list[set[int]]] = defaultdict(list)
    while waiting:
        clock.check()
        entry = heapq.heappop(waiting)
        v = entry[-1]
        if ranks.get(v) != entry:
            continue
        del ranks[v]
        near = neighbours.pop(v)
        if not any(near <= earlier for earlier in holding[v]):
            cliques.append((v, *sorted(near)))
            for u in near:
                holding[u].append(near)
        for u in near:
            neighbours[u] |= near
            neighbours[u] -= {u, v}
        for u in near:
            ranks.pop(u, None)
            if len(neighbours[u]) < largest:
                ranks[u] = rank(u)
                heapq.heappush(waiting, ranks[u])
    left = ((v, u) for v, near in neighbours.items() for u in sorted(near) if v < u)
    return cliques + [(v, u) for v, u in left if not any(u in earlier for earlier in holding[v])]


def edges_of(clique: Clique) -> list[Edge]:
    """Return a clique's edges, each with its smaller vertex first."""
    return list(itertools.combinations(sorted(clique), 2))
