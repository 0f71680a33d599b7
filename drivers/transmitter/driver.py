"""A square-wave transmitter with its own GPS clock and two outputs."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field

from acqd import hal
from drivers.mt_boards.link import Link
from drivers.mt_boards.messages import Malformed
from drivers.transmitter.messages import Entry, Fault, Kind, Status

FAULTS: dict[int, str | None] = {
    Fault.NONE: None,
    Fault.OPEN_CIRCUIT: "no current flows; inspect the wire and its electrodes",
    Fault.OVERHEATED: "it has overheated; lower current_a",
    Fault.NO_GPS_TIME: "it has no GPS time; give its antenna a view of the sky",
}


class MtTransmitter(hal.Transmitter):
    """The project's own controlled-source transmitter, for one or two wires or loops."""

    class Options(hal.Settings):
        current_a: Annotated[float, Field(ge=0.001, le=200)]
        baud: Annotated[int, Field(gt=0, le=20_000_000)] = 115_200

    def __init__(self, address: str, options: Any, clock: hal.Clock) -> None:
        super().__init__(hal.check_address(address), options, clock)
        self._link: Link | None = None
        self._entries: int | None = None

    def open(self) -> None:
        transport = hal.open_transport(self.address, baud=self.options.baud)
        self._link, self._entries = Link(self.address, transport, self.clock), None

    def close(self) -> None:
        if self._link is not None:
            self._link.close()
        self._link = None

    def program(self, bursts: Sequence[hal.Burst]) -> None:
        milliamperes = round(1000 * self.options.current_a)
        entries = (
            Entry(
                b.start_s, b.stop_s - b.start_s, round(1e6 * b.frequency_hz), b.source, milliamperes
            )
            for b in bursts
        )
        try:
            self._ask(Kind.PROGRAM, b"".join(entry.pack() for entry in entries))
        except hal.InputError:
            raise hal.InputError(
                "it refuses the programme: check current_a, and that each source has an output"
            ) from None
        self._entries = len(bursts)

    def emission(self) -> hal.Emission:
        try:
            status = Status.unpack(self._ask(Kind.STATUS))
        except Malformed as error:
            raise hal.DeviceError(f"{self.address} is no such transmitter: {error}") from None
        if self._entries not in (None, status.entries):
            raise hal.DeviceError(f"{self.address} has lost its programme, as after a power cut")
        fault = FAULTS.get(status.fault, f"code {status.fault}")
        frequency_hz = status.microhertz / 1e6 or None
        return hal.Emission(frequency_hz, status.source, status.milliamperes / 1000, fault)

    def _ask(self, kind: Kind, payload: bytes = b"") -> bytes:
        if self._link is None:
            raise hal.DeviceError(f"{self.address} is not open")
        return self._link.ask(kind, payload)
