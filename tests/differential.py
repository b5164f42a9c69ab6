"""Random small MINLPs and GDPs, checked against SCIP.

    python -m tests.differential FIRST_SEED COUNT [--functions] [--refine] [--proof]

A model is drawn in well-scaled variables u. Pyomo gets it in x = scale·u, with each row
multiplied by a scale of its own. SCIP gets it in u, one choice of Disjuncts at a time. Points
are judged on the drawn data alone, with no code of the package.

With --functions the models also have functions, logic, and Disjunctions that are not exclusive.
With --refine the checks are of ``strengthen`` and ``refine``.
With --proof each solve writes a proof, which must be accepted, with a valid bound.
"""

import argparse
import itertools
import logging
import math
import random
import re
from collections import Counter
from dataclasses import dataclass, field
from functools import partial

import pyomo.environ as pyo
import pyscipopt
from pyomo.gdp import Disjunct, Disjunction

import pyomo_ppr
from benchmarks.runners import prove, scip_factor
from examples import instances
from pyomo_ppr import PPRError, report
from tests.exact import PROPOSITIONS
from tests.planted_models import proposition
from tests.random_functions import Piece, draw_function
from tests.support import BACKENDS, RELAXATIONS, finish, optimise, solve, transformation

# The manual's remedy for a recovered point that a solver's own tolerances have spoilt.
TIGHT = {
    "highs": {"mip_feasibility_tolerance": 1e-9},
    "scip_direct": {"numerics/feastol": 1e-9},
    "gurobi_direct": {"IntFeasTol": 1e-9, "FeasibilityTol": 1e-9},
}


@dataclass
class Drawn:
    """A row is (terms, lower, upper, scale), and a term is (coefficient, kind, variables)."""

    bounds: list
    integer: list
    scales: list
    objective: tuple
    sense: int
    rows: list
    choices: list  # disjunctions: lists of (rows, nested disjunctions)
    functions: bool = False
    inclusive: set = field(default_factory=set)  # the top disjunctions that have xor=False
    logic: list = field(
        default_factory=list
    )  # propositions, on paths such as (disjunction, option)


def term_value(term, u, operate=instances.operate):
    c, kind, variables = term
    if kind == "function":
        return instances.evaluate([[c, variables]], u, operate)
    values = [u[v] for v in variables]
    if kind == "square":
        return c * (values[0] - 0.5 * values[1] + 0.3) ** 2
    if kind == "quotient":
        return c * values[0] / values[1]
    if kind == "sums":
        return c * (values[0] + 1) * (values[1] - values[2])
    return math.prod(values, start=c)


def total(terms, u, operate=instances.operate):
    return sum(term_value(term, u, operate) for term in terms)


def paths(choices, prefix=()):
    for k, options in enumerate(choices):
        for j, (_, nested) in enumerate(options):
            yield (*prefix, k, j)
            yield from paths(nested, (*prefix, k, j))


def draw(seed, functions=False):
    rng = random.Random(f"functions/{seed}" if functions else seed)
    while True:
        try:
            return _draw(rng, functions)
        except (ArithmeticError, ValueError):  # a point fell outside a function's domain
            continue


