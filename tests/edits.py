"""Random edits of a model's data, for trials of `update`: the model ends as it began."""

import contextlib

import pyomo.environ as pyo

import pyomo_ppr


def refined_after_edits(m, variables, relaxation, rng, limit, **options):
    """Relax and refine a model under other data, give it its own back, update, and refine again.

    The other data are narrower bounds, fixed variables, a row's side and a cost, so any bound,
    cut or cutoff that outlives them is likely to be wrong.
    """
    bounded = [x for x in variables if x.is_continuous() and None not in x.bounds and not x.fixed]
    spans = [(x, x.bounds) for x in bounded]
    m.cost, m.side = pyo.Param(mutable=True, initialize=0), pyo.Param(mutable=True, initialize=0)
    if bounded:
        objective = next(m.component_data_objects(pyo.Objective, active=True))
        objective.set_value(objective.expr + m.cost * rng.choice(bounded))
        capped, (lower, upper) = rng.choice(spans)
        m.capped = pyo.Constraint(expr=capped <= upper - m.side)
        m.cost, m.side = rng.choice([0, -3, 3]), rng.choice([0, 0.5]) * (upper - lower)
    for x, (lower, upper) in spans:
        edit, level = rng.random(), lower + rng.choice([0.25, 0.5]) * (upper - lower)
        if edit < 0.15:
            x.fix(level)
        elif edit < 0.45:
            x.bounds = rng.choice([(lower, level), (level, upper)])
    relaxation.apply_to(m, partitions=1, functions="relax", **options)
    with contextlib.suppress(pyomo_ppr.PPRError):
        pyomo_ppr.refine(m, rounds=2, time_limit=limit, progress=False)

    m.cost = m.side = 0
    for x, span in spans:
        x.unfix()
        x.bounds = span
    pyomo_ppr.update(m)
    return pyomo_ppr.refine(m, rounds=3, time_limit=limit, progress=False)


def refined_at_random(m, variables, rng, limit):
    """Return the result of `refine` under ``cutoff="auto"``, or after edits, and what was done."""
    name = rng.choice(["ppr", "ppr", "recursive", "hull"])
    relaxation, edited = pyo.TransformationFactory(f"gdp.multilinear_{name}"), rng.random() < 0.5
    options = {"strengthen": True} if name != "hull" and rng.random() < 0.5 else {}
    if not edited or rng.random() < 0.6:
        options["cutoff"] = "auto"
    if edited:
        result = refined_after_edits(m, variables, relaxation, rng, limit, **options)
    else:
        relaxation.apply_to(m, partitions=1, functions="relax", **options)
        result = pyomo_ppr.refine(m, rel_gap=1e-4, rounds=4, time_limit=limit, progress=False)
    return result, f"{name}, {options}, {edited=}: {result.status}"
