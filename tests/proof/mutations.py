"""Change proofs and their models at random. No false bound may be accepted, and nothing may crash.

    python -m tests.proof.mutations FIRST_SEED COUNT

A changed model gets its own digest in the header, and most changes also drop the point, so that
only the rules stand between the proof and a false theorem. What is false is told by a grid.
"""

import argparse
import copy
import functools
import gzip
import logging
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from pyomo_ppr import PPRError
from pyomo_ppr.proof.checker.statement import Statement
from tests.proof.support import check, load, save
from tests.support import optimise

# Each gives an objective and some groups of rows "<= 0", of which one in each must hold. They are
# functions of two real variables, a whole one, numbers near 1, and a library of functions.
TEMPLATES = [
    lambda x, y, k, p, f: (-p[0] * x * y + k, [[x + p[1] * y - 3 - k / 2]]),
    lambda x, y, k, p, f: (x**3 - 3 * p[0] * x + y * k, [[p[1] - x * y - k]]),
    lambda x, y, k, p, f: (f.exp(x) - 3 * p[0] * f.log(y + x) + k, [[y - p[1] * k - 1.5]]),
    lambda x, y, k, p, f: (f.sin(3 * x) + p[0] * f.cos(2 * y) + k / 4, [[x - y - k + p[1] / 2]]),
    lambda x, y, k, p, f: (x / y + p[0] * y**0.6 - k / 3, [[k * k + p[1] - 2 * x]]),
    lambda x, y, k, p, f: (x * x + p[0] * y + k, [[2 * p[1] - x, 2.5 - y - k], [1 - x * y]]),
    lambda x, y, k, p, f: (x * x + x * y + y * y - 3 * p[0] * x - k, [[2 * k + y - 4.5 * p[1]]]),
    lambda x, y, k, p, f: (x * f.log(x) + abs(y - 2) - p[0] * k, [[k + x - y - p[1] / 2]]),
]
DATA = [
    1.0,
    1.0,
    0.25,
    3.0,
    0.25,
    3.0,
    3.0,
]  # two numbers, the bounds of x and y, and k's upper one
_NUMBERS = 0, 1, -1, 2, 0.5, 1e-320, 1e308, -1e308, 10**400, float("inf"), float("nan")
_JUNK = None, True, "row", "leaf", [], {}, [[]], "product", [1, "row", 0]


def build(template, data):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=tuple(data[2:4])), pyo.Var(bounds=tuple(data[4:6]))
    m.k = pyo.Var(within=pyo.Integers, bounds=(0, round(data[6])))
    objective, groups = TEMPLATES[template](m.x, m.y, m.k, data, pyo)
    m.objective = pyo.Objective(expr=objective)
    m.rows = pyo.ConstraintList()
    for number, group in enumerate(groups):
        if len(group) == 1:
            m.rows.add(group[0] <= 0)
        else:
            m.add_component(f"either{number}", Disjunction(expr=[[row <= 0] for row in group]))
    return m


@functools.lru_cache(64)
def best_on_a_grid(template, data):
    """Return the value of a feasible point that is nearly optimal, by zooming in on each k."""
    library, best = SimpleNamespace(exp=np.exp, log=np.log, sin=np.sin, cos=np.cos), np.inf
    for k in range(round(data[6]) + 1):
        ends = box = np.reshape(data[2:6], (2, 2))
        for _ in range(3):
            x, y = np.meshgrid(*(np.linspace(*own, 41) for own in box))
            objective, groups = TEMPLATES[template](x, y, k, data, library)
            feasible = np.all([np.min(group, axis=0) <= -1e-12 for group in groups], axis=0)
            values = np.where(feasible, objective, np.inf).ravel()
            best, middle = (
                min(best, values.min()),
                np.array([x, y]).reshape(2, -1)[:, values.argmin()],
            )
            box = (middle[:, None] + np.diff(box) * [-0.05, 0.05]).clip(ends[:, :1], ends[:, 1:])
    return best + 1e-12


