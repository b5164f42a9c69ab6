"""The paper's Table 2: (OPT - LB) / LB in percent, for the three variants of edge recovery.

Published values are in brackets, with the two columns that the paper swaps put right. A relaxed
point on a breakpoint lies in several cells; "Tied cells" lists their gaps where those differ.
"""

import itertools
from typing import Any

import backend
import numpy as np
import paper

PUBLISHED = {  # the active cell, the whole grid, and partitioned auxiliaries
    "PPR": ("2.33 0.15 1.11 0.15 0.00 0.05", "2.33 0.15 1.11 0.15 0.00 0.05"),
    "(a(bc))d": (
        "2.33 36.74 2.33 0.15 0.00 2.33",
        "86.25 0.15 4.22 0.15 1.12 0.15",
        "0.17 0.05 0.03 5e-03 5e-04 6e-05",
    ),
    "((ab)c)d": (
        "2.33 36.74 2.33 0.15 0.00 2.33",
        "86.25 0.15 4.22 0.15 1.12 0.15",
        "0.17 0.01 0.03 0.05 5e-03 6e-05",
    ),
    "a(b(cd))": (
        "2.33 5.73 1.11 0.15 0.00 1.11",
        "2.33 2.33 1.11 0.17 0.00 0.05",
        "0.01 2e-04 4e-03 2e-05 4e-05 2e-05",
    ),
}
VARIANTS = ({}, {"edges": "grid"}, {"edges": "grid", "auxiliary_partitions": "products"})
# On finer grids an auxiliary has hundreds of breakpoints, and HiGHS finds no good point in time.
MOST_FOR_AUXILIARIES = 4


def tied_cells(m: Any, point: list[float], partitions: int, time_limit: float) -> set[str]:
    """Recover from each cell that holds the point, by moving the values to the cell's middle."""
    middles = []
    for x, value in zip(m.x.values(), point, strict=True):
        width = (x.ub - x.lb) / partitions
        centres = x.lb + width * (np.arange(partitions) + 0.5)
        middles.append(centres[np.abs(centres - value) <= width * (0.5 + 1e-6)].tolist())
    gaps = set()
    for centre in itertools.product(*middles):
        m.x.set_values(dict(enumerate(centre)))
        gaps.add(paper.cell(*paper.recover(m, time_limit)))
    return gaps


args = paper.arguments(__doc__)
print("| Relaxation | Partitions | Active cell | Whole grid | Auxiliaries | Tied cells | Solver |")
print("|---|---|---|---|---|---|---|")
for name, published in PUBLISHED.items():
    for partitions in args.partitions:
        m = paper.relaxed(name, partitions)
        runs = [backend.solve(m, args.time_limit, plain=True)]
        if not runs[0].has_point:
            print(f"| {name} | {partitions} | no point within the time limit | | | | |")
            continue
        point, cells = [x.value for x in m.x.values()], ["-"] * 3
        variants = VARIANTS if partitions <= MOST_FOR_AUXILIARIES else VARIANTS[:2]
        for k, (options, printed) in enumerate(zip(variants, published, strict=False)):
            gap, solved = paper.recover(m, args.time_limit, **options)
            theirs = printed.split()[paper.PARTITIONS.index(partitions)]
            cells[k] = f"{paper.cell(gap, solved)} ({theirs})"
            runs.append(solved)
        ties = sorted(tied_cells(m, point, partitions, args.time_limit))
        solvers = ", ".join(sorted({run.solver for run in runs}))
        row = [name, str(partitions), *cells, ", ".join(ties) if len(ties) > 1 else "", solvers]
        print("|", " | ".join(row), "|", flush=True)
