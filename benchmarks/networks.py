"""Minimise random neural networks, written in the forms that OMLT has, with and without a part.

python -m benchmarks.networks --inputs 3 --layers 16 16 --without rectifiers
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from benchmarks.runners import ABS_GAP, REL_GAP, solve_ppr

SMOOTH = {
    "sigmoid": lambda t: 1 / (1 + pyo.exp(-t)),
    "tanh": pyo.tanh,
    "softplus": lambda t: pyo.log(pyo.exp(t) + 1),
}
RECTIFIERS = ("big-m", "complementarity", "product")
FORMS = (*SMOOTH, *(f"reduced {name}" for name in SMOOTH), *RECTIFIERS)
REACH = 2.0  # of each input


def draw(inputs: int, layers: Sequence[int], seed: int) -> list[tuple[Any, Any]]:
    """Return the weights and the biases of each layer, the one output last."""
    rng, sizes = np.random.default_rng(seed), [inputs, *layers, 1]
    shapes = zip(sizes[1:], sizes, strict=False)
    return [(rng.normal(0, 2 / n**0.5, (k, n)), rng.normal(0, 1, k)) for k, n in shapes]


def build(form: str, network: list[tuple[Any, Any]]) -> Any:
    """Return a model of the least output. Only the first layer's inputs have bounds, as in OMLT."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(network[0][0].shape[1]), bounds=(-REACH, REACH))
    m.z, m.q, m.rows = pyo.VarList(), pyo.VarList(domain=pyo.Binary), pyo.ConstraintList()
    values, lower, upper = list(m.x.values()), np.full(len(m.x), -REACH), np.full(len(m.x), REACH)
    for number, (weights, biases) in enumerate(network, start=1):
        rows = zip(weights.tolist(), biases.tolist(), strict=True)
        sums = [sum(w * z for w, z in zip(own, values, strict=True)) + b for own, b in rows]
        if number == len(network):
            m.output = pyo.Objective(expr=sums[0])
            break
        middle, spread = weights @ (lower + upper) / 2 + biases, abs(weights) @ (upper - lower) / 2
        ends = (middle - spread).tolist(), (middle + spread).tolist()
        values = [_neuron(m, form, *own) for own in zip(sums, *ends, strict=True)]
        lower, upper = np.maximum(ends, 0)
    return m


def _neuron(m: Any, form: str, total: Any, lower: float, upper: float) -> Any:
    if form.startswith("reduced"):
        return SMOOTH[form.split()[1]](total)
    t, z, add = m.z.add(), m.z.add(), m.rows.add
    add(t == total)
    if form in SMOOTH:
        add(z == SMOOTH[form](t))
        return z
    add(z >= 0)
    if form == "complementarity":
        slack = m.z.add()
        slack.setlb(0)
        add(slack == z - t)
        add(z * slack <= 0)
        return z
    add(z >= t)
    if form == "product":
        add(z * (z - t) == 0)
    else:
        on = m.q.add()
        add(z <= upper * on)
        add(z <= t - lower * (1 - on))
    return z


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inputs", type=int, default=3)
    parser.add_argument("--layers", type=int, nargs="+", default=[16, 16])
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS)
    parser.add_argument("--without", nargs="+", default=[])
    parser.add_argument("--time-limit", type=float, default=15)
    arguments = parser.parse_args()
    network = draw(arguments.inputs, arguments.layers, 0)
    options = {"time_limit": arguments.time_limit, "rel_gap": REL_GAP, "abs_gap": ABS_GAP}
    for form in arguments.forms:
        m, start = build(form, network), time.process_time()
        results = solve_ppr(m, arguments.without, **options)
        seconds, nodes = time.process_time() - start, results.extra_info.nodes
        found = f"value {results.incumbent_objective}, bound {results.objective_bound}"
        print(f"{form:17} {seconds:6.2f} s {nodes:6} nodes, {found}")


if __name__ == "__main__":
    main()
