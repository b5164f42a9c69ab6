"""Read a proof's file, follow it step by step, and state what it has shown."""

import copy
import gzip
import json
import os
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pyomo_ppr.errors import PPRError
from pyomo_ppr.proof.checker.arithmetic import INF, ONE, ZERO, Number, down, finite
from pyomo_ppr.proof.checker.rules import Rules, number
from pyomo_ppr.proof.checker.statement import Statement
from pyomo_ppr.proof.checker.system import Row, System

FORMAT, VERSION = "pyomo_ppr proof", 1
MOST_BYTES, LONGEST_LINE = 2**30, 2**24  # both uncompressed
_MALFORMED = ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError


@dataclass(frozen=True)
class Theorem:
    """No point is better than ``bound``, even with each constraint relaxed by ``widening``."""

    bound: float  # infinite for an infeasible model
    assumptions: list[str]
    objective: float | None  # at the proof's point, which is feasible within the tolerance
    widening: float
    tolerance: float
    sense: int  # -1 for a maximum

    def __str__(self) -> str:
        text = "No point satisfies the model"
        if abs(self.bound) < INF:
            text += f" with an objective {'above' if self.sense < 0 else 'below'} {self.bound!r}"
        text += f", even with each constraint widened by {self.widening:g}" * (self.widening > 0)
        if self.objective is not None:
            text += f"; one that is feasible within {self.tolerance:g} has {self.objective!r}"
        return text + "".join(f"; provided that {one}" for one in self.assumptions) + "."


def verify(path: Any, model: Any) -> Theorem:
    """Return what a file proves about a model, or raise `PPRError`."""
    place, levels = "its header", ("bound", "cutoff")
    try:
        lines = _lines(os.path.expanduser(path))
        header = json.loads(next(lines, b""))
        if header["format"] != FORMAT or header["version"] != VERSION:
            raise ValueError(f"it is not version {VERSION} of the format '{FORMAT}'")
        statement = Statement(model, header.get("functions", ()))
        if header["model"] != statement.digest():
            raise ValueError("it was made for another model, or the model has changed since")
        claim, cutoff = (INF if header[k] is None else number(header[k]) for k in levels)
        widening, tolerance = number(header["widening"]), number(header["tolerance"])
        if not (claim <= cutoff and 0 <= widening < 1 and 0 <= tolerance < 1):
            raise ValueError("the bound is past the cutoff, or a tolerance is not in [0, 1)")
        place, sense, objective = "its point", statement.sense or 1, None
        if header["point"] is not None:
            box = shrunk(statement, [*map(number, header["point"])], tolerance)
            # A model that is feasible only within the tolerance would let any bound be proven.
            if claim > (most := box.upper[statement.objective]) + tolerance * max(1, abs(most)):
                raise ValueError("it is better than the bound")
            objective = sense * float(most) + 0.0
        rules = Rules(statement.system, statement.objective, claim, widening)
        statement.system.tighten(statement.objective, -INF, cutoff)  # the rest meets the claim
        for count, line in enumerate(lines, 1):
            place = f"step {count}, {repr(line[:50].strip())[2:-1]}"
            rules.step(*json.loads(line.decode()))
        if not rules.done:
            raise ValueError("the proof is cut short after it")
    except PPRError:
        raise
    except (*_MALFORMED, OSError, EOFError, zlib.error) as error:
        why = str(error) if type(error) is ValueError else f"{type(error).__name__}: {error}"
        raise PPRError(f"The proof is refused at {place}: {why[:300]}.") from None
    bound, assumptions = sense * float(down(claim)) + 0.0, sorted(statement.assumptions)
    return Theorem(bound, assumptions, objective, float(widening), float(tolerance), sense)


def _lines(path: Any) -> Iterator[bytes]:
    """Yield the lines, after a quick pass that finds a file too large or damaged."""
    with gzip.open(path) as file:
        while line := file.read(LONGEST_LINE):
            if file.tell() > MOST_BYTES or (len(line) == LONGEST_LINE and b"\n" not in line):
                raise ValueError("the file or one of its lines is past the limit of size")
        file.seek(0)
        while line := file.readline(LONGEST_LINE + 1):
            if len(line) > LONGEST_LINE:
                raise ValueError("the next line is past the limit of size")
            yield line


def shrunk(statement: Statement, point: list[Number], tolerance: Number) -> System:
    """Return the box of a point. Raise ValueError unless it is feasible."""
    box = copy.copy(statement.system)
    box.lower, box.upper = ([ONE] + [end] * (len(box.lower) - 1) for end in (-INF, INF))
    box.saved, box.needs = {}, {}
    if len(point) != len(statement.variables):
        raise ValueError("it does not have one value for each variable")
    for (var, j), level in zip(statement.variables.values(), point, strict=True):
        _, lower, upper, whole = box.meanings[j]
        room = ZERO if whole else tolerance * max(ONE, abs(level))
        if not lower - room <= level <= upper + room or (whole and level.denominator != 1):
            raise ValueError(f"'{var.name}' is outside its bounds or its domain")
        box.tighten(j, level, level)
    for j, (kind, *parts) in enumerate(box.meanings):
        if kind == "choice":
            holds = all(_holds(box, row, tolerance) for row in box.rows[parts[0] : parts[1]])
            box.lower[j] = box.upper[j] = ONE if holds else ZERO
        elif kind not in ("one", "variable"):
            box.tighten(j, *box.enclosure(j))
    for j, guards in statement.system.needs.items():
        function, x = box.function_of(j)
        if any(box.upper[g] > 0 for g in guards) and not function.has_value(*box.range(x)):
            raise ValueError(f"a use of {function.name} has no value there")
    for row in box.rows:
        if row.source is not None and box.upper[row.guard] > 0 and not _holds(box, row, tolerance):
            raise ValueError(f"it does not satisfy '{row.source.name}'")
    return box


def _holds(box: System, row: Row, tolerance: Number) -> bool:
    lower, upper = box.span(row.form)
    excess = max(-lower, upper if row.equal else ZERO)
    if excess <= 0 or not row.soft or not finite(excess):
        return bool(excess <= 0)
    size = sum(abs(c) * min(map(abs, box.range(j))) for j, c in row.form.items())
    return bool(excess <= tolerance * max(ONE, size))