def _draw(rng, functions):
    n = rng.randint(2, 5)
    bounds, integer, scales = [], [], []
    for _ in range(n):
        kind = rng.random()
        lower = rng.choice([0, rng.uniform(-3, 2), rng.uniform(-3, 2)])
        if kind < 0.15:
            bounds.append((0, 1))
        elif kind < 0.3:
            bounds.append((round(lower), round(lower) + rng.randint(1, 5)))
        else:
            bounds.append((lower, lower + rng.uniform(0.3, 4)))
        integer.append(kind < 0.3)
        scales.append(1 if kind < 0.3 else rng.choice([1, 1, 1e-3, 0.1, 30, 1e3, 1e4, -1, -100]))
    signed = [v for v, (lower, upper) in enumerate(bounds) if lower > 0.2 or upper < -0.2]

    def point():
        return [
            rng.randint(*b) if i else rng.uniform(*b) for b, i in zip(bounds, integer, strict=True)
        ]

    def variable():
        v = rng.randrange(n)
        return Piece([v], *bounds[v])

    def function():
        piece = draw_function(rng, variable)
        size = max(1, abs(piece.low), abs(piece.high))
        factors = piece.factors + [rng.randrange(n)] * (rng.random() < 0.3)
        return rng.uniform(-4, 4) / size, "function", factors

    def term():
        if functions and rng.random() < 0.3:
            return function()
        c, kind = rng.uniform(-2, 2), rng.random()
        if kind < 0.1:
            return c, "square", rng.sample(range(n), 2)
        if kind < 0.2 and signed:
            return c, "quotient", [rng.randrange(n), rng.choice(signed)]
        if kind < 0.27:
            return c, "sums", rng.choices(range(n), k=3)
        return c, "product", rng.choices(range(n), k=rng.choice([1, 1, 2, 2, 2, 3, 3, 4]))

    def row(through):
        terms = [term() for _ in range(rng.randint(1, 3))]
        level, kind = total(terms, through), rng.random()
        slack = rng.uniform(-0.1, 1)
        sides = (
            (level, level)
            if kind < 0.12
            else (None, level + slack)
            if kind < 0.6
            else (level - slack, None)
        )
        return terms, *sides, rng.choice([1, 1, 0.01, 100, 1e4])

    def disjunction(depth):
        return [
            (
                [row(through) for _ in range(rng.randint(1, 2))],
                [disjunction(1)] if depth == 0 and rng.random() < 0.15 else [],
            )
            for through in (point(), point())
        ]

    inside = point()
    objective = [term() for _ in range(rng.randint(1, 4))], rng.choice([1, 1, 100, 1e6])
    rows = [row(inside) for _ in range(rng.randint(0, 3))]
    choices = [disjunction(0) for _ in range(rng.choice([0, 0, 0, 1, 2]))]
    drawn = Drawn(bounds, integer, scales, objective, rng.choice([1, -1]), rows, choices, functions)
    if functions:
        objective[0].append(function())
        drawn.inclusive = {k for k in range(len(choices)) if rng.random() < 0.3}
        for _ in range(rng.randint(0, len(choices))):
            flags = rng.sample(list(paths(choices)), 2)
            drawn.logic.append((rng.choice(list(PROPOSITIONS)), flags))
    return drawn


def build(drawn, looseness=0):
    """With ``looseness``, the bounds become rows, and those declared are that much wider."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(drawn.bounds)))
    for x, ends, integer, scale in zip(
        m.x.values(), drawn.bounds, drawn.integer, drawn.scales, strict=True
    ):
        x.bounds = tuple(sorted(scale * end for end in ends))
        x.domain = pyo.Integers if integer else pyo.Reals
    u = [x / scale for x, scale in zip(m.x.values(), drawn.scales, strict=True)]

    def fill(block, rows, choices):
        block.rows = pyo.ConstraintList()
        for terms, lower, upper, scale in rows:
            lower, upper = (None if side is None else scale * side for side in (lower, upper))
            body = scale * total(terms, u)
            block.rows.add(body == lower if lower == upper else (lower, body, upper))
        block.options = Disjunct(range(len(choices)), range(2))
        block.choose = Disjunction(range(len(choices)))
        for k, options in enumerate(choices):
            for j, option in enumerate(options):
                fill(block.options[k, j], *option)
            block.choose[k] = [block.options[k, 0], block.options[k, 1]]

    def indicator(block, k, j, *rest):
        return indicator(block.options[k, j], *rest) if rest else block.options[k, j].indicator_var

    fill(m, drawn.rows, drawn.choices)
    for k in drawn.inclusive:
        m.choose[k].xor = False
    if drawn.logic:
        m.logic = pyo.LogicalConstraintList()
    for name, flags in drawn.logic:
        m.logic.add(proposition(name, [indicator(m, *path) for path in flags]))
    m.true_bounds = pyo.ConstraintList()
    for x in m.x.values():
        if looseness and not x.is_integer():
            (lower, upper), reach = x.bounds, looseness * (x.ub - x.lb)
            m.true_bounds.add((lower, x, upper))
            x.bounds = lower - reach * (lower < 0), upper + reach * (upper > 0)
    m.never_empty = pyo.Constraint(expr=m.x[0] >= m.x[0].lb)  # the objective's terms may cancel
    terms, scale = drawn.objective
    m.obj = pyo.Objective(expr=scale * total(terms, u), sense=drawn.sense)
    return m


def _selections(rows, choices, inclusive=(), prefix=()):
    """Yield the rows that hold, and the paths of the Disjuncts that are on."""

    def join(picked):
        return [row for own, _ in picked for row in own], {p for _, on in picked for p in on}

    alternatives = []
    for k, options in enumerate(choices):
        each = [list(_selections(*option, (), (*prefix, k, j))) for j, option in enumerate(options)]
        both = list(map(join, itertools.product(*each))) if k in inclusive else []
        alternatives.append([*itertools.chain(*each), *both])
    for picked in itertools.product(*alternatives):
        yield join([(rows, {prefix}), *picked])


def selections(drawn):
    """Yield the rows that hold under each choice of Disjuncts that the logic allows.

    As in Pyomo, a nested indicator is free while its parent is off.
    """

    def obeyed(on):
        return all(PROPOSITIONS[name](*(p in on for p in flags)) for name, flags in drawn.logic)

    for rows, on in _selections(drawn.rows, drawn.choices, drawn.inclusive):
        free = [path for _, flags in drawn.logic for path in flags if path[:-2] not in on]
        patterns = itertools.product((0, 1), repeat=len(free))
        if any(obeyed(on.union(itertools.compress(free, pattern))) for pattern in patterns):
            yield rows


def violation(drawn, u):
    """Return the violation under the best choice of Disjuncts, relative to each row's size."""

    def excess(terms, lower, upper, scale):
        try:
            level, size = total(terms, u), max(abs(term_value(term, u)) for term in terms)
        except (ArithmeticError, ValueError):
            return math.inf
        outside = max(0 if lower is None else lower - level, 0 if upper is None else level - upper)
        return outside / max(1, 1 / scale, size)

    defined = (drawn.objective[0], None, None, 1)
    worst = min(
        (max(excess(*row) for row in [defined, *rows]) for rows in selections(drawn)),
        default=math.inf,
    )
    for value, (lower, upper), integer, scale in zip(
        u, drawn.bounds, drawn.integer, drawn.scales, strict=True
    ):
        outside = max(lower - value, value - upper) * min(1, abs(scale))
        worst = max(worst, outside, integer * abs(value - round(value)))
    return worst


