"""One call's use of a checkpoint file: what it holds, and when it is written."""

from __future__ import annotations

import logging
from collections.abc import Callable
from pathlib import Path

from pyomo_ppr import parameters
from pyomo_ppr.errors import PPRError
from pyomo_ppr.maths.clock import Clock
from pyomo_ppr.model.model import Model
from pyomo_ppr.settings import Settings
from pyomo_ppr.solver.answers.tracker import Tracker
from pyomo_ppr.solver.checkpoints import file, models
from pyomo_ppr.solver.checkpoints.record import Record, new_entry

logger = logging.getLogger("pyomo_ppr")

_OVERDUE = 2.0  # intervals, after which points and bounds are saved without waiting for the tree


class Checkpoint:
    """The file has an entry for each model that a solve has searched, under its fingerprint.

    Those are the user's model, its independent parts, and the models that fill a pool. An entry
    states facts about its own model alone, so it is right however a later call comes to that model.
    """

    def __init__(self, path: str, model: Model, clock: Clock) -> None:
        self._path, self._clock = Path(path).resolve(), clock
        self._model, self._key = model, models.of_model(model)
        self._saved_at, self._interval = clock.elapsed, parameters.CHECKPOINT_SECONDS
        self._failing = False
        self.seconds = 0.0  # that saving has taken
        try:
            if self._path.exists():
                self._data = file.read(self._path)
            else:
                self._data = {"model": self._key, "entries": {}}
                file.write(self._path, self._data)  # so that a bad path is known before the work
        except OSError as error:
            raise PPRError(
                f"The checkpoint '{path}' cannot be used: {error.strerror}. Give the path of a "
                "file in a folder that exists, and that you can write to."
            ) from None
        if self._data["model"] != self._key:
            raise file.refusal(self._path, "was made for another model, or for other data")

    def follow(self, model: Model, settings: Settings, tracker: Tracker) -> Record:
        """Give a new tracker what is known of its model, and keep what it learns."""
        key = self._key if model is self._model else models.of_model(model)
        entry = self._data["entries"].setdefault(key, new_entry())
        return Record(entry, settings, tracker, self._offer)

    def _offer(self, update: Callable[[], None] | None) -> None:
        wait = self._interval * (_OVERDUE if update is None else 1.0)
        if self._clock.elapsed >= self._saved_at + wait and self._clock.left > 0:
            self.save(update)

    def save(self, update: Callable[[], None] | None = None) -> None:
        """Write the file. If that fails, the last one stays, and the search goes on."""
        began = self._clock.elapsed
        if update is not None:
            update()
        try:
            file.write(self._path, self._data)
            self._failing = False
        except OSError as error:
            if not self._failing:
                logger.warning("The checkpoint '%s' could not be saved: %s", self._path, error)
            self._failing = True
        self._saved_at = self._clock.elapsed
        cost = self._saved_at - began
        self.seconds += cost
        self._interval = max(parameters.CHECKPOINT_SECONDS, cost / parameters.CHECKPOINT_TIME_SHARE)
