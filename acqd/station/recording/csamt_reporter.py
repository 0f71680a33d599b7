"""A run's controlled-source results on their way out. It lives on the engine's thread."""

from acqd.bus import topics
from acqd.bus.csamt import Csamt
from acqd.csamt.engine import ReceivingEngine
from acqd.csamt.sounding import CsamtSounding
from acqd.station.recording.publisher import Publisher
from acqd.store.csamt import csamt_of, save_csamt
from acqd.store.writer import RunWriter


class CsamtReporter:
    """Does nothing in a run without a controlled source."""

    def __init__(self, writer: RunWriter, publisher: Publisher) -> None:
        self._writer, self._publisher = writer, publisher
        self._sounding: CsamtSounding | None = None
        self._announced: set[tuple[str, bool]] = set()

    def report(self, engine: ReceivingEngine) -> None:
        sounding = csamt_of(self._writer.run, engine)
        if sounding is None or sounding == self._sounding:
            return
        self._sounding = sounding
        message = Csamt(station=self._publisher.station, run=self._writer.name, **dict(sounding))
        self._publisher.publish(topics.CSAMT, message, retain=True)
        for problem in sounding.problems:
            # The message's counts change with every step; its kind and its cost do not.
            if (key := (problem.kind, bool(sounding.curves))) not in self._announced:
                self._announced.add(key)
                self._writer.announce("warning", problem.message, csamt=problem.kind)

    def save(self) -> None:
        if self._sounding is not None:
            with self._writer.attempt("the controlled-source results"):
                save_csamt(self._writer.path, self._sounding)
