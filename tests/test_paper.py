"""The paper's values. Those of Table 1 were recomputed from its rows to eight digits."""

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks import literal
from examples import cell_search, instances
from tests.support import BACKENDS, finish, optimise, recover, relax, solve, transformation

NLP = instances.paper_nlp()
OPTIMUM = NLP["optimum"]
PARTITIONS = (2, 4, 6, 8, 10, 12)
PPR = (4.04737339, 3.36859182)
LEFT = (5.40125854, 4.09246390, 3.97366943, 3.74458781, 3.68803004, 3.60166891)
RIGHT = (4.81034588, 4.08897509, 3.81204106, 3.66554395, 3.57489512, 3.53169614)
LEFT_GAPS = (2.33, 36.74, 2.33, 0.15, 0.00, 2.33), (86.25, 0.15, 4.22, 0.15, 1.12, 0.15)
RIGHT_GAPS = (2.33, 5.73, 1.11, 0.15, 0.00, 1.11), (2.33, 2.33, 1.11, 0.17, 0.00, 0.05)


def nlp():
    return instances.build_model(NLP)


def gap(value):
    return pytest.approx(100 * (OPTIMUM - value) / value, abs=0.0051)


@pytest.mark.parametrize("k", [0, 1])
@pytest.mark.parametrize("backend", BACKENDS)
def test_ppr_bounds_and_recovered_values(backend, k):
    m = nlp()
    bound = relax(m, backend=backend, partitions=PARTITIONS[k])
    assert bound == pytest.approx(1e10 * PPR[k], rel=1e-6)
    assert gap(recover(m, backend)) == (2.33, 0.15)[k]


@pytest.mark.parametrize("k", range(6))
@pytest.mark.parametrize(
    ("grouping", "bounds", "gaps"),
    [("left", LEFT, LEFT_GAPS), (((0, (1, 2)), 3), LEFT, LEFT_GAPS), ("right", RIGHT, RIGHT_GAPS)],
)
def test_recursive_bounds_and_recovered_values(grouping, bounds, gaps, k):
    m, backend = nlp(), "gurobi_direct"
    bound = relax(m, "recursive", backend=backend, partitions=PARTITIONS[k], grouping=grouping)
    assert bound == pytest.approx(1e10 * bounds[k], rel=1e-6)
    assert gap(recover(m, backend)) == gaps[0][k]
    on_grid = recover(m, backend, edges="grid")
    assert gap(on_grid) == gaps[1][k]
    if k < 2:
        assert recover(m, backend, edges="grid", auxiliary_partitions=True) >= on_grid * (1 - 1e-7)


@pytest.mark.parametrize(
    ("grouping", "partitions", "published", "digit"),
    [("left", 2, 0.17, 0.01), ("right", 2, 0.01, 0.01)],
)
def test_auxiliaries_on_the_products_of_the_grids(grouping, partitions, published, digit):
    m = nlp()
    transformation("recursive").apply_to(m, partitions=partitions, grouping=grouping)
    value = recover(m, edges="grid", auxiliary_partitions="products")
    assert 100 * (OPTIMUM - value) / value == pytest.approx(published, abs=0.51 * digit)


@pytest.mark.parametrize("k", range(6))
def test_the_best_product_of_breakpoints_gives_the_published_gap(k):
    def gap_at(x1, x4):
        return 100 * (OPTIMUM / (4e6 * x1 * x4 + 2e5 * x4 + 1e5).max() - 1)

    def pinned(lower, upper):  # by an auxiliary with x2 and x3, which are both 2000
        own, others = (np.linspace(*ends, PARTITIONS[k] + 1) for ends in ((lower, upper), (0.5, 1)))
        points = np.outer(own, np.outer(others, others)).ravel()
        return points[points >= lower]

    budget = 52140  # what the other variables leave to 100 x1 + 833 x4
    x1, x4 = pinned(100, 500), pinned(10, 100)
    left, right = (0.17, 5e-3, 0.03, 5e-3, 5e-4, 6e-5), (0.01, 2e-4, 4e-3, 2e-5, 4e-5, 2e-5)
    assert gap_at(x1, (budget - 100 * x1) / 833) == pytest.approx(left[k], rel=0.3)
    assert gap_at((budget - 833 * x4) / 100, x4) == pytest.approx(right[k], rel=0.35)


@pytest.mark.parametrize("k", [0, 1])
@pytest.mark.parametrize(
    ("encoding", "native"),
    [("incremental", "bigm"), ("log", "bigm"), ("disjunction", "bigm"), ("disjunction", "hull")],
)
def test_every_encoding_gives_the_same_bound(encoding, native, k):
    bound = relax(nlp(), "ppr", native, partitions=PARTITIONS[k], encoding=encoding)
    assert bound == pytest.approx(1e10 * PPR[k], rel=1e-6)


@pytest.mark.parametrize("k", [0, 1])
def test_the_solvers_own_sos2_gives_the_same_bound(k):
    m = nlp()
    transformation("ppr").apply_to(m, partitions=PARTITIONS[k], encoding="sos2")
    results = pyo.SolverFactory("gurobi_direct").solve(m, options={"MIPGap": 1e-8})
    assert results.problem.upper_bound == pytest.approx(1e10 * PPR[k], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "native"), [("hull", "bigm"), ("disjunction", "bigm"), ("disjunction", "hull")]
)
def test_cell_formulations_give_the_same_bound(name, native):
    assert relax(nlp(), name, native) == pytest.approx(1e10 * PPR[0], rel=1e-6)


@pytest.mark.parametrize(("partitions", "expected"), [(2, 2.33), (4, 0.15)])
def test_whole_grid_recovery_needs_no_relaxation(partitions, expected):
    assert gap(recover(nlp(), edges="grid", partitions=partitions)) == expected


@pytest.mark.parametrize("seed", range(4))
def test_the_papers_own_rows_agree_with_ours(seed):
    instance = instances.shift_bounds(instances.dense(4, 3, 1, seed))
    m = instances.build_model(instance)
    assert relax(m, partitions=2) == pytest.approx(solve(literal.ppr(instance, 2)), abs=1e-6)
    transformation("edge_recovery").apply_to(m, edges="grid")
    assert solve(finish(m)) == pytest.approx(solve(literal.binary_per_edge(instance, 2)), abs=1e-6)


@pytest.mark.parametrize("name", ["ppr", "recursive"])
@pytest.mark.parametrize("seed", range(4))
def test_the_search_over_cells_finds_the_milps_optimum(name, seed):
    instance = instances.dense(5, 3, seed % 3, seed, density=0.7, equations=seed == 1)
    instance = instances.shift_bounds(instance) if seed % 2 else instance
    partitions = 2 + seed // 2
    bound = relax(instances.build_model(instance), name, partitions=partitions)
    found = cell_search.search(instance, partitions, name == "recursive", 60)
    assert (found.bound, found.finished) == (pytest.approx(bound, abs=1e-6), True)
    cut_short = cell_search.search(instance, partitions, name == "recursive", 0)
    assert not cut_short.finished and cut_short.bound <= bound + 1e-6


def test_global_optimum():
    results = optimise(nlp())
    assert results.incumbent_objective == pytest.approx(OPTIMUM, rel=1e-6)
    assert OPTIMUM * (1 - 1e-9) <= results.objective_bound <= OPTIMUM * (1 + 1.001e-4)
