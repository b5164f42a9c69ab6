"""The default executor: local processes that can be stopped at once, and never outlive us."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from threadpoolctl import threadpool_limits

from pyomo_ppr.errors import PPRError


class LocalProcesses(ProcessPoolExecutor):
    """They start in Python's default way, forked or not, when the first task is submitted."""

    def __init__(self, size: int) -> None:
        if getattr(multiprocessing.current_process(), "_inheriting", False):
            raise PPRError(
                "A worker process is running your script again. Put the script's solve under "
                '`if __name__ == "__main__":`.'
            )
        super().__init__(size, initializer=_prepare_process)

    def kill(self) -> None:
        """End the processes, at work or not, for which the executor has no public way."""
        inner: Any = self
        # With our copies of the workers' ends closed, a message that is cut short ends in an
        # error. Otherwise the executor's threads would wait for the rest of it for ever.
        inner._result_queue._writer.close()
        inner._call_queue._reader.close()
        for process in list(inner._processes.values()):
            process.kill()
        self.shutdown()


def _prepare_process() -> None:
    """Leave Ctrl-C to the coordinator, keep to one core, and end if the coordinator does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    threading.Thread(target=_follow_parent, daemon=True).start()


def _follow_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)