@functools.cache
def original(template):
    with tempfile.TemporaryDirectory() as folder:
        optimise(build(template, DATA), proof=Path(folder, "proof"))
        return load(Path(folder, "proof"))


def _places(tree):
    """Yield each list or dict within a nest of them, with each of its keys."""
    for key in list(tree) if isinstance(tree, dict) else range(len(tree)):
        yield tree, key
        if isinstance(tree[key], list):
            yield from _places(tree[key])


def _change_an_entry(rng, tree):
    holder, key = rng.choice(list(_places(tree)))
    old, kind = holder[key], rng.random()
    if isinstance(old, float) and kind < 0.7:
        holder[key] = old * rng.choice([-1, 0, 1 + 1e-9, 1.001, 0.999, 1.1, 0.9, 2, 10])
    elif isinstance(old, int) and kind < 0.7:
        holder[key] = rng.choice([old + 1, old - 1, -old, rng.randrange(12)])
    elif kind < 0.8:
        del holder[key]
    else:
        holder[key] = copy.deepcopy(rng.choice(_NUMBERS + _JUNK))


def _change_the_steps(rng, steps):
    place, other, kind = rng.randrange(len(steps)), rng.randrange(len(steps)), rng.random()
    if kind < 0.6:
        steps[place] = copy.deepcopy(steps[place])
        _change_an_entry(rng, steps[place])
    elif kind < 0.7:
        steps[place : place + rng.randint(1, 3)] = []
    elif kind < 0.8:
        steps.insert(place, steps[other])
    elif kind < 0.9:
        steps[place], steps[other] = steps[other], steps[place]
    else:
        steps[place:] = [["leaf"]] * rng.randrange(4)


def mutate(seed, path):
    """Return how the check of one mutation ended. A false bound raises AssertionError."""
    rng = random.Random(seed)
    template, data = seed % len(TEMPLATES), list(DATA)
    header, steps = copy.deepcopy(original(template)[0]), list(original(template)[1])
    kind = rng.choice(["model", "model", "claim", "claim", "steps", "header", "bytes"])
    if kind == "model":
        data[rng.randrange(len(data))] *= 1 + rng.choice([-1, 1]) * rng.choice([1e-3, 0.02, 0.3])
    m, best = build(template, data), best_on_a_grid(template, tuple(data))
    if kind == "model":
        header |= {"model": Statement(m).digest(), "point": None}
    if kind == "claim":
        false = float(best + rng.choice([1e-9, 1e-4, 1e-2, 1]))
        header |= {"point": None, "bound": false, "cutoff": rng.choice([false, false, None])}
    if kind == "header":
        _change_an_entry(rng, header)
    for _ in range(rng.randint(kind == "steps", 3) if kind in ("model", "claim", "steps") else 0):
        _change_the_steps(rng, steps) if steps else None
    save(path, header, steps)
    if kind == "bytes":
        packed = rng.random() < 0.3
        text = bytearray(path.read_bytes() if packed else gzip.decompress(path.read_bytes()))
        place = rng.randrange(len(text))
        text[place : place + rng.choice([1, 1, len(text)])] = rng.choice(
            b"0159-.,[]e\n\xff"
        ).to_bytes(1, "big")
        path.write_bytes(text if packed else gzip.compress(text, 1))
    try:
        bound = check(path, m).bound
    except PPRError:
        return kind, "refused"
    assert bound <= best, f"the bound {bound} is accepted, but a point has {best}"
    return kind, "accepted, and true"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    args, counts = parser.parse_args(), Counter()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(args.first, args.first + args.count):
            try:
                counts[mutate(seed, Path(folder, "proof"))] += 1
            except Exception as error:
                counts["any", "FAULT"] += 1
                print("FAULT", seed, repr(error)[:300], flush=True)
    for (kind, ending), count in sorted(counts.items()):
        print(f"{count:6d}  {kind}: {ending}")
    sys.exit(bool(counts["any", "FAULT"]))


if __name__ == "__main__":
    main()
