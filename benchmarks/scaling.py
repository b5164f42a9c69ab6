"""How the time and the memory of gdp.multilinear_ppr grow with weights and with terms.

python -m benchmarks.scaling
"""

from __future__ import annotations

import time

import pyomo.environ as pyo

import pyomo_ppr  # noqa: F401
from benchmarks.processes import isolated, peak_bytes
from examples import instances


def measure(terms: int | None, partitions: int) -> tuple[int, float, int]:
    """Relax the paper's NLP, or a pooling network; return the weights, seconds and new bytes."""
    instance = instances.pooling(terms // 100, 10, 10) if terms else instances.paper_nlp()
    m = instances.build_model(instance)
    before, start = peak_bytes(), time.perf_counter()
    pyo.TransformationFactory("gdp.multilinear_ppr").apply_to(m, partitions=partitions)
    seconds = time.perf_counter() - start
    grown = peak_bytes() - before
    return terms * (partitions + 1) ** 2 if terms else 3 * (partitions + 1) ** 4, seconds, grown


def main() -> None:
    print("| Model | Weights | Build s | µs a weight | Peak bytes a weight |")
    print("|---|---|---|---|---|")
    cases = [(None, 12), (None, 17), (None, 24), (1000, 4), (3000, 4), (10000, 4)]
    for terms, partitions in cases:
        weights, seconds, grown = isolated(measure, terms, partitions)
        name = f"{terms:,} bilinear terms" if terms else "the paper's NLP"
        print(
            f"| {name}, {partitions} partitions | {weights:,} | {seconds:.2f} "
            f"| {1e6 * seconds / weights:.1f} | {grown / weights:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
