"""Clones and pickles of models whose expressions are nested to any depth.

Both recurse through an expression, and Pyomo's clone takes exponential time once that meets
Python's recursion limit. So deep expressions are cut into shallow pieces. The node at each cut is
first made empty, for its parents to refer to, and is filled in afterwards.
"""

from __future__ import annotations

import gc
import io
import pickle
import types
from collections.abc import Iterator
from typing import Any

import cloudpickle
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.component import ComponentBase
from pyomo.core.expr.base import ExpressionBase

from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.reading.walk import is_leaf

# A level costs about ten of Python's 1,000 frames, and the caller needs some too.
_LEVELS = 25
# A clone shares these with its original, and through them lies the whole interpreter.
_SHARED = (type, types.ModuleType, types.FunctionType, types.BuiltinFunctionType, types.FrameType)


def clone(block: Any, memo: dict[int, Any], clock: Clock | None = None) -> Any:
    """Return ``block.clone(memo)``. Raise `TimeoutError` if the time ends in a deep expression."""
    clock = clock or Clock()
    with PauseGC():
        cuts = _cuts(block, clock)
        memo.update((id(node), object.__new__(type(node))) for node in cuts)
        twin = block.clone(memo=memo)
        for node in cuts:
            clock.check()
            node.__deepcopy_state__(memo, memo[id(node)])
    return twin


def dumps(content: Any) -> bytes:
    """Return a pickle for `loads`. Like cloudpickle's, it can hold lambdas and local rules."""
    cuts, file = _cuts(content, Clock()), io.BytesIO()
    names = {id(node): (id(node), type(node)) for node in cuts}

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, item: Any) -> Any:
            return names.get(id(item))

    Pickler(file).dump((content, [(node, node.__getstate__()) for node in cuts]))
    return file.getvalue()


def loads(data: bytes) -> Any:
    """Return what `dumps` was given."""
    nodes: dict[int, Any] = {}

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: Any) -> Any:
            key, kind = name
            return nodes.setdefault(key, object.__new__(kind))

    content, states = Unpickler(io.BytesIO(data)).load()
    for node, state in states:
        node.__setstate__(state)
    return content


def _cuts(content: Any, clock: Clock) -> list[Any]:
    """Return nodes such that no path through an expression goes far without meeting one."""
    cuts = []
    heights: dict[int, int] = {}  # above the nearest leaves and cuts
    pending = list(_nodes_in(content))
    while pending:
        node = pending.pop()
        if id(node) in heights:
            continue
        children = [arg for arg in node.args if arg is not None and not is_leaf(arg)]
        if waiting := [child for child in children if id(child) not in heights]:
            pending += [node, *waiting]
            continue
        height = 1 + max((heights[id(child)] for child in children), default=0)
        if height >= _LEVELS and not isinstance(node, ComponentBase):
            clock.check()
            cuts.append(node)
            height = 0
        heights[id(node)] = height
    return cuts


def _nodes_in(content: Any) -> Iterator[Any]:
    """Yield the expression nodes that an object holds: in rows, records or plain attributes."""
    seen, level = {id(content)}, [content]
    while level:
        held = {id(item): item for item in gc.get_referents(*level)}
        level = [item for key, item in held.items() if key not in seen]
        seen.update(held)
        level = [item for item in level if not isinstance(item, _SHARED)]
        yield from (item for item in level if isinstance(item, ExpressionBase))
