"""Proofs of a bound. `writer` searches a second time to write one, and ``checker/`` verifies it."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyomo_ppr.proof.checker.verify import Theorem


def check(path: str | os.PathLike[str], model: Any, *, quiet: bool = False) -> Theorem:
    """Verify a proof from ``solve(model, proof=path)``, and print its theorem unless ``quiet``.

    The result has ``bound`` and ``assumptions``. A proof that is wrong, cut short or made for
    another model raises `PPRError`. The model is left as it was, and its values play no part.
    """
    from pyomo_ppr.proof.checker.verify import verify

    theorem = verify(path, model)
    if not quiet:
        print(theorem)
    return theorem
