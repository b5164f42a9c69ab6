"""Once refine has turned on tighten_bounds, the error at a changed Param says so."""

import pyomo.environ as pyo
import pytest

from pyomo_ppr import StaleRelaxationError, refine
from tests.support import model, solve, transformation


def wide(**options):
    """max xy on x + y <= total, which is total**2 / 4. The declared ranges are far too wide."""
    m = model(lambda m: m.x * m.y, x=(0, 200), y=(0, 200))
    m.total = pyo.Param(initialize=5, mutable=True)
    m.c.add(m.x + m.y <= m.total)
    transformation("ppr").apply_to(m, partitions=1, **options)
    return m


def test_the_message_names_refine_and_a_remedy_that_works():
    m = wide()
    result = refine(m, rel_gap=1e-6, progress=False)
    m.total = 8
    with pytest.raises(StaleRelaxationError, match="'total'.*refine turned on tighten_bounds"):
        solve(m.clone())
    transformation("ppr").apply_to(m, breakpoints=result.breakpoints, tighten_bounds=False)
    m.total = 10
    assert solve(m) >= 25 - 1e-6


def test_refine_is_not_blamed_for_the_users_own_option():
    m = wide(tighten_bounds=True)
    refine(m, progress=False)
    m.total = 8
    with pytest.raises(StaleRelaxationError, match=r"undo the change\.$"):
        solve(m)
