"""Groups of variables whose terms share one hull."""

from __future__ import annotations

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pyomo_ppr.maths.polynomial import Monomial, degrees
from pyomo_ppr.maths.union_find import UnionFind


class Group(NamedTuple):
    """The Bernstein degree of each variable, in order, and the terms that the group supplies."""

    degrees: dict[int, int]
    terms: list[Monomial]


def highest_degrees(terms: Iterable[Monomial]) -> dict[int, int]:
    """Return each variable's highest exponent, in the order of the variables."""
    highest: dict[int, int] = {}
    for term in terms:
        for v, d in degrees(term).items():
            if d > highest.get(v, 0):
                highest[v] = d
    return dict(sorted(highest.items()))


def point_count(degrees_of: Iterable[int]) -> int:
    """Return the number of control points of a box."""
    return math.prod(d + 1 for d in degrees_of)


def components(terms: Sequence[Monomial]) -> list[list[Monomial]]:
    """Split the terms into sets that share no variable."""
    sets = UnionFind()
    for term in terms:
        sets.join(term)
    parts = defaultdict(list)
    for term in terms:
        parts[sets.leader(term[0])].append(term)
    return list(parts.values())


def tree_decomposition(terms: Sequence[Monomial], most_points: int) -> list[Group] | None:
    """Return the bags of a minimum-degree elimination, or None if one has too many points.

    Hulls on these bags that agree where they overlap give the hull of all the terms at once.
    """
    highest = highest_degrees(terms)
    neighbours: dict[int, set[int]] = {v: set() for v in highest}
    for term in terms:
        for v in term:
            neighbours[v].update(term)
    queue = [(len(near), v) for v, near in neighbours.items()]
    heapq.heapify(queue)
    bags: list[set[int]] = []
    holding: dict[int, list[set[int]]] = defaultdict(list)
    while queue:
        count, v = heapq.heappop(queue)
        if v not in neighbours or count != len(neighbours[v]):
            continue
        bag = neighbours.pop(v)
        if point_count(highest[u] for u in bag) > most_points:
            return None
        if not any(bag <= earlier for earlier in holding[v]):
            bags.append(bag)
            for u in bag:
                holding[u].append(bag)
        for u in bag - {v}:
            neighbours[u] |= bag
            neighbours[u].discard(v)
            heapq.heappush(queue, (len(neighbours[u]), u))
    return _assign(terms, bags[::-1])


def overlapping_cover(terms: Sequence[Monomial], most_points: int) -> list[Group]:
    """Return groups that hold every term, each grown greedily up to ``most_points``."""
    highest = highest_degrees(terms)
    supports = sorted({frozenset(term): None for term in terms}, key=len, reverse=True)
    waiting: dict[int, dict[frozenset[int], None]] = defaultdict(dict)
    for support in supports:
        for v in support:
            waiting[v][support] = None
    bags = []
    for seed in supports:
        if seed not in waiting[min(seed)]:
            continue
        bag = set(seed)
        while True:
            gains: Counter[int] = Counter()
            for support in {s: None for v in sorted(bag) for s in waiting[v]}:
                missing = support - bag
                if len(missing) == 1:
                    gains[min(missing)] += 1
                elif not missing:
                    for v in support:
                        del waiting[v][support]
            room = most_points / point_count(highest[v] for v in bag)
            fitting = [v for v, _ in gains.most_common() if highest[v] + 1 <= room]
            if not fitting:
                break
            bag.add(fitting[0])
        bags.append(bag)
    return _assign(terms, bags)


def overlaps(groups: Sequence[Group]) -> list[tuple[int, int, dict[int, int]]]:
    """Return enough (earlier group, later group, shared degrees) to make every pair agree."""
    holders: dict[int, list[int]] = defaultdict(list)
    links = []
    for later, group in enumerate(groups):
        shared: dict[int, dict[int, int]] = defaultdict(dict)
        for v, degree in group.degrees.items():
            for earlier in holders[v][-12:]:  # a hub variable would make this quadratic
                shared[earlier][v] = min(degree, groups[earlier].degrees[v])
            holders[v].append(later)
        kept: list[dict[int, int]] = []
        for earlier, common in sorted(shared.items(), key=lambda item: -sum(item[1].values())):
            if not any(all(k.get(v, 0) >= d for v, d in common.items()) for k in kept):
                kept.append(common)
                links.append((earlier, later, common))
    return links


def vertex_cover(terms: Sequence[Monomial], free: Iterable[int] = ()) -> list[int]:
    """Return few variables that, fixed along with the ``free`` ones, make every term linear."""
    fixed = set(free)
    cover = {
        v: None for term in terms for v, d in degrees(term).items() if d > 1 and v not in fixed
    }
    open_terms = [rest for term in terms if len(rest := set(term) - fixed - set(cover)) > 1]
    holders = defaultdict(list)
    for rest in open_terms:
        for v in rest:
            holders[v].append(rest)
    queue = [(-len(held), v) for v, held in holders.items()]
    heapq.heapify(queue)
    while queue:
        stated, v = heapq.heappop(queue)
        count = sum(len(rest) > 1 for rest in holders[v])
        if count == -stated:
            cover[v] = None
            for rest in holders[v]:
                rest.discard(v)
        elif count:
            heapq.heappush(queue, (-count, v))
    return list(cover)


def _assign(terms: Sequence[Monomial], bags: list[set[int]]) -> list[Group]:
    holders = defaultdict(list)
    for number, bag in enumerate(bags):
        for v in bag:
            holders[v].append(number)
    owned: list[list[Monomial]] = [[] for _ in bags]
    for term in terms:
        rarest = min((holders[v] for v in term), key=len)
        owned[next(k for k in rarest if bags[k].issuperset(term))].append(term)
    return [
        Group({**dict.fromkeys(sorted(bag), 1), **highest_degrees(own)}, own)
        for bag, own in zip(bags, owned, strict=True)
    ]
