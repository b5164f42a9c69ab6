"""Keep BLAS to the threads that a solve may use."""

from __future__ import annotations

import functools
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

_limiting = threading.Lock()


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Limit BLAS. Of solves that overlap only the first does, so the user's own count returns."""
    if not _limiting.acquire(blocking=False):
        yield
        return
    try:
        with _controller(len(sys.modules)).limit(limits=count, user_api="blas"):
            yield
    finally:
        _limiting.release()


@functools.lru_cache(maxsize=1)
def _controller(_modules: int) -> ThreadpoolController:
    """Find the loaded libraries, which takes milliseconds, and again only after an import."""
    return ThreadpoolController()