def scip_operate(m, name, *arguments):
    """Write a function with the few that SCIP has."""
    a, f = arguments[0], partial(scip_operate, m)
    if name in ("asin", "acos", "atan"):
        angle = (
            m.addVar(lb=0, ub=math.pi)
            if name == "acos"
            else m.addVar(lb=-math.pi / 2, ub=math.pi / 2)
        )
        m.addCons(
            f("sin", angle) == a * f("cos", angle) if name == "atan" else f(name[1:], angle) == a
        )
        return angle
    if name == "floor":
        whole = m.addVar(lb=None, vtype="I")
        m.addCons(pyscipopt.ExprCons(a - whole, lhs=0, rhs=1 - 1e-6))
        return whole
    rewritten = {
        "ceil": lambda: -f("floor", -a),
        "tan": lambda: f("div", f("sin", a), f("cos", a)),
        "sinh": lambda: (f("exp", a) - f("exp", -a)) / 2,
        "cosh": lambda: (f("exp", a) + f("exp", -a)) / 2,
        "tanh": lambda: 1 - 2 / (f("exp", 2 * a) + 1),
        "asinh": lambda: f("log", a + f("sqrt", f("pow", a, 2) + 1)),
        "acosh": lambda: f("log", a + f("sqrt", a - 1) * f("sqrt", a + 1)),
        "atanh": lambda: (f("log", 1 + a) - f("log", 1 - a)) / 2,
        "max": lambda: (a + arguments[1] + f("abs", a - arguments[1])) / 2,
        "min": lambda: (a + arguments[1] - f("abs", a - arguments[1])) / 2,
    }
    return rewritten[name]() if name in rewritten else scip_factor(name, *arguments)


