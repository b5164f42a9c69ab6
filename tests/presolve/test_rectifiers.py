"""Networks in each of OMLT's forms, and products that only look like a ReLU."""

import numpy as np
import pytest

from benchmarks import networks
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.presolve.rectifiers import find_rectifiers
from tests.structures import read
from tests.support import is_optimal, least, optimise

ACTIVATIONS = {
    "sigmoid": lambda t: 1 / (1 + np.exp(-t)),
    "tanh": np.tanh,
    "softplus": lambda t: np.logaddexp(0, t),
}


def least_on_a_grid(form, network):
    activation = ACTIVATIONS.get(form.split()[-1], lambda t: np.maximum(t, 0))
    axis = np.linspace(-networks.REACH, networks.REACH, 401)
    values = np.reshape(np.meshgrid(axis, axis), (2, -1))
    for weights, biases in network[:-1]:
        values = activation(weights @ values + biases[:, None])
    return (network[-1][0] @ values).min() + network[-1][1][0]


@pytest.mark.parametrize("form", networks.FORMS)
def test_the_least_output_is_that_of_a_fine_grid(form):
    network = networks.draw(2, [4, 4], 1)
    results, sampled = optimise(networks.build(form, network)), least_on_a_grid(form, network)
    assert is_optimal(results)
    assert sampled - 0.02 < results.objective_bound <= sampled


@pytest.mark.parametrize("form", ["complementarity", "product"])
def test_a_network_is_bounded_at_the_root(form):
    network = networks.draw(2, [6, 6], 0)
    m = networks.build(form, network)
    results = optimise(m, without=["heuristics", "tightening"], node_limit=1)
    assert -20 < results.objective_bound <= least_on_a_grid(form, network)


def neuron(product, z=(0, None), s=(0, None), tie=lambda m: m.s == m.z - m.t):
    return least(lambda m: 0.5 * m.t - m.z + m.t**2, tie, product, z=z, s=s, t=(-1, 1))


def test_a_small_product_leaves_the_room_that_it_allows():
    """At t = 0 both factors are 0.01."""
    m = neuron(lambda m: m.z * m.s <= 1e-4)
    m.c.add(m.t == 0)
    assert find_rectifiers(read(m), Clock()) is not None
    assert -0.0101 < optimise(m).objective_bound <= -0.01


@pytest.mark.parametrize(
    "m",
    [
        neuron(lambda m: m.z * m.s <= 0, z=(-1, None)),
        neuron(lambda m: m.z * m.s <= 0, s=(-1, None)),
        neuron(lambda m: m.z * m.s >= 0),
        neuron(lambda m: m.z * m.s <= 1),
        neuron(lambda m: m.z * m.s <= 0, tie=lambda m: m.s == m.t - m.z),
        neuron(lambda m: m.z * m.s <= 0, tie=lambda m: m.s <= m.z - m.t),
        neuron(lambda m: m.z * (m.z - m.t) <= 0, tie=lambda m: m.z >= m.t - 0.5),
        neuron(lambda m: m.z * (m.z - m.t) <= 0, tie=lambda m: m.z <= m.t),
    ],
)
def test_what_is_no_rectifier_stays(m):
    assert find_rectifiers(read(m), Clock()) is None
