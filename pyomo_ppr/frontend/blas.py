"""Keep BLAS to the threads that a solve may use."""

from __future__ import annotations

import functools
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController

_SHORT_SOLVE = 0.1  # seconds: a second search for libraries would be a tenth of such a solve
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
        began = time.monotonic()

        def limit_again() -> None:
            if time.monotonic() > began + _SHORT_SOLVE:
                limit(len(sys.modules))

        yield limit_again


@functools.lru_cache(maxsize=1)
def _controller(_modules: int) -> ThreadpoolController:
    """Find the loaded libraries, which takes milliseconds, and again only after an import."""
    return ThreadpoolController()
