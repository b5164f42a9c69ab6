"""refine under a cutoff."""

import math

import pyomo.environ as pyo
import pytest

from pyomo_ppr import PPRError, refine
from pyomo_ppr.analysis import solved
from pyomo_ppr.analysis.verdict import Known
from tests.support import least, model, transformation
from tests.transformations.test_cutoff import hyperbola

each_sense = pytest.mark.parametrize("sign", [1, -1])


def wavy(sign, **options):
    """Return a relaxed model whose optimum is `LEAST`, times the sign."""
    m = model(
        lambda m: sign * (m.x * pyo.sin(m.x) + m.x * m.y - m.y**2 / 4),
        x=(0, 8),
        y=(0, 1),
        sense=pyo.minimize if sign > 0 else pyo.maximize,
    )
    transformation("ppr").apply_to(m, functions="relax", partitions=1, **options)
    return m


LEAST = min(x / 1e4 * math.sin(x / 1e4) for x in range(80_000))  # at y = 0


@each_sense
@pytest.mark.parametrize("inherited", [False, True])
def test_a_cutoff_that_the_optimum_meets(sign, inherited):
    given = {"cutoff": sign * (LEAST + 0.5)}
    m = wavy(sign, **given) if inherited else wavy(sign)
    result = refine(m, progress=False, **({} if inherited else given))
    assert result.status == "gap reached"
    assert LEAST - 0.01 <= sign * result.bound <= LEAST + 1e-6


@each_sense
@pytest.mark.parametrize("inherited", [False, True])
def test_a_cutoff_that_no_point_meets_is_the_bound(sign, inherited):
    given = {"cutoff": sign * (LEAST - 0.1)}
    m = wavy(sign, **given) if inherited else wavy(sign)
    result = refine(m, progress=False, **({} if inherited else given))
    assert (result.status, result.bound) == ("objective limit", given["cutoff"])


def test_a_milp_bound_past_the_cutoff_is_not_taken():
    """The cutoff holds x to 1 or less, so a later row costs the MILP 101, and the model 4."""
    m = least(lambda m: m.x * m.x + 100 * m.z, x=(0, 5), z=(0, 5))
    transformation("ppr").apply_to(m, cutoff=1)
    m.later = pyo.Constraint(expr=m.x + m.z >= 2)
    result = refine(m, progress=False)
    assert (result.status, result.bound) == ("objective limit", 1)


def test_the_cutoff_keeps_giving_the_missing_bounds():
    m = hyperbola()
    m.obj.set_value(0.01 * m.obj.expr)  # which refine scales up for the MILP solver
    transformation("ppr").apply_to(m, partitions=1, cutoff=0.1)
    result = refine(m, rel_gap=1e-4, progress=False)
    assert result.status == "gap reached"
    assert result.bound == pytest.approx(0.04, rel=2e-4) and result.bound <= 0.04 + 1e-9


def test_a_point_that_is_worse_than_the_cutoff_refutes_nothing():
    assert not Known(1, value=5.0, cutoff=4.0).refutes(solved.INFEASIBLE, None)
    assert Known(1, value=3.0, cutoff=4.0).refutes(solved.INFEASIBLE, None)


@pytest.mark.parametrize("cutoff", [math.nan, "best"])
def test_a_bad_cutoff_is_refused(cutoff):
    with pytest.raises(PPRError, match="Bad value for 'cutoff' in refine"):
        refine(wavy(1), cutoff=cutoff)