def reference(drawn):
    """Return SCIP's best value as a minimisation: inf if infeasible, None if SCIP gave up."""
    best = math.inf
    for rows in selections(drawn):
        m = pyscipopt.Model()
        operate = partial(scip_operate, m)
        m.hideOutput()
        m.setParams(
            {
                "limits/time": 2 if drawn.functions else 10,
                "limits/gap": 1e-7,
                "limits/absgap": 1e-7,
                "numerics/feastol": 1e-8,
            }
        )
        u = [
            m.addVar(lb=b[0], ub=b[1], vtype="I" if i else "C")
            for b, i in zip(drawn.bounds, drawn.integer, strict=True)
        ]
        for terms, lower, upper, _ in rows:
            # SCIP's absolute tolerance would move the root of an equation like u**3 = 5e-8.
            k = 1e4 if lower == upper and 0 < abs(lower) < 1e-4 else 1
            lower, upper = (None if side is None else k * side for side in (lower, upper))
            m.addCons(pyscipopt.ExprCons(k * total(terms, u, operate), lhs=lower, rhs=upper))
        level = m.addVar(lb=None, obj=1)
        m.addCons(drawn.sense * total(drawn.objective[0], u, operate) <= level)
        try:
            m.optimize()
        except Exception:
            return None
        if drawn.functions and m.getNSols():
            # Beside the end of a domain, SCIP's tolerance buys much, so take its point alone.
            point = [
                round(m.getVal(v)) if i else min(max(m.getVal(v), b[0]), b[1])
                for v, b, i in zip(u, drawn.bounds, drawn.integer, strict=True)
            ]
            if violation(drawn, point) > 1e-7:
                return None
            best = min(best, drawn.sense * total(drawn.objective[0], point))
        elif m.getStatus() in ("optimal", "gaplimit"):
            best = min(best, m.getObjVal())
        elif m.getStatus() != "infeasible":
            return None
    return best


