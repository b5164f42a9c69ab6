"""The second search: each of its methods is needed, and a solver at fault gets no false proof."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.runners import prove
from examples import instances
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.floats import COMPILED
from pyomo_ppr.maths.polynomial import Row
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.proof import writer
from pyomo_ppr.solver import solution_pool
from tests import planted, rounds
from tests.proof.support import check, load, save
from tests.support import least, optimise

needs_our_simplex = pytest.mark.skipif(not COMPILED, reason="only the compiled core has it")


def written(m, cutoff, path):
    """Return the nodes and the text of a checked proof that meets its cutoff."""
    result = writer.write(path, m, cutoff, None, 1e-6, Clock(budget=1e7))
    assert check(path, m).bound == result.bound == cutoff
    return result.nodes, str(load(path)[1])


def test_a_dense_model_is_bounded_by_its_corners(tmp_path):
    instance = instances.dense(8, 3, 0, 0)
    corners = itertools.product((0, 1), repeat=8)
    optimum = min(instances.evaluate(instance["objective"], x) for x in corners)
    nodes, text = written(instances.build_model(instance), optimum - 1e-9, tmp_path / "proof")
    assert nodes == 1 and "corners" in text


def test_a_long_band_is_bounded_by_a_sliding_table(tmp_path):
    instance = instances.chain(40, 3)
    results = optimise(m := instances.build_model(instance))
    assert written(m, results.objective_bound - 1e-6, tmp_path / "proof")[0] == 1


@pytest.mark.parametrize("equations", [False, True])
def test_a_dense_model_with_rows_is_proven(equations):
    m = instances.build_model(instances.dense(7, 3, 2, 1, equations=equations))
    assert prove(m, optimise).results.extra_info.proof_note == ""


@needs_our_simplex
def test_a_convex_form_needs_no_split(tmp_path):
    root = np.random.default_rng(0).normal(size=(6, 6))
    matrix = root @ root.T + np.eye(6)
    pairs = list(itertools.product(range(6), repeat=2))
    m = least(
        lambda m: sum(matrix[i, j] * m.x[i] * m.x[j] for i, j in pairs) - 2 * sum(m.x.values()),
        x=pyo.Var(range(6), bounds=(-9, 9)),
    )
    nodes, text = written(m, -np.linalg.inv(matrix).sum() - 1e-4, tmp_path / "proof")
    assert nodes == 1 and "expansion" in text


@needs_our_simplex
def test_a_cut_settles_what_splits_would_take_long_over(tmp_path):
    m = least(
        lambda m: m.slack - sum(m.x.values()),
        lambda m: 2 * sum(m.x.values()) <= 21 + m.slack / 9,
        x=pyo.Var(range(21), within=pyo.Binary),
        slack=(0, 9),
    )
    nodes, text = written(m, -10.01, tmp_path / "proof")
    assert nodes == 1 and "cut" in text


def test_a_big_m_is_shrunk_to_the_box(tmp_path):
    rows = [lambda m, k=k: m.x[k] <= 1000 * m.on[k] for k in range(12)]
    m = least(
        lambda m: sum(3 * m.on[k] - m.x[k] for k in range(12)),
        *rows,
        x=pyo.Var(range(12), bounds=(0, 2)),
        on=pyo.Var(range(12), within=pyo.Binary),
    )
    nodes, text = written(m, -0.01, tmp_path / "proof")
    assert nodes == 1 and "cut" in text


def test_columns_with_no_bounds_cancel_exactly(tmp_path):
    rows = lambda m: 0.1 * m.x + 0.3 * m.y + m.z >= 1, lambda m: 0.1 * m.x + 0.3 * m.y <= 0.7 * m.z
    m = least(lambda m: m.z / 3, *rows, x=(None, None), y=(None, None), z=(None, None))
    written(m, 1 / 5.1 - 1e-6, tmp_path / "proof")


def test_a_row_with_tiny_terms_is_not_widened():
    m = least(lambda m: m.x + m.y, lambda m: m.x * m.y >= 1.6e-9, x=(0, 1e-3), y=(0, 1e-3))
    theorem = prove(m, optimise, abs_gap=0).theorem
    assert theorem.widening == 0 and theorem.bound == pytest.approx(8e-5, rel=2e-4)


def test_random_models_get_true_proofs():
    endings = [rounds.judge_proof(seed) for seed in range(12)]
    assert endings.count("proven") >= 9
    for seed, family in enumerate(["wide", "functions", "gdp"] * 2):
        counts, faults, _ = planted.check(family, seed, ["proof"], limit=20)
        assert not faults and counts["proof", "closed"]


def a_wrong_cut(model):
    return {"rows": [*model.rows, Row({(0,): 1.0, (1,): -1.0}, -math.inf, 0.0)]}


def a_wrong_tightening(model):
    return {"box": Box(model.box.lower, np.minimum(model.box.upper, 2.0))}


def a_wrong_rewrite(model):
    return {
        "rows": [
            row._replace(polynomial={m: 1.2 * c for m, c in row.polynomial.items()})
            for row in model.rows
        ]
    }


def a_wrong_infeasibility(model):
    return {"rows": [*model.rows, Row({(0,): 1.0}, 9.0, math.inf)]}


@pytest.mark.parametrize(
    "fault", [a_wrong_cut, a_wrong_tightening, a_wrong_rewrite, a_wrong_infeasibility]
)
def test_a_false_bound_of_the_solver_is_never_accepted(fault, monkeypatch, tmp_path):
    def spoilt(model, *rest):
        parts = {"box": model.box, "rows": model.rows} | fault(model)
        return minimise(Model(parts["box"], model.integer, parts["rows"], model.objective), *rest)

    minimise = solution_pool.minimise
    monkeypatch.setattr(solution_pool, "minimise", spoilt)
    m = least(lambda m: -m.x * m.y, lambda m: m.x + 3 * m.y <= 6, x=(0, 5), y=(0, 5))
    results = optimise(m, proof=tmp_path / "proof")
    false = results.objective_bound
    assert false > -2.9
    assert -3.01 < check(tmp_path / "proof", m).bound <= -3
    assert "could not be refuted" in results.extra_info.proof_note
    header, steps = load(tmp_path / "proof")
    claim = {"bound": None if false == math.inf else header["cutoff"]}
    with pytest.raises(ValueError, match="refused at step"):
        check(save(tmp_path / "proof", header | claim, steps), m)
