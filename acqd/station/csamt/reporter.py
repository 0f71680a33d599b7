"""A run's controlled-source results on their way out. It lives on the engine's thread."""

from acqd.analysis.csamt.results import CsamtSounding
from acqd.bus import topics
from acqd.bus.csamt import Csamt
from acqd.estimate.engine import Engine
from acqd.station.outlet import Outlet
from acqd.store.csamt import csamt_of, save_csamt
from acqd.store.writer import RunWriter


class CsamtReporter:
    """Does nothing in a run without a controlled source."""

    def __init__(self, writer: RunWriter, outlet: Outlet) -> None:
        self._writer, self._outlet = writer, outlet
        self._sounding: CsamtSounding | None = None
        self._announced: set[tuple[str, bool]] = set()

    def report(self, engine: Engine) -> None:
        sounding = csamt_of(self._writer.run, engine)
        if sounding is None or sounding == self._sounding:
            return
        self._sounding = sounding
        message = Csamt(station=self._outlet.station, run=self._writer.name, **dict(sounding))
        self._outlet.publish(topics.CSAMT, message, retain=True)
        for problem in sounding.problems:
            # The message's counts change with every step; its kind and its cost do not.
            if (key := (problem.kind, bool(sounding.curves))) not in self._announced:
                self._announced.add(key)
                self._writer.announce("warning", problem.message, csamt=problem.kind)

    def save(self) -> None:
        if self._sounding is not None:
            with self._writer.attempt("the controlled-source results"):
                save_csamt(self._writer.path, self._sounding)
