"""Our relaxation at one partition beside McCormick's, written by hand, on bilinear models.

python -m benchmarks.mccormick FOLDER... [--time-limit 10]
"""

from __future__ import annotations

import argparse
import logging
import math
import statistics
import sys
import time
from typing import Any, NamedTuple

import pyomo.environ as pyo

import pyomo_ppr  # noqa: F401
from examples import backend, instances
from pyomo_ppr.analysis.milp import size_of

_ACCURACY = 1e-5  # of the two bounds, which must be equal


def products_of(instance: instances.Instance) -> list[tuple[int, int]]:
    """Return the products of a model if all are of two bounded variables, or else none."""
    rows = [instance["objective"], *(row["terms"] for row in instance["constraints"])]
    terms = [factors for row in rows for _, factors in row]
    if not all(isinstance(factor, int) for factors in terms for factor in factors):
        return []
    products = sorted({tuple(sorted(factors)) for factors in terms if len(factors) > 1})
    factors = [instance["variables"][v] for product in products for v in product]
    bounded = all(None not in (factor["lb"], factor["ub"]) for factor in factors)
    bilinear = all(len(product) == len(set(product)) == 2 for product in products)
    return products if bounded and bilinear and "disjunctions" not in instance else []


def by_hand(instance: instances.Instance) -> Any:
    """Return the model with a variable and four rows for each product."""
    products, variables = products_of(instance), instance["variables"]
    place = {product: len(variables) + k for k, product in enumerate(products)}

    def linear(terms: instances.Terms) -> instances.Terms:
        return [[c, f if len(f) < 2 else [place[tuple(sorted(f))]]] for c, f in terms]

    free = [{"name": f"w{k}", "lb": None, "ub": None, "type": "continuous"} for k in place.values()]
    rows = [{**row, "terms": linear(row["terms"])} for row in instance["constraints"]]
    own = {"variables": variables + free, "objective": linear(instance["objective"])}
    m = instances.build_model({**instance, **own, "constraints": rows})
    m.envelopes = pyo.ConstraintList()
    for (i, j), k in place.items():
        x, y, w = m.x[i], m.x[j], m.x[k]
        m.envelopes.add(w >= x.lb * y + y.lb * x - x.lb * y.lb)
        m.envelopes.add(w >= x.ub * y + y.ub * x - x.ub * y.ub)
        m.envelopes.add(w <= x.lb * y + y.ub * x - x.lb * y.ub)
        m.envelopes.add(w <= x.ub * y + y.lb * x - x.ub * y.lb)
    return m


class Measured(NamedTuple):
    columns: int
    seconds: float
    bound: float | None  # None unless the MILP was solved


def measure(m: Any, limit: float) -> Measured:
    columns, start = size_of(m).columns, time.process_time()
    solved = backend.solve_with("highs", m, limit)
    return Measured(columns, time.process_time() - start, solved.bound if solved.finished else None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--time-limit", type=float, default=10.0, help="seconds for each solve")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    read = [instance for folder in args.folders for instance in instances.read_folder(folder)]
    relaxation = pyo.TransformationFactory("gdp.multilinear_ppr")
    sizes, times, differing = [], [], []
    for instance in filter(products_of, read):
        hand = measure(by_hand(instance), args.time_limit)
        relaxation.apply_to(m := instances.build_model(instance), partitions=1)
        ours = measure(m, args.time_limit)
        sizes.append(ours.columns / hand.columns)
        line = f"{instance['name']:28} {ours.columns:5} columns for {hand.columns:5}"
        if ours.bound is not None and hand.bound is not None:
            times.append(ours.seconds / hand.seconds)
            line += f", {ours.seconds:5.2f} s for {hand.seconds:5.2f}"
            same = math.isclose(ours.bound, hand.bound, rel_tol=_ACCURACY, abs_tol=_ACCURACY)
            differing += [instance["name"]] * (not same)
        elif ours.bound is not None or hand.bound is not None:
            line += f", only {'ours' if hand.bound is None else 'that by hand'} was solved"
        print(line, flush=True)
    print(f"Columns on {len(sizes)} models: at most {max(sizes):.3f} times those by hand.")
    mean = statistics.geometric_mean(times)
    print(f"CPU time on the {len(times)} that both solve: {mean:.2f} times, in the geometric mean.")
    print(f"Bounds that differ: {', '.join(differing) or 'none'}")
    sys.exit(bool(differing))


if __name__ == "__main__":
    main()