class _Trial:
    """The checks on one model, with how many of each kind ran, and the faults."""

    def __init__(self, seed, drawn, optimum):
        self.seed, self.drawn, self.optimum = seed, drawn, optimum
        self.rng, self.counts, self.faults = random.Random(-seed), Counter(models=1), []
        # Loose bounds would give Pyomo's big-M values that no solver can handle.
        loose = random.Random(f"{seed}").choice([0, 0, 0, 30, 1e3, 1e5])
        self.looseness = 0 if drawn.choices else loose
        self.name, self.native = self.rng.choice(RELAXATIONS), self.rng.choice(["bigm", "hull"])
        if drawn.inclusive:
            self.native = "bigm"  # gdp.hull takes only exclusive Disjunctions
        self.options = self._draw_options()

    def _draw_options(self):
        rng = self.rng
        options = {"partitions": rng.randint(1, 3), "tighten_bounds": rng.random() < 0.3}
        if self.name in ("ppr", "recursive"):
            options["encoding"] = rng.choice(["cc", "incremental", "log", "disjunction"])
        if self.name == "ppr":
            options["linking"] = rng.random() < 0.5
        if self.name == "disjunction":
            options["partitions"] = min(options["partitions"], 2)
        return options | ({"functions": "relax"} if self.drawn.functions else {})

    def check_bound(self, bound, label):
        """A bound of None says that the model is infeasible."""
        self.counts[f"bounds, {label[0]}"] += 1
        drawn, optimum = self.drawn, self.optimum
        as_minimum = math.inf if bound is None else drawn.sense * bound / drawn.objective[1]
        if as_minimum > optimum + 1e-5 * max(1, abs(optimum)):
            self.faults.append((self.seed, "invalid bound", *label, as_minimum, optimum))

    def check_point(self, m, label):
        self.counts[f"points, {label[0]}"] += 1
        pairs = zip(m.x.values(), self.drawn.scales, self.drawn.bounds, strict=True)
        u = [ends[0] if x.value is None else x.value / scale for x, scale, ends in pairs]
        if (worst := violation(self.drawn, u)) > 1e-6:
            self.faults.append((self.seed, "infeasible point", *label, worst))

    def relax(self, m, **options):
        """Return whether the model was taken: a function near a pole may be refused."""
        try:
            transformation(self.name).apply_to(m, **{**self.options, **options})
        except PPRError as error:
            if not self.drawn.functions:
                raise
            reason = re.sub(r"'.*?'|-?\d[\d.,e+-]*", "_", str(error))
            self.counts[f"refused: {reason[:60]}"] += 1
            return False
        return True

    def recover(self, m, backend, edges, label):
        transformation("edge_recovery").apply_to(m, edges=edges)
        found = solve(m, backend) is not None
        if found and not report(m).feasible:
            self.counts[f"points that report refused, solved again with TIGHT, {backend}"] += 1
            found = solve(m, backend, solver_options=TIGHT[backend]) is not None
        if found:
            self.check_point(m, label)

    def transformations(self):
        edges, bigm_first = self.rng.choice(["active", "grid"]), self.rng.random() < 0.2
        bigm_first &= not self.drawn.functions  # big-M makes a Disjunct's domains hold everywhere
        for backend in BACKENDS:
            m = build(self.drawn, self.looseness)
            label = backend, self.name, self.native, self.options, edges, bigm_first, self.looseness
            if not self.relax(finish(m) if bigm_first else m):
                return
            try:
                bound = solve(finish(m, self.native), backend)
                self.check_bound(bound, label)
                if bound is not None:
                    self.recover(m, backend, edges, label)
            except Exception as error:
                if "size-limited" not in str(error):
                    raise
                self.counts["skipped: past Gurobi's licence"] += 1

    def solver(self):
        m = build(self.drawn, self.looseness)
        method = self.rng.choice(["auto", "auto", "hull", "piecewise"])
        try:
            results = optimise(m, method=method, time_limit=5)
        except pyomo_ppr.PPRError as error:
            if "its base can be negative" not in str(error):
                raise
            self.counts["solver, refused x**y on a base that can be negative"] += 1
            return
        status = results.termination_condition.name
        self.counts[f"solver, {status}"] += 1
        self.check_bound(results.objective_bound, ("ppr", method))
        if results.incumbent_objective is not None:
            self.check_point(m, ("ppr", method))
        # Forced on a model that suits the tree, the piecewise method may just be slow.
        if (
            status not in ("convergenceCriteriaSatisfied", "provenInfeasible")
            and method != "piecewise"
        ):
            self.faults.append((self.seed, "unsolved", method, status))

    def proof(self):
        try:
            results, theorem, *_ = prove(build(self.drawn, self.looseness), time_limit=5)
        except PPRError:
            self.counts["proof, the solver refused the model"] += 1
            return
        lack = re.split("[:;] ", results.extra_info.proof_note, maxsplit=1)[-1]
        self.counts[f"{'no proof' if theorem is None else 'proven'} {lack[:60]}".strip()] += 1
        if theorem is not None:
            self.check_bound(theorem.bound, ("proof",))

    def strengthening(self):
        label = "strengthen", self.name, self.native, self.options, self.looseness
        m = build(self.drawn, self.looseness)
        if self.name in ("ppr", "recursive") and self.relax(m, strengthen=True):
            self.check_bound(solve(finish(m, self.native)), label)

    def refinement(self):
        options = {"partitions": 1}
        if self.name in ("ppr", "recursive"):
            options["strengthen"] = self.rng.random() < 0.5
        if self.rng.random() < 0.5:
            options["cutoff"] = "auto"
        m = build(self.drawn, self.looseness)
        if self.relax(m, **options):
            bound = pyomo_ppr.refine(m, rounds=3, time_limit=5, progress=False).bound
            if bound is not None:
                self.check_bound(
                    bound, ("refine", self.name, self.options | options, self.looseness)
                )


def check(seed, functions=False, refine=False, proof=False):
    """Return how many checks of each kind ran, and the faults."""
    drawn = draw(seed, functions)
    optimum = reference(drawn)
    if optimum is None:
        return Counter({"skipped: SCIP gave up": 1}), []
    trial = _Trial(seed, drawn, optimum)
    if proof:
        trial.proof()
    elif refine:
        trial.strengthening()
        trial.refinement()
    else:
        trial.transformations()
        trial.solver()
    return trial.counts, trial.faults


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--functions", action="store_true")
    parser.add_argument("--refine", action="store_true")
    parser.add_argument("--proof", action="store_true")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    totals = Counter()
    for seed in range(args.first, args.first + args.count):
        try:
            counts, faults = check(seed, args.functions, args.refine, args.proof)
        except Exception as error:
            counts, faults = Counter(), [(seed, "error", repr(error)[:300])]
        totals += counts + Counter(f"FAULT: {fault[1]}" for fault in faults)
        for fault in faults:
            print(*fault, flush=True)
    for name, number in sorted(totals.items()):
        print(f"{number:6d}  {name}")


if __name__ == "__main__":
    main()
