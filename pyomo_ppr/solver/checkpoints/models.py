"""Models in a checkpoint: their numbers as plain data, and fingerprints of the rest.

A fingerprint is the same on every machine, and under every version of Python and NumPy.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
from fractions import Fraction
from typing import Any

import numpy as np

from pyomo_ppr.maths.polynomial import Polynomial, Row
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.base import Relaxation
from pyomo_ppr.relaxation.joint_hull import JointHull
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.solver.checkpoints.file import Data


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, default=_plain).encode()).hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Fraction):
        return _number(value)
    compared = [entry.name for entry in dataclasses.fields(value) if entry.compare]
    return [type(value).__name__, *(getattr(value, name) for name in compared)]


def of_model(model: Model) -> str:
    """Return a fingerprint that only models with the same points and values share."""
    return fingerprint(of_frame(model), pack(model))


def of_frame(model: Model) -> str:
    """Return a fingerprint of all that `pack` leaves out: what each variable is."""
    auxiliaries = [
        [symbol, auxiliary.curve(), auxiliary.original(), list(map(_terms, auxiliary.polynomials))]
        for symbol, auxiliary in model.auxiliaries.items()
    ]
    return fingerprint(model.integer, model.owner, list(model.disjunctions), auxiliaries)


def of_columns(relaxation: Relaxation) -> str:
    """Return a fingerprint of what the cuts and the bases of a relaxation refer to."""
    layout: list[Any] = [relaxation.model.terms]
    if isinstance(relaxation, Outer):
        layout += [relaxation.width, relaxation.rows.fixed, np.asarray(relaxation.rows.kinds)]
        layout += [[type(h).__name__, h.watching, h.owners] for h in relaxation.handlers]
    elif isinstance(relaxation, JointHull):
        layout += [[part.variables, part.degrees] for part in relaxation.layout.parts]
    return fingerprint(*layout)


def pack(model: Model) -> Data:
    """Return a model's box, rows and objective."""
    return {
        "box": [np.asarray(ends, float) + 0.0 for ends in model.box],
        "rows": [[_terms(p), _number(lower), _number(upper)] for p, lower, upper in model.rows],
        "objective": _terms(model.objective),
    }


def unpack(data: Data, frame: Model) -> Model:
    """Return the model that was packed, given any with the same frame."""
    rows = [Row(_polynomial(p), _exact(lower), _exact(upper)) for p, lower, upper in data["rows"]]
    return dataclasses.replace(
        frame, box=Box(*data["box"]), rows=rows, objective=_polynomial(data["objective"])
    )


def _terms(p: Polynomial) -> list[list[Any]]:
    return [[_number(c), *map(int, monomial)] for monomial, c in p.items()]


def _polynomial(terms: list[list[Any]]) -> Polynomial:
    return {tuple(term[1:]): _exact(term[0]) for term in terms}


def _number(value: Any) -> float | str:
    """Presolve's fractions stay exact, as text."""
    return str(value) if isinstance(value, Fraction) else float(value) + 0.0


def _exact(value: float | str) -> Any:
    return Fraction(value) if isinstance(value, str) else value
