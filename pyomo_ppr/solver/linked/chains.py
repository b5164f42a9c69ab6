"""The narrow places of a model that is a chain, as periods are that pass on their stock."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from pyomo_ppr import parameters

Ties = Sequence[set[int]]


def chain_links(ties: Ties, ties_of: Mapping[int, Ties], hard: set[int]) -> list[int]:
    """Return the vertices that cross the narrowest cuts between two far ends of the graph."""
    if not ties_of:
        return []
    from_anywhere = _distances(next(iter(ties_of)), ties_of)
    from_start = _distances(next(reversed(from_anywhere)), ties_of)
    from_end = _distances(next(reversed(from_start)), ties_of)

    def place(tie: set[int]) -> float:
        return sum(from_start[v] - from_end[v] for v in tie) / len(tie)

    ordered = sorted((tie for tie in ties if len(tie) > 1 and min(tie) in from_end), key=place)
    vertices = np.array(list(from_end))
    last_of = {v: k for k, tie in enumerate(ordered) for v in tie}
    first_of = {v: k for k, tie in reversed(list(enumerate(ordered))) for v in tie}
    first, last = (np.array([own[v] for v in from_end]) for own in (first_of, last_of))
    # After each tie: how many vertices are still to be met again, and how many hard ones are done.
    count = len(ordered)
    widths = (np.bincount(first, minlength=count) - np.bincount(last, minlength=count)).cumsum()
    done = np.bincount(last, np.isin(vertices, list(hard)), count).cumsum()
    narrowest = int(widths[count // 4 : count - count // 4].min())
    if not 0 < narrowest <= parameters.WIDEST_CHAIN:
        return []
    spacing = max(parameters.HARD_VARIABLES_PER_LINK, done[-1] / parameters.MOST_CHAIN_LINKS)
    links, reached = set[int](), 0.0
    for k in np.flatnonzero(widths <= narrowest).tolist():
        if min(done[k] - reached, done[-1] - done[k]) >= spacing * narrowest:
            links.update(vertices[(first <= k) & (k < last)].tolist())
            reached = done[k]
    return sorted(links)


def _distances(source: int, ties_of: Mapping[int, Ties]) -> dict[int, int]:
    """Return the number of ties to each vertex that can be reached, the farthest last."""
    distances, reached, crossed = {source: 0}, [source], set()
    for v in reached:
        for tie in ties_of[v]:
            if id(tie) not in crossed:
                crossed.add(id(tie))
                new = [u for u in sorted(tie) if u not in distances]
                distances.update(dict.fromkeys(new, distances[v] + 1))
                reached += new
    return distances
