"""Keep BLAS to the threads that a solve may use."""

from __future__ import annotations

import functools
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController

_limiting = threading.Lock()


@contextmanager
def blas_threads(count: int) -> Iterator[Callable[[], None]]:
    """Limit BLAS, and yield a quick function that also limits any BLAS imported since.

    Of solves that overlap only the first does so, so that the user's own count returns.
    """
    if not _limiting.acquire(blocking=False):
        yield lambda: None
        return
    with ExitStack() as limits:
        limits.callback(_limiting.release)

        @functools.cache
        def limit(modules: int) -> None:
            limits.enter_context(_controller(modules).limit(limits=count, user_api="blas"))

        limit(len(sys.modules))
        yield lambda: limit(len(sys.modules))


@functools.lru_cache(maxsize=1)
def _controller(_modules: int) -> ThreadpoolController:
    """Find the loaded libraries, which takes milliseconds, and again only after an import."""
    return ThreadpoolController()
