"""Keeps the NLP solvers from taking the process's signals, and from writing to its outputs."""

from __future__ import annotations

import ctypes
import functools
import os
import signal
import threading
from typing import Any

_ENDINGS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGALRM")  # whose handlers often raise
_FORTRAN_OUTPUTS = (0, 6)  # the units of standard error and standard output
_HAS_IOSTAT, _HAS_FILE = 1 << 5, 1 << 8  # which parts of an OPEN statement are given


class DeferredSignals:
    """Holds signals back while a solver runs, and delivers them when it has returned.

    Python runs a handler inside one of the solver's callbacks, and the solver takes the handler's
    exception for a failed evaluation. Uno also installs a handler of its own for SIGINT.
    """

    def __init__(self) -> None:
        self._handlers: dict[int, Any] = {}
        self._caught: list[int] = []

    def __enter__(self) -> DeferredSignals:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _ENDINGS if hasattr(signal, name)):
                handler = signal.getsignal(number)
                if callable(handler) or (number == signal.SIGINT and handler == signal.SIG_DFL):
                    self._handlers[number] = signal.signal(number, self._note)
        return self

    def _note(self, number: int, _frame: Any) -> None:
        self._caught.append(number)

    def reclaim(self) -> None:
        """Take SIGINT back from Uno, which takes it only after its first few evaluations."""
        if signal.SIGINT in self._handlers:
            signal.signal(signal.SIGINT, self._note)

    @property
    def waiting(self) -> bool:
        """Whether a signal waits to be delivered."""
        return bool(self._caught)

    def __exit__(self, *_error: Any) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        for number in self._caught:
            signal.raise_signal(number)


class _Open(ctypes.Structure):
    """The arguments of an OPEN statement, as gfortran has passed them since its version 8."""

    _fields_ = (
        ("flags", ctypes.c_int32),
        ("unit", ctypes.c_int32),
        ("source", ctypes.c_char_p),
        ("line", ctypes.c_int32),
        ("iomsg_length", ctypes.c_size_t),
        ("iomsg", ctypes.c_char_p),
        ("iostat", ctypes.POINTER(ctypes.c_int32)),
        ("record_length", ctypes.c_int64),
        ("file_length", ctypes.c_size_t),
        ("file", ctypes.c_char_p),
        ("others", ctypes.c_char * 512),
    )


@functools.cache
def silence_fortran(library: str) -> None:
    """Connect the standard outputs of a library's Fortran runtime to the null device.

    Uno's QP solver prints whenever its workspace must grow, and has no option against it.
    Redirecting the process's own output instead would lose what other threads write.
    """
    statement = getattr(ctypes.CDLL(library), "_gfortran_st_open", None)
    if statement is None:
        return  # the runtime is linked in, or is not gfortran's
    path, status = os.devnull.encode(), ctypes.pointer(ctypes.c_int32())
    for unit in _FORTRAN_OUTPUTS:
        given = _Open(
            _HAS_IOSTAT | _HAS_FILE, unit, iostat=status, file_length=len(path), file=path
        )
        statement(ctypes.byref(given))
