"""Ctrl-C and SIGTERM as the end of the time."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo_ppr.maths.clock import Clock


@contextmanager
def interruptible(*clocks: Clock) -> Iterator[None]:
    """Turn Ctrl-C into the end of the time, so the work in hand stops at a consistent state.

    A second Ctrl-C raises `KeyboardInterrupt` as usual.
    """

    def stop(_signal: int, _frame: Any) -> None:
        if clocks[0].interrupted:
            raise KeyboardInterrupt
        for clock in clocks:
            clock.interrupted = True

    main = threading.current_thread() is threading.main_thread()
    ours = main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def termination_deferred(clock: Clock) -> Iterator[None]:
    """Turn SIGTERM into the end of the time, and let it take its usual course after the work."""
    usual, received = signal.getsignal(signal.SIGTERM), []

    def stop(number: int, _frame: Any) -> None:
        received.append(number)
        clock.interrupted = True

    main = threading.current_thread() is threading.main_thread()
    ours = main and usual not in (signal.SIG_IGN, None)
    if ours:
        signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, usual)
        if received:
            signal.raise_signal(signal.SIGTERM)
