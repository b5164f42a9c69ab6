"""Small models that need a tree, one for each kind of search, and their optima by other means.

``python -m tests.resumable FOLDER`` writes a checkpoint of each, as those in data/checkpoints were.
"""

import itertools
import math
import random
import sys
from pathlib import Path

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from tests.support import optimise

CAMEL = -1.031628453489877  # the least value of the six-hump camel function


def _camel(x, y):
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2


def _herd(count):
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(range(count), bounds=(-2, 2.5)) for _ in range(2))
    m.cost = pyo.Objective(expr=sum(_camel(m.x[k], m.y[k]) for k in range(count)))
    return m


def parts():
    return _herd(3), 3 * CAMEL


def spatial():
    """The row joins the two camels, and is slack at their optima."""
    m = _herd(2)
    m.join = pyo.Constraint(expr=m.x[0] + m.x[1] + m.y[0] + m.y[1] <= 3)
    return m, 2 * CAMEL


def selections():
    """Each Disjunct holds one of the two optima of the first camel, and the second is cheaper."""
    m, optimum = spatial()
    m.fee = pyo.Var(bounds=(0, 1))
    m.side = Disjunction(
        expr=[[m.y[0] >= 0, m.fee >= 0.03 + m.x[1] ** 4], [m.y[0] <= 0, m.fee >= 0.02]]
    )
    m.cost.expr += m.fee
    return m, optimum + 0.02


def _multilinear(size, degree, count, domain):
    rng = random.Random(1)
    subsets = rng.sample(list(itertools.combinations(range(size), degree)), count)
    terms = [(rng.uniform(-1, 1), subset) for subset in subsets]

    def value(x):
        return sum(c * math.prod(x[i] for i in subset) for c, subset in terms)

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), domain=domain, bounds=(0, 1))
    m.cost = pyo.Objective(expr=value(m.x))
    return m, value


def joint_hull():
    """The optimum is SCIP's."""
    m, _ = _multilinear(8, 3, 56, pyo.Reals)
    m.total = pyo.Constraint(expr=sum(m.x.values()) == 4.5)
    return m, -2.394758


def binaries():
    m, value = _multilinear(12, 2, 28, pyo.Binary)
    m.total = pyo.Constraint(expr=sum((k + 3) * x for k, x in m.x.items()) == 47)
    corners = itertools.product((0, 1), repeat=12)
    return m, min(value(x) for x in corners if sum((k + 3) * v for k, v in enumerate(x)) == 47)


MODELS = {build.__name__: build for build in (spatial, parts, selections, joint_hull, binaries)}
STORED = ("spatial", "selections")

if __name__ == "__main__":
    for name in STORED:
        optimise(MODELS[name]()[0], node_limit=16, checkpoint=Path(sys.argv[1]) / f"{name}.ppr")
