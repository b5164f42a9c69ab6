"""A file of finished runs, one JSON line each, from which an interrupted experiment resumes."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

Run = dict[str, Any]


class Journal:
    """Runs by the values of their ``key`` fields. With no path, they are kept in memory alone."""

    def __init__(self, path: Path | None, key: Sequence[str]) -> None:
        self._path, self._key = path, key
        self._runs: dict[tuple[Any, ...], Run] = {}
        for line in path.read_text().splitlines() if path and path.exists() else ():
            try:
                run = json.loads(line)
            except json.JSONDecodeError:  # an interruption cut this line short
                continue
            self._runs[self._identify(run)] = run

    def _identify(self, run: Run) -> tuple[Any, ...]:
        return tuple(run[name] for name in self._key)

    @property
    def runs(self) -> list[Run]:
        return list(self._runs.values())

    def fetch(self, labels: Run, measure: Callable[[], Run], again: bool = False) -> Run:
        """Return the stored run with these labels, or else measure it and store it with them."""
        key = self._identify(labels)
        if again or key not in self._runs:
            self._runs[key] = {**measure(), **labels}
            if self._path:
                with self._path.open("a") as out:
                    out.write("\n" + json.dumps(self._runs[key]))
        return self._runs[key]
