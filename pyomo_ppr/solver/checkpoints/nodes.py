"""A root and its open nodes as plain data. There can be millions, so each field is one array."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.bounds.products import term_ranges
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.maths.rows import Rows
from pyomo_ppr.model.box import Box
from pyomo_ppr.model.model import Model
from pyomo_ppr.relaxation.relaxed import Relaxed, Warm
from pyomo_ppr.solver.branching.branch import Branch
from pyomo_ppr.solver.checkpoints.file import Data
from pyomo_ppr.solver.search.node import Changes, Node

_NONE = -1  # in place of a variable, a slot or a warm start's number
_NO_BRANCH = (_NONE, 0, 0, 0, 0, _NONE, 0)


def pack(root: Relaxed, nodes: Sequence[Node], with_starts: bool) -> Data:
    """Return the data. Without warm starts, it holds for any relaxation of the same model."""
    changes = {id(node.changes): node.changes for node in nodes}  # siblings share them
    place = {key: k for k, key in enumerate(changes)}
    caps, lengths = _joined([own.caps for own in changes.values()], np.intc)
    starts = _Starts(parameters.MOST_SAVED_WARM_BYTES if with_starts else 0)
    first = starts.number(root.warm)
    numbers = np.full(len(nodes), first)
    for k in np.argsort([node.bound for node in nodes]).tolist():
        if (number := starts.number(nodes[k].warm)) != _NONE:
            numbers[k] = number
    return {
        "root": {
            "bound": float(root.bound),
            "box": list(root.box),
            "point": root.point,
            "scores": root.scores,
            "start": first,
        },
        "bounds": np.array([node.bound for node in nodes], float),
        "numbers": " ".join([format(node.number, "x") for node in nodes]),
        "branches": np.array([_branch_row(node.branch) for node in nodes], float).reshape(-1, 7),
        "changes": np.array([place[id(node.changes)] for node in nodes], np.int64),
        "caps": [caps, lengths],
        "values": _joined([own.values for own in changes.values()], float)[0],
        "start_of": numbers,
        "starts": starts.pack(),
    }


def unpack(data: Data, model: Model, with_starts: bool) -> tuple[Relaxed, list[Node]]:
    """Return the root and the nodes, for a relaxation whose ``model`` this is."""
    own, (caps, lengths), n, width = data["root"], data["caps"], model.n, model.width
    root = Relaxed(own["bound"], Box(*own["box"]), own["point"], own["scores"])
    # A cap's number on a lower bound counts from the width, which may have been another.
    caps = np.where(caps < n, caps, caps - len(root.box.lower) + width).astype(np.intc)
    starts: dict[int, Any] = {}
    if with_starts:
        starts = dict(enumerate(_unpack_starts(data["starts"])))
        root.warm = starts.get(own["start"])
    else:
        root = Relaxed(root.bound, term_ranges(model, root.box.head(n)))
    changes = list(map(Changes, _split(caps, lengths), _split(data["values"], lengths)))
    columns = (data[name].tolist() for name in ("bounds", "changes", "branches", "start_of"))
    return root, [
        Node(bound, int(number, 16), changes[own], _branch(branch), starts.get(start))
        for number, bound, own, branch, start in zip(data["numbers"].split(), *columns, strict=True)
    ]


def _branch_row(branch: Branch | None) -> tuple[float, ...]:
    if branch is None:
        return _NO_BRANCH
    slot = _NONE if branch.slot is None else branch.slot
    return branch.variable, *branch.span, branch.bound, branch.estimate, slot, branch.size


def _branch(row: list[float]) -> Branch | None:
    variable, lower, upper, bound, estimate, slot, size = row
    if variable == _NONE:
        return None
    known = None if slot == _NONE else int(slot)
    return Branch(int(variable), (lower, upper), bound, estimate, known, size)


class _Starts:
    """Numbers the warm starts, each after its base, until they fill the room for them."""

    def __init__(self, room: float) -> None:
        self._room = room
        self._numbers: dict[int, int] = {}
        self._starts: list[Any] = []
        self._bases: list[int] = []

    def number(self, warm: Any) -> int:
        if (known := self._numbers.get(id(warm))) is not None:
            return known
        if warm is None or self._room <= 0:
            return _NONE
        outer = isinstance(warm, Warm)
        self._bases.append(self.number(warm.base) if outer else _NONE)
        self._room -= (warm if outer else warm[0]).nbytes
        self._numbers[id(warm)] = len(self._starts)
        self._starts.append(warm)
        return len(self._starts) - 1

    def pack(self) -> Data:
        starts = self._starts
        if starts and not isinstance(starts[0], Warm):
            # The joint hull's: its columns and its penalty. A basis is soon found again.
            pools = _joined([pool.ravel() for pool, _, _ in starts], np.int64)
            return {"pools": pools, "penalties": np.array([start[2] for start in starts], float)}
        empty = np.zeros(0, np.intc)
        return {
            "bases": np.array(self._bases, np.int64),
            "cold": np.array([warm.basis is None for warm in starts], bool),
            "statuses": _joined([empty if w.basis is None else w.basis for w in starts], np.intc),
            "ages": _joined([warm.ages for warm in starts], np.intc)[0],
            "cuts": pack_rows([warm.cuts for warm in starts]),
        }


def _unpack_starts(data: Data) -> list[Any]:
    if "pools" in data:
        pairs = zip(_split(*data["pools"]), data["penalties"].tolist(), strict=True)
        return [(pool.reshape(-1, 3), None, penalty) for pool, penalty in pairs]
    starts: list[Warm] = []
    cuts = unpack_rows(data["cuts"])
    ages = _split(data["ages"], data["cuts"]["lengths"][1])
    for k, statuses in enumerate(_split(*data["statuses"])):
        base = None if data["bases"][k] == _NONE else starts[data["bases"][k]]
        starts.append(Warm(None if data["cold"][k] else statuses, cuts[k], ages[k], base))
    return starts


def pack_rows(blocks: Sequence[Rows]) -> Data:
    """Return blocks of rows as plain data."""
    kinds = {
        "lengths": np.intc,
        "columns": np.intc,
        "values": float,
        "lower": float,
        "upper": float,
    }
    return {
        name: _joined([getattr(block, name) for block in blocks], kind)
        for name, kind in kinds.items()
    }


def unpack_rows(data: Data) -> list[Rows]:
    return list(map(Rows, *(_split(*data[name]) for name in Rows._fields)))


def _joined(arrays: Sequence[Array], kind: Any) -> list[Array]:
    """Return the arrays end to end, and their lengths."""
    whole = np.concatenate([np.zeros(0, kind), *arrays]).astype(kind, copy=False)
    return [whole, np.array(list(map(len, arrays)), np.int64)]


def _split(whole: Array, lengths: Array) -> list[Array]:
    ends = lengths.cumsum().tolist()
    return [whole[start:end] for start, end in zip([0, *ends], ends, strict=False)]
