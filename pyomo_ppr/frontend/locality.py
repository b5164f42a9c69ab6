"""An order of a model's components in which those that share variables lie close together."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pyomo_ppr.maths.polynomial import variables_of
from pyomo_ppr.reading.problem import Problem


def by_locality(problem: Problem, components: list[Any]) -> list[Any]:
    """Return the components in the order of a breadth-first search through their variables.

    A conflict is mostly in one region of a flowsheet or a network. In the model's own order, which
    is often by kind of equation, every chunk would hold a piece of it.
    """
    model, count = problem.model, len(components)
    places = {id(component): k for k, component in enumerate(components)}
    edges = [
        (places[id(constraint)], count + v)
        for k, constraint in problem.sources.items()
        if id(constraint) in places
        for v in variables_of([model.rows[k].polynomial])
    ]
    edges += [(count + s, count + v) for s, own in model.auxiliaries.items() for v in own.parts]
    ends, size = np.array(edges, int).reshape(-1, 2).T, count + model.n
    graph = sparse.csr_matrix((np.ones(len(edges)), tuple(ends)), (size, size))
    return [components[k] for k in reverse_cuthill_mckee(graph).tolist() if k < count]
