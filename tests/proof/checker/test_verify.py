"""The file, its limits, and what the checker is made of."""

import ast
import gzip
import json
import pickle
import sys
import tracemalloc
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_ppr
from pyomo_ppr import PPRError
from pyomo_ppr.proof.checker import verify
from tests.proof import mutations
from tests.proof.features import MODELS
from tests.proof.support import check, header_for, save
from tests.support import least

FILES = sorted(Path(verify.__file__).parent.glob("*.py"))
LEAF = ["leaf"]


def simple():
    return least(lambda m: m.x, x=(0, 5))


def test_the_checker_is_short_and_shares_nothing_with_the_solver():
    texts = [path.read_text(encoding="utf-8") for path in FILES]
    assert sum(len(text.splitlines()) for text in texts) <= 1200
    for node in (node for text in texts for node in ast.walk(ast.parse(text))):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for name in [node.module] if isinstance(node, ast.ImportFrom) else names:
            ours = name == "pyomo_ppr.errors" or name.startswith("pyomo_ppr.proof.checker")
            assert ours or name.split(".")[0] in {"pyomo", "gmpy2", *sys.stdlib_module_names}
            assert "pickle" not in name


def test_the_stored_proofs_of_version_1_are_still_accepted(tmp_path):
    """If this fails, the format has changed, and needs a new version."""
    with gzip.open(Path(__file__).parents[2] / "data" / "proofs_1.json.gz") as file:
        stored = json.load(file)
    assert stored.keys() <= MODELS.keys() and len(stored) > 20
    for name, (header, steps) in stored.items():
        theorem = check(save(tmp_path / "proof", header, steps), MODELS[name][0]())
        assert theorem.bound == header["bound"]


@pytest.mark.parametrize(
    ("content", "refusal"),
    [
        (None, "No such file"),
        (b"", "its header"),
        (b"plain text", "Not a gzipped file"),
        (gzip.compress(pickle.dumps({"format": 1})), "its header"),
        (gzip.compress(b'{"format": "pyomo_ppr proof", "version": 2}'), "not version 1"),
        (gzip.compress(b"[" * 100_000), "RecursionError"),
        (gzip.compress(b"{}\n" * 1000)[:-9], "ended before"),
    ],
    ids=["missing", "empty", "text", "pickle", "version", "nested", "truncated"],
)
def test_a_file_that_is_no_proof_is_refused(content, refusal, tmp_path):
    if content is not None:
        (tmp_path / "proof").write_bytes(content)
    with pytest.raises(PPRError, match=refusal):
        check(tmp_path / "proof", simple())


@pytest.mark.parametrize(
    ("steps", "refusal"),
    [
        ([["split", 1, -1, 4]] * 10_001, "step 10001.*depth"),
        ([["split", 1, -1, 10**4000]], "digits"),
        ([["term", j, j] for j in (1, *range(3, 9))], "degree"),
        ([["combine", [[1, "product", ["product", [], []], ["row", 0]]], []]], "depth"),
    ],
    ids=["depth", "digits", "degree", "products"],
)
def test_a_proof_past_a_limit_is_refused(steps, refusal, tmp_path):
    with pytest.raises(PPRError, match=refusal):
        check(save(tmp_path / "proof", header_for(simple(), 0), steps), simple())


def test_a_wide_table_is_refused(tmp_path):
    m = least(lambda m: m.x[0] * sum(m.x.values()), x=pyo.Var(range(22), bounds=(0, 1)))
    steps = [["corners", [[-1, "row", 0]], list(range(1, 23)), []]]
    with pytest.raises(PPRError, match="20 atoms"):
        check(save(tmp_path / "proof", header_for(m, 0), steps), m)


@pytest.mark.parametrize("limit", ["MOST_BYTES", "LONGEST_LINE"])
def test_a_large_file_is_refused_before_its_first_step(limit, tmp_path, monkeypatch):
    monkeypatch.setattr(verify, limit, 1000)
    steps = [["no rule"], ["leaf", "x" * 3000]]
    with pytest.raises(PPRError, match="its header.*limit of size"):
        check(save(tmp_path / "proof", header_for(simple(), 0), steps), simple())


def test_memory_does_not_grow_with_the_number_of_cases(tmp_path, monkeypatch):
    monkeypatch.setattr(verify, "LONGEST_LINE", 1000)

    def peak(count):
        steps = [step for k in range(count) for step in (["split", 1, -1, k / count], LEAF)]
        path = save(tmp_path / "proof", header_for(simple(), 0), [*steps, LEAF])
        tracemalloc.start()
        check(path, simple())
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(3000) < peak(1000) + 50_000


def test_the_theorem_is_printed_in_one_sentence(tmp_path, capsys):
    path = save(tmp_path / "proof", header_for(simple(), 0, point=[1]), [LEAF])
    theorem = pyomo_ppr.check(path, simple())
    sentence = "No point satisfies the model with an objective below 0.0; "
    sentence += "one that is feasible within 1e-06 has 1.0."
    assert capsys.readouterr().out == f"{sentence}\n" == f"{theorem}\n"
    assert theorem.assumptions == []


@pytest.mark.parametrize("first", range(0, 320, 80))
def test_no_mutation_proves_a_false_bound(first, tmp_path):
    endings = {mutations.mutate(seed, tmp_path / "proof")[1] for seed in range(first, first + 80)}
    assert endings == {"refused", "accepted, and true"}
