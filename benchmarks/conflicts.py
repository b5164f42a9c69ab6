"""Check `explain` on random infeasible models, and time it on a conflict planted among many rows.

    python -m benchmarks.conflicts random --count 200
    python -m benchmarks.conflicts planted

A conflict is checked by SCIP, on each selection of its Disjuncts. A member is shown to be needed
by a point of the rest, at which Pyomo evaluates every row.
"""

import argparse
import collections
import itertools
import logging
import random
import time

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunction

import pyomo_ppr

TERMS = [
    *(lambda x, y: x, lambda x, y: x, lambda x, y: x * y, lambda x, y: x**2),
    *(lambda x, y: pyo.exp(x / 2), lambda x, y: pyo.log(x + 0.5), lambda x, y: x**0.6),
    *(lambda x, y: pyo.sqrt(x + y), lambda x, y: x / (y + 1)),
]
QUIET = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}


def random_model(seed):
    """Each row holds at a point of its own, so it takes several of them to conflict."""
    rng = random.Random(seed)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(rng.randint(3, 5)), bounds=lambda m, j: (0, rng.randint(2, 5)))

    def row():
        pairs = (rng.sample(list(m.x.values()), 2) for _ in range(2))
        body = sum(rng.choice([-2, -1, 1, 3]) * rng.choice(TERMS)(*pair) for pair in pairs)
        for x in m.x.values():
            x.value = rng.uniform(*x.bounds)
        return body <= pyo.value(body) if rng.random() < 0.5 else body >= pyo.value(body)

    m.c = pyo.Constraint(range(rng.randint(3, 6)), rule=lambda m, k: row())
    m.d = Disjunction(range(2), rule=lambda m, k: [[row(), row()], [row(), row()]])
    first, second = (rng.choice(d.disjuncts).indicator_var for d in m.d.values())
    m.tie = pyo.LogicalConstraint(expr=first.implies(second))
    return m


def restricted(seed, names, bounds):
    """Return the model with only some of its components and bounds."""
    m = random_model(seed)
    for component in [*m.c.values(), *m.d.values(), m.tie]:
        if component.name not in names:
            component.deactivate()
    for x in m.x.values():
        x.bounds = bounds.get((x.name, "lower")), bounds.get((x.name, "upper"))
        x.value = None
    return m


def selections(m):
    """Yield the rows that must hold, for each choice of Disjuncts that the logic allows."""
    active = [d for d in m.d.values() if d.active]
    for chosen in itertools.product(*(d.disjuncts for d in active)):
        for disjunction in active:
            for disjunct in disjunction.disjuncts:
                disjunct.indicator_var.value = disjunct in chosen
        if not m.tie.active or len(active) < 2 or pyo.value(m.tie.expr):
            inner = [c for disjunct in chosen for c in disjunct.constraint.values()]
            yield [*(c for c in m.c.values() if c.active), *inner]


def verdict(m, solver):
    """Return True for a checked point, False if the solver rules out all, and else None."""
    answer = False
    for rows in selections(m):
        flat = pyo.ConcreteModel()
        flat.x = pyo.Reference(m.x)
        flat.c = pyo.Constraint(range(len(rows)), rule=lambda _, k, rows=rows: rows[k].expr)
        flat.obj = pyo.Objective(expr=0)
        results = SolverFactory(solver).solve(flat, time_limit=2, **QUIET)
        if results.solution_loader.get_number_of_solutions():
            results.solution_loader.load_vars()
            if all(holds(row) for row in rows):
                return True
        if results.termination_condition.name != "provenInfeasible":
            answer = None
    return answer


def holds(row):
    try:
        return bool(row.slack() >= -1e-6)
    except (ValueError, TypeError, ArithmeticError):
        return False


