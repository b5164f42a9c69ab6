"""The steps of a proof as lines of text. docs/proofs.md gives their meaning."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

import numpy as np

# The reason for a change of a `Box` is KINDS times a number, plus its kind. The number is
#   for ROW and CONFLICT: twice the row, plus 1 for its upper side;
#   for PRODUCT and FACTOR: twice the product, plus 1 for its second factor;
#   for IMAGE and PREIMAGE: the function's column.
ROW, CONFLICT, PRODUCT, FACTOR, IMAGE, PREIMAGE, BY_LP, KINDS = range(8)
LEAF = '["leaf"]'

_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def line(*parts: Any) -> str:
    return _encode(parts)


def fact(*parts: Any) -> str:
    """Return a fact as it follows its multiplier."""
    return _encode(parts)[1:-1]


def terms(multipliers: Iterable[Any], facts: Iterable[str]) -> str:
    return "[" + ",".join([f"[{y!r},{f}]" for y, f in zip(multipliers, facts, strict=True)]) + "]"


def combine(combination: str, targets: list[int]) -> str:
    return f'["combine",{combination},{targets}]'


def cut_proof(split: list[list[int]], cases: list[tuple[Any, list[tuple[float, str]]]]) -> str:
    """Return the end of a "cut" step, in which {0} and {1} stand for the two rows that it assumes.

    Each case has the multiplier of its side of the split, or None if that side is empty by itself,
    and the other terms.
    """
    texts = []
    for weight, rest in cases:
        own = [(1, '"row",{1}')] if weight is None else [(1, '"row",{0}'), (weight, '"row",{1}')]
        texts.append(terms(*zip(*[term for term in own + rest if term[0]], strict=True)))
    return ",".join([_encode(split), *texts])


def split(cap: int, value: float, n: int) -> str:
    """Return the split whose first case lowers a cap."""
    return f'["split",{cap},-1,{value!r}]' if cap < n else f'["split",{cap - n},1,{-value!r}]'


def propagations(box: Any, layout: Any) -> list[str]:
    """Return the steps in a box's log, and clear it."""
    count, box.count, n = box.count, 0, box.n
    log = box.reasons, box.changed, box.values
    reasons, caps, values = (np.asarray(part)[:count].tolist() for part in log)
    lines: list[str] = []
    last, targets = -1, []
    for place, (reason, cap, value) in enumerate(zip(reasons, caps, values, strict=True)):
        number, kind = divmod(reason, KINDS)
        if kind in (ROW, CONFLICT):
            row = f"[[{-1 if number % 2 else 1},{layout.facts[number // 2]}]]"
            if kind == CONFLICT:
                refuted = combine(row, [])
                lines += [split(n + cap, -1, n), refuted, LEAF] if cap else [refuted]
            else:
                # One side of a row reads no bound that it changes, so its targets share a step.
                targets.append(cap % n)
                if place + 1 == count or reasons[place + 1] != reason:
                    lines.append(combine(row, targets))
                    targets = []
        elif kind == PREIMAGE:
            side, end = (-1, value) if cap < n else (1, -value)
            lines.append(f'["preimage",{number},{side},{end!r}]')
        elif kind == IMAGE and reason != last:
            lines.append(f'["image",{number}]')
        elif kind in (PRODUCT, FACTOR) and reason != last:
            _, p, q = layout.products[number // 2]
            name = "product" if kind == PRODUCT else "factor"
            lines.append(f'["{name}",{q},{p}]' if number % 2 else f'["{name}",{p},{q}]')
        last = reason
    return lines
