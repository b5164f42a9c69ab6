"""The paper's Table 1: each relaxation's upper bound, and the point recovered from its cell."""

import backend
import paper

PUBLISHED_UPPER = {
    "PPR": (23.99, 3.20, 2.98, 0.83, 0.69, 0.43),
    "(a(bc))d": (65.47, 25.37, 21.73, 14.72, 12.98, 10.34),
    "((ab)c)d": (65.47, 25.37, 21.73, 14.72, 12.98, 10.34),
    "a(b(cd))": (47.37, 25.27, 16.78, 12.29, 9.59, 8.19),
}

args = paper.arguments(__doc__)
print("| Relaxation | Partitions | Bound / 1e10 | UB gap % | Published | LB gap % | Solver | s |")
print("|---|---|---|---|---|---|---|---|")
for name in paper.RELAXATIONS:
    for partitions in args.partitions:
        m = paper.relaxed(name, partitions)
        solved = backend.solve(m, args.time_limit, plain=True)
        upper = None if solved.bound is None else 100 * (solved.bound / paper.OPTIMUM - 1)
        row = [
            name,
            partitions,
            "none" if solved.bound is None else f"{solved.bound / 1e10:.8f}",
            paper.cell(upper, solved),
            f"{PUBLISHED_UPPER[name][paper.PARTITIONS.index(partitions)]:.2f}",
            paper.cell(*paper.recover(m, args.time_limit)) if solved.has_point else "none",
            solved.solver,
            f"{solved.seconds:.1f}",
        ]
        print("|", " | ".join(map(str, row)), "|", flush=True)
