"""Gives each station a label to file its results under, although two may share a name.

The first under a name has that name as its label. Another instance is its successor, as after an
upgrade or a change of computer, if the first has gone. It is a twin if the first speaks again.
"""

import contextlib
import math
import sqlite3
import time
from collections import deque
from dataclasses import dataclass, field

import structlog

from acqd.bus.health import Status
from acqd.bus.impedance import Impedance
from acqd.bus.spectra import Spectra
from acqd.collector.database import SpectraDatabase

UNNAMED = "older"
"""Stands for the instance of release 1.0.0, which sends none."""
PRESENT_S = 20.0
"""How long a station counts as present, unless its status says otherwise."""
MOST_INSTANCES = 64

log = structlog.get_logger()


class Register:
    """Remembers its decisions in the database, so that a restart swaps no labels."""

    def __init__(self, database: SpectraDatabase) -> None:
        self._database, self._began_s = database, time.monotonic()
        self._names: dict[str, Namesakes] = {}
        self._kept: dict[str, object] = {}

    def label(self, message: Status | Spectra | Impedance, *, alive: bool) -> str | None:
        """None while it is undecided. `alive` says that the message has only just been sent."""
        name, instance = message.station, message.instance or UNNAMED
        namesakes = self._names.get(name) or self._recall(name, instance)
        if alive:
            status = message if isinstance(message, Status) else None
            namesakes.hear(instance, status, time.monotonic())
        rows = [(each, label != name) for each, label in namesakes.labels.items()]
        rows.sort(key=lambda row: row[0] == namesakes.holder)
        if self._kept.get(name) != (state := (rows, self._database.replacements)):
            with contextlib.suppress(sqlite3.Error):  # soundings are still worth writing
                self._database.keep_instances(name, rows)
                self._kept[name] = state
        return namesakes.labels.get(instance)

    def holds_name(self, status: Status) -> bool:
        return self._names[status.station].holder == (status.instance or UNNAMED)

    def can_be_asked(self, name: str) -> bool:
        return self._names[name].can_be_asked(time.monotonic())

    def _recall(self, name: str, first: str) -> "Namesakes":
        rows = []
        with contextlib.suppress(sqlite3.Error):
            rows = self._database.instances(name)
        labels = {each: f"{name}~{each}" if twin else name for each, twin in rows} or {first: name}
        heard_s = self._began_s if rows else time.monotonic()
        self._names[name] = Namesakes(name, list(labels)[-1], heard_s, labels)
        return self._names[name]


@dataclass
class Namesakes:
    """The instances that have used one name."""

    name: str
    holder: str
    heard_s: float
    """When the holder last spoke, or else when the collector started."""
    labels: dict[str, str]
    """Of the holder, its predecessors and its twins."""
    _status: Status | None = None
    _undecided: set[str] = field(default_factory=set)
    _unnamed_s: float = -math.inf
    _unnamed_runs: deque[str] = field(default_factory=lambda: deque(maxlen=8))
    _unnamed_twins_s: float = -math.inf

    def hear(self, instance: str, status: Status | None, now_s: float) -> None:
        """Takes a sign of life, or a status of any state."""
        alive = status is None or status.state != "offline"
        if instance == UNNAMED:
            self._unnamed_s = now_s if alive else -math.inf
            self._watch_runs(status.run if status else None, now_s)
        if instance == self.holder:
            self.heard_s, self._status = now_s, status or self._status
            while alive and self._undecided:
                self._set_apart(self._undecided.pop())
        elif not alive:
            self._undecided.discard(instance)
        elif self.labels.get(instance) == self.name:  # it was taken to have been replaced
            self._set_apart(instance)
        elif instance not in self.labels:
            if self._holder_is_gone(now_s):
                log.info("another instance has taken over", station=self.name, instance=instance)
                self._undecided.discard(instance)
                self.holder, self.heard_s, self._status = instance, now_s, status
                self.labels[instance] = self.name
            elif len(self.labels) + len(self._undecided) < MOST_INSTANCES:
                self._undecided.add(instance)

    def can_be_asked(self, now_s: float) -> bool:
        """Not while a twin of release 1.0.0 answers too: a reply does not say whose it is."""
        if now_s - self._unnamed_twins_s < 3 * PRESENT_S:
            return False
        shared = self._undecided or len(set(self.labels.values())) > 1
        return not (shared and now_s - self._unnamed_s < 3 * PRESENT_S)

    def _holder_is_gone(self, now_s: float) -> bool:
        if self._status and self._status.state == "offline":
            return True
        if self._status and self._status.interval_s:
            return self._status.is_stale(now_s - self.heard_s)
        return now_s - self.heard_s > PRESENT_S

    def _set_apart(self, instance: str) -> None:
        self.labels[instance] = label = f"{self.name}~{instance}"
        log.warning("two stations have one name: rename one", station=self.name, twin=label)

    def _watch_runs(self, run: str | None, now_s: float) -> None:
        """One station never returns to a run that it has left."""
        runs = self._unnamed_runs
        if run and not (runs and runs[-1] == run):
            if run in runs:
                if now_s - self._unnamed_twins_s > 3 * PRESENT_S:
                    log.warning(
                        "two stations of release 1.0.0 have one name: rename one, and use the "
                        "files of their runs",
                        station=self.name,
                    )
                self._unnamed_twins_s = now_s
            runs.append(run)
