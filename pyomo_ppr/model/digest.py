"""A key under which work on a model can be remembered."""

from __future__ import annotations

import hashlib

from pyomo_ppr.model.model import Model


def digest(model: Model, *settings: object) -> str:
    """Return a text that only equal models, with equal settings, share."""
    text = repr(
        (model.rows, model.objective, model.auxiliaries, model.disjunctions, settings)
    ).encode()
    arrays = (array.tobytes() for array in (*model.box, model.integer, model.owner))
    return hashlib.sha256(b"".join([text, *arrays])).hexdigest()