def check_random(count):
    tally, seconds = collections.Counter(), []
    for seed in itertools.count():
        if len(seconds) == count:
            break
        began = time.process_time()
        conflict = pyomo_ppr.explain(random_model(seed), time_limit=5)
        if conflict.feasible:
            continue
        seconds.append(time.process_time() - began)
        names = {component.name for component in conflict.constraints}
        bounds = {(b.variable.name, b.side): b.value for b in conflict.bounds}
        found = verdict(restricted(seed, names, bounds), "scip_direct")
        outcomes = [
            {False: "infeasible by SCIP", None: "SCIP undecided", True: "WRONG: feasible"}[found],
            "minimal" if conflict.minimal else "not minimal",
        ]
        doubtful = {
            (u.variable.name, u.side) if isinstance(u, tuple) else u.name
            for u in conflict.undecided
        }
        outcomes += [f"undecided {'bound' if isinstance(u, tuple) else 'row'}" for u in doubtful]
        for member in {*names, *bounds} - doubtful:
            rest = names - {member}, {key: v for key, v in bounds.items() if key != member}
            needed = any(verdict(restricted(seed, *rest), s) for s in ("ppr", "scip_direct"))
            outcomes.append("member needed" if needed else "UNCONFIRMED member")
        tally.update(outcomes)
        tally["with a Disjunction"] += any(name.startswith("d") for name in names)
        if set(outcomes) - {"infeasible by SCIP", "minimal", "member needed"}:
            print(f"model {len(seconds)}, seed {seed}: {sorted(set(outcomes))}", flush=True)
    print(dict(tally))
    print(f"CPU seconds: median {sorted(seconds)[count // 2]:.2f}, longest {max(seconds):.2f}")


PLANTS = {
    "linear": lambda x, y, z: [x - y >= 0.01, y - z >= 0.01, z - x >= 0.01],
    "product": lambda x, y, z: [x + y <= z, z <= 4, x * y >= 4.4],
    "function": lambda x, y, z: [pyo.exp(x) <= y, y <= z + 0.5, z <= x],
}


def planted_model(kind, seed, size=1000):
    """All rows but three hold at one point, with room to spare."""
    rng = random.Random(seed)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size // 2), bounds=(0, 10))
    point = {j: rng.uniform(1, 3) for j in m.x}
    rows = []
    for _ in range(size - 3):
        a, b, c = rng.sample(list(m.x), 3)
        weight, curved = rng.uniform(-2, 2), rng.random() < 0.3
        body, level = (v[a] * (v[b] if curved else 1) + weight * v[c] for v in (m.x, point))
        room = rng.uniform(4, 8)
        rows.append(body <= level + room if rng.random() < 0.5 else body >= level - room)
    rows += PLANTS[kind](*rng.sample(list(m.x.values()), 3))
    rng.shuffle(rows)
    m.c = pyo.Constraint(range(size), rule=lambda m, k: rows[k])
    m.obj = pyo.Objective(expr=sum(m.x.values()))
    return m


def time_planted():
    SolverFactory("ppr").solve(planted_model("product", 0, 20), **QUIET)  # pays for the imports
    for kind, seed in itertools.product(PLANTS, range(3)):
        m, began = planted_model(kind, seed), time.process_time()
        results = SolverFactory("ppr").solve(m, **QUIET)
        solved = time.process_time()
        conflict = pyomo_ppr.explain(m)
        ratio = (time.process_time() - solved) / (solved - began)
        print(
            f"{kind:9} {seed}: {results.termination_condition.name} in {solved - began:.2f} s; "
            f"explain takes {ratio:.1f} times that, for {len(conflict.constraints)} rows and "
            f"{len(conflict.bounds)} bounds, {'' if conflict.minimal else 'not '}minimal",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["random", "planted"])
    parser.add_argument("--count", type=int, default=200)
    arguments = parser.parse_args()
    logging.getLogger("pyomo").setLevel(logging.CRITICAL)
    if arguments.part == "random":
        check_random(arguments.count)
    else:
        time_planted()
