"""Run a measurement in a process of its own, and read that process's peak memory."""

from __future__ import annotations

import multiprocessing
import sys
from collections.abc import Callable
from typing import Any


class RunError(Exception):
    """The measurement raised, crashed or overstayed."""


def peak_bytes() -> int:
    """Return the most memory that this process has held."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _answer(pipe: Any, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    try:
        pipe.send((function(*arguments), None))
    except Exception as error:
        pipe.send((None, repr(error)))


def isolated(function: Callable[..., Any], *arguments: Any, seconds: float | None = None) -> Any:
    """Return ``function(*arguments)`` from a new process, which is killed after ``seconds``."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.Process(target=_answer, args=(sender, function, arguments))
    process.start()
    sender.close()
    try:
        if not receiver.poll(seconds):
            raise RunError(f"killed after {seconds:g} s")
        result, error = receiver.recv()
    except EOFError:
        process.join()
        raise RunError(f"crashed with exit code {process.exitcode}") from None
    finally:
        process.kill()
        process.join()
        receiver.close()
    if error is not None:
        raise RunError(error)
    return result
