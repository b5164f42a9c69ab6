"""The compiled core and the interpreted one come from one source, and give the same answers."""

import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pyomo_ppr.bounds.propagation import Propagator
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.maths.floats import COMPILED
from pyomo_ppr.relaxation.outer import Outer
from tests import enumerated, structures
from tests.support import on_a_line, optimise, quiet

pytestmark = quiet


def kernels(structure):
    """Return what FBBT, the evaluator, the envelopes and the tangents make of a model."""
    model, points = structures.sampled(structure, "unit")
    box = Propagator(model).propagate(model.box)
    outer = Outer(model.with_box(box.head(model.n)), Clock())
    box = Propagator(outer.model).propagate(outer.model.box)
    lp = outer.program(box, outer.supports(box, points[-1]))
    parts = [*box, model.lift(points[-1]), lp.rows.values, lp.rows.lower, lp.rows.upper]
    return [np.asarray(part).tolist() for part in parts]


def everything():
    log = io.StringIO()
    optimise(on_a_line(), tee=[log])
    searches = [optimise(enumerated.draw(kind, 3).m) for kind in enumerated.KINDS]
    with np.errstate(all="ignore"):
        return {
            "log": log.getvalue(),
            "kernels": {name: kernels(name) for name in structures.STRUCTURES},
            "answers": [[r.objective_bound, r.incumbent_objective] for r in searches],
        }


@pytest.mark.skipif(not COMPILED, reason="there is no compiled core to compare with")
def test_both_cores_agree():
    script = "import json, tests.test_cores as t; print(json.dumps(t.everything()))"
    environment = {**os.environ, "PYOMO_PPR_INTERPRETED": "1"}
    output = subprocess.check_output(
        [sys.executable, "-c", script], cwd=Path(__file__).parents[1], env=environment
    )
    interpreted, compiled = json.loads(output), everything()
    assert "core: interpreted" in interpreted["log"] and "core: compiled" in compiled["log"]
    for name, parts in compiled["kernels"].items():
        for ours, theirs in zip(parts, interpreted["kernels"][name], strict=True):
            assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-12, nan_ok=True), name
    assert np.array(compiled["answers"]) == pytest.approx(np.array(interpreted["answers"]), 2e-4)
