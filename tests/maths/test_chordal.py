"""A completion covers its graph, is chordal, and adds nothing to a graph that is."""

import itertools

import numpy as np
import pytest

from pyomo_ppr.maths.chordal import completion, edges_of, neighbours_of
from pyomo_ppr.maths.clock import Clock


def random_graph(seed):
    rng = np.random.default_rng(seed)
    return {pair for pair in itertools.combinations(range(11), 2) if rng.random() < 0.3}


def edges_in(cliques):
    return {edge for clique in cliques for edge in edges_of(clique)}


def is_chordal(edges):
    """Remove vertices whose neighbours are a clique, until none is left (Fulkerson and Gross)."""
    while edges:
        near = neighbours_of(edges)
        simplicial = [v for v in near if edges.issuperset(edges_of(tuple(near[v])))]
        if not simplicial:
            return False
        edges = {edge for edge in edges if simplicial[0] not in edge}
    return True


@pytest.mark.parametrize("seed", range(10))
def test_the_cliques_are_the_maximal_ones_of_a_chordal_cover(seed):
    cliques = completion(random_graph(seed), 20, Clock())
    filled = edges_in(cliques)
    assert filled >= random_graph(seed) and is_chordal(filled)
    assert not any(set(one) <= set(other) for one, other in itertools.permutations(cliques, 2))
    assert edges_in(completion(filled, 20, Clock())) == filled


@pytest.mark.parametrize("seed", range(10))
def test_a_limit_on_their_size_loses_no_edge(seed):
    cliques = completion(random_graph(seed), 3, Clock())
    assert max(map(len, cliques)) <= 3 and edges_in(cliques) >= random_graph(seed)
