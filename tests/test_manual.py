"""Every example, every Python snippet of the manual, and every benchmark script runs."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from examples import instances

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = {"backend", "bracket", "cell_search", "instances", "journal", "paper"}
EXAMPLES = {  # the arguments, and what the output must hold
    "quickstart": ("", "Upper bound     3.3685918.*solved by Gurobi"),
    "table1": ("--partitions 2 6", r"PPR \| 6 \| 3.3614421.*\| 1.11 \| HiGHS"),
    "table2": ("--partitions 2", r"2.33 \(2.33\) \| 86.25 \(86.25\)"),
    "figure2": ("--partitions 2", "Bounds past the optimum: 0\nWrote figure2.png"),
    "cells": ("", "Wrote cells.png"),
    "enclosure": ("", "Wrote enclosure.png"),
    "heat_exchangers": ("", r"global solver +bound +132.4\d +feasible +132.46"),
    "pooling": ("", r"global solver +bound +2716\d"),
    "water_treatment": ("", "partitions=1, in the Disjuncts +bound +520.99"),
    "recycle": (
        "",
        r"no finite upper(?s:.*)partitions=1, cutoff=800: at least [56](?s:.*)720.9\d at",
    ),
    "power_network": ("", r"polar: 7234 .* 723[34];.*\nrectangular: 7234 .* 723[34];"),
    "two_stage": ("--scenarios 2", r"Expected profit: "),
    "proof": ("", r"Proven bound 3.264\d+e\+10, with 0 assumptions(?s:.*)another model"),
    "rolling_horizon": ("--days 1", r"1 +7\d\d\.\d\d +7\d\d\.\d\d(?s:.*)of starting afresh"),
    "tank_design": ("", "3 tanks of"),
}


def run(*arguments, cwd):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def snippets(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "name", sorted({path.stem for path in (ROOT / "examples").glob("*.py")} - MODULES)
)
def test_example(name, tmp_path, monkeypatch, capsys):
    arguments, expected = EXAMPLES[name]
    script = str(ROOT / "examples" / f"{name}.py")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", [script, *arguments.split()])
    runpy.run_path(script, run_name="__main__")
    output = capsys.readouterr().out
    assert re.search(expected, output), output
    for bound, value, optimum in brackets(output):
        assert min(bound, value) - 0.01 <= optimum <= max(bound, value) + 0.01


def brackets(output):
    """Return each printed bound and feasible value, with the last value: the solver's."""
    pairs = re.findall(r"bound +([\d.]+) +feasible +([\d.]+)", output)
    return [(float(bound), float(value), float(pairs[-1][1])) for bound, value in pairs]


@pytest.mark.parametrize("page", [p for p in PAGES if snippets(p)], ids=lambda page: page.name)
def test_snippets(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join(snippets(page)), encoding="utf-8")
    assert "WARNING" not in run(script, cwd=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]+))?\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            plain = [re.sub(r"[^\w -]", "", heading.lower()) for heading in headings]
            assert anchor in [heading.replace(" ", "-") for heading in plain]


def test_the_benchmarks_check_answers_and_resume(tmp_path):
    instance = instances.dense(4, 3, 0, 0)
    corners = ([k >> i & 1 for i in range(4)] for k in range(16))
    optimum = min(instances.evaluate(instance["objective"], x) for x in corners)
    (tmp_path / "a.json").write_text(json.dumps({**instance, "optimum": optimum}))
    assert run("-m", "benchmarks.bounds", tmp_path, cwd=ROOT).strip() == "1 valid"

    (tmp_path / "b.json").write_text(json.dumps({**instance, "name": "b", "optimum": optimum - 1}))
    command = "-m", "benchmarks.solvers", tmp_path, "--out", tmp_path / "runs.jsonl"
    first = run(*command, "--plot", tmp_path / "solved.png", cwd=ROOT)
    assert "| ppr | 2 | 1 | 1 |" in first
    assert "WRONG: ppr on b" in first
    assert run(*command, cwd=ROOT) == first[first.index(f"{tmp_path.name}:") :]
