"""Keeps a commanded transmitter on its program, and notes its current."""

import contextlib
import statistics
from collections.abc import Callable
from typing import Any

from acqd.errors import AcqdError
from acqd.hal.transmitter import Burst, Emission, Transmitter

POLL_S, RETRY_S = 0.2, 2.0


class TransmitterControl:
    """`wanted` may be set from any thread. The callbacks come from the one that steps."""

    def __init__(
        self,
        transmitter: Transmitter,
        announce: Callable[[str, str], None],
        record: Callable[[dict[str, Any]], None],
    ) -> None:
        self.wanted: tuple[Burst, ...] = ()
        self._transmitter, self._announce, self._record = transmitter, announce, record
        self._programmed: tuple[Burst, ...] | None = None
        """None while the link is closed."""
        self._fault: str | None = None
        self._readings: list[Emission] = []

    def step(self) -> float:
        try:
            if self._programmed is None:
                self._transmitter.open()
            if (wanted := self.wanted) != self._programmed:
                self._transmitter.program(wanted)
                self._programmed = wanted
            emission = self._transmitter.emission()
        except AcqdError as error:
            self._transmitter.close()
            self._programmed = None
            self._report(f"the transmitter cannot be commanded: {error}")
            return RETRY_S
        self._note(emission)
        self._report(emission.fault and f"the transmitter reports a fault: {emission.fault}")
        return POLL_S

    def close(self) -> None:
        if self._programmed is not None:
            with contextlib.suppress(AcqdError):  # its own watchdog then switches it off
                self._transmitter.program(())
        self._transmitter.close()

    def _note(self, emission: Emission) -> None:
        """One record a step, once it is over."""
        first = self._readings[0] if self._readings else emission
        if (first.frequency_hz, first.source) != (emission.frequency_hz, emission.source):
            current_a = statistics.median(reading.current_a for reading in self._readings)
            self._record(
                {"frequency_hz": first.frequency_hz, "source": first.source, "current_a": current_a}
            )
            self._readings = []
        if emission.frequency_hz is not None:
            self._readings = [*self._readings[-999:], emission]

    def _report(self, fault: str | None) -> None:
        if fault != self._fault:
            self._announce("fault" if fault else "reopened", fault or "the transmitter works again")
        self._fault = fault
