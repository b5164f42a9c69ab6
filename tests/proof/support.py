"""Proofs as lists, to be written by hand or changed."""

import gzip
import json

import pyomo_ppr
from pyomo_ppr.proof.checker.statement import Statement


def load(path):
    with gzip.open(path, "rt") as file:
        header, *steps = map(json.loads, file)
    return header, steps


def save(path, header, steps):
    text = "".join(json.dumps(entry) + "\n" for entry in [header, *steps])
    path.write_bytes(gzip.compress(text.encode(), 1))
    return path


def header_for(m, bound, **changes):
    """Return the header of a proof about a model, with no point, cutoff or widening."""
    fixed = {"format": "pyomo_ppr proof", "version": 1, "model": Statement(m).digest()}
    levels = {"widening": 0, "tolerance": 1e-6, "cutoff": None, "bound": bound, "point": None}
    return fixed | levels | changes


def check(path, m):
    return pyomo_ppr.check(path, m, quiet=True)
