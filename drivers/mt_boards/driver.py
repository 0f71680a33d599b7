"""The boards as a converter, a filter and a conditioner."""

import math
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field

from acqd import hal
from acqd.hal import DeviceError, InputError
from drivers.mt_boards import cards
from drivers.mt_boards import messages as wire
from drivers.mt_boards.frames import Frame
from drivers.mt_boards.link import RESTARTED, Link
from drivers.mt_boards.messages import Card, Kind

State = TypeVar("State", bound=wire.Record)
WARNING_REPEAT_S = 10
OVERRUN = "the buffer overran; the link or host is too slow for this rate"
SENSORS: dict[int, Any] = {card: card.name.lower() for card in Card}


@dataclass
class _Run:
    """Consecutive scans of one path. Decoding many frames at once is several times cheaper."""

    path: int
    first: int
    stop: int
    overload_mask: int = 0
    words: bytearray = field(default_factory=bytearray)


class MtBoards(hal.Converter, hal.Filter, hal.Conditioner):
    """The project's own conditioners, filter cards and 14- or 16-bit A/D, for up to ten inputs."""

    takes_millivolts = True

    class Options(hal.Settings):
        baud: Annotated[int, Field(gt=0, le=20_000_000)] = 921_600

    def __init__(self, address: str, options: Any, clock: hal.Clock) -> None:
        super().__init__(hal.check_address(address), options, clock)
        self._link: Link | None = None
        self._places: dict[int, list[int]] = {}
        self._warned: dict[str, float] = {}

    def check_conditioner(self, settings: hal.ConditionerSettings, sensor: str | None) -> None:
        candidates = [card for card in Card if SENSORS[card] == sensor]
        *others, likeliest = candidates or (Card.SQUID, Card.FLUXGATE, Card.COIL)
        for card in others:
            with suppress(InputError):
                cards.conditioner_state(0, card, settings)
                return
        cards.conditioner_state(0, likeliest, settings)

    def check_filter(self, path: int, setup: hal.FilterSetup) -> None:
        cards.filter_state(0, path, setup)

    def open(self) -> None:
        transport = hal.open_transport(self.address, baud=self.options.baud)
        self._link = Link(self.address, transport, self.clock)
        self._identify()
        self.stop()  # an earlier host may have left the boards running
        self._set_clock()

    def close(self) -> None:
        if self._link is not None:
            self._link.close()
            self._link = None

    def inputs(self) -> Sequence[hal.Input]:
        return [
            hal.Input(slot.label.rstrip(b"\0").decode("latin-1"), sensor=SENSORS[slot.card])
            for slot in self._slots
        ]

    def set_conditioner(self, input: int, settings: hal.ConditionerSettings) -> hal.Stage:
        card = self._card(input)
        state = self._set(Kind.CONDITIONER, cards.conditioner_state(input, card, settings))
        return cards.conditioner_stage(card, state)

    def set_filter(self, input: int, path: int, setup: hal.FilterSetup) -> hal.Stage:
        self._card(input)
        if path > self._identity.paths:
            raise InputError(f"the filter cards have no signal path {path}")
        return cards.filter_stage(self._set(Kind.FILTER, cards.filter_state(input, path, setup)))

    def inject(self, input: int, tone: hal.Tone | None) -> None:
        state = wire.ToneState(input)
        if tone is not None:
            if not (0 <= tone.amplitude_mv <= 4000 and 0 <= tone.frequency_hz <= 25_000):
                raise InputError("the calibration signal reaches 4000 mV and 25 kHz")
            ratio = Fraction(tone.frequency_hz).as_integer_ratio()
            state = wire.ToneState(input, True, *ratio, round(tone.amplitude_mv * 1e6))
        self._set(Kind.TONE, state)

    def contact_ohms(self, input: int) -> float | None:
        if self._card(input) != Card.DIPOLE:
            return None
        return float(self._exchange(Kind.CONTACT, wire.Contact(input)).ohms)

    def start(self, scans: Sequence[hal.Scan]) -> Sequence[hal.Scanning]:
        rates = [self._rate(scan) for scan in scans]
        request = b"".join(
            wire.PathScan(s.path, sum(1 << i for i in s.inputs), *rate.as_integer_ratio()).pack()
            for s, rate in zip(scans, rates, strict=True)
        )
        if self._connected.ask(Kind.START, request) != request:
            raise DeviceError(f"{self.address} started another scan than was asked for")
        self._connected.decoder.skipped = 0
        # The boards send inputs in ascending order; these are the places of those asked for.
        self._places = {s.path: [sorted(s.inputs).index(i) for i in s.inputs] for s in scans}
        return [
            hal.Scanning(rate, tuple(map(self._coding, self._places[scan.path])), absolute=True)
            for scan, rate in zip(scans, rates, strict=True)
        ]

    def read(self, timeout_s: float) -> Sequence[hal.Chunk | hal.Pulse | hal.Notice]:
        link = self._connected
        items: list[hal.Chunk | hal.Pulse | hal.Notice] = []
        runs: list[_Run] = []
        with self._decoding():
            for frame in link.read(timeout_s):
                if frame.kind == Kind.BOOTED:
                    raise DeviceError(f"{self.address}: {RESTARTED}")
                if frame.kind == Kind.DATA and frame.tag == link.tag:
                    if self._gather(runs, frame):
                        items += self._warn(OVERRUN)
                elif frame.kind == Kind.PULSE:
                    pulse = wire.PulseTime.unpack(frame.payload)
                    items.append(hal.Pulse(pulse.clock_ns, pulse.utc_s * 10**9))
        if link.decoder.skipped:
            link.decoder.skipped = 0
            items += self._warn("damaged bytes were skipped; check the cable and its connectors")
        return [*map(self._chunk, runs), *items]

    def stop(self) -> None:
        self._connected.ask(Kind.STOP)

    @property
    def _connected(self) -> Link:
        if self._link is None:
            raise DeviceError(f"{self.address} is not open")
        return self._link

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except wire.Malformed as error:
            raise DeviceError(f"{self.address} broke the wire protocol: {error}") from None

    def _identify(self) -> None:
        reply = self._connected.ask(Kind.IDENTIFY)
        if reply[:1] != bytes([wire.VERSION]):
            raise DeviceError(
                f"{self.address} does not speak version {wire.VERSION} of the protocol"
            )
        with self._decoding():
            self._identity, rest = wire.Identity.unpack_head(reply)
            self._slots = wire.Slot.unpack_all(rest)
            if not (8 <= self._identity.bits <= 16 and self._identity.full_scale_mv):
                raise wire.Malformed("impossible converter")
            if len(self._slots) > 16 or any(slot.card not in SENSORS for slot in self._slots):
                raise wire.Malformed("unknown cards")

    def _set_clock(self) -> None:
        """Boards with GPS ignore it. A retry needs a fresh time, or the clock would be late."""
        try:
            self._connected.ask(Kind.CLOCK, wire.ClockState(self.clock.utc_ns()).pack(), 1)
        except DeviceError:
            self._connected.ask(Kind.CLOCK, wire.ClockState(self.clock.utc_ns()).pack(), 1)

    def _exchange(self, kind: Kind, request: State) -> State:
        try:
            payload = request.pack()
        except struct.error:
            raise InputError(f"the boards cannot hold {request}") from None
        with self._decoding():
            return request.unpack(self._connected.ask(kind, payload))

    def _set(self, kind: Kind, state: State) -> State:
        held = self._exchange(kind, state)
        if held != state:
            wrong = ", ".join(
                f"{key} reads back as {value}, not {vars(state)[key]}"
                for key, value in vars(held).items()
                if value != vars(state)[key]
            )
            place = f"{kind.name.lower()} of input {vars(state)['input']}"
            raise DeviceError(f"{self.address}, {place}: {wrong}; check that card")
        return held

    def _card(self, input: int) -> Card:
        if input >= len(self._slots):
            raise InputError(f"the boards have inputs 0 to {len(self._slots) - 1}, not {input}")
        return Card(self._slots[input].card)

    def _rate(self, scan: hal.Scan) -> Fraction:
        highest = self._identity.highest_rate_hz
        if self._identity.skew_ns:
            highest = min(highest, 10**9 // (self._identity.skew_ns * len(scan.inputs)))
        rate_hz = scan.rate_hz or Fraction(cards.USUAL_RATE_HZ)
        if rate_hz > highest:
            raise InputError(f"with these channels the boards need a rate_hz of at most {highest}")
        return rate_hz

    def _coding(self, place: int) -> hal.Coding:
        half = 1 << self._identity.bits - 1
        skew = hal.Response(delay_s=-place * self._identity.skew_ns / 1e9)
        return hal.Coding(half / self._identity.full_scale_mv, (-half, half - 1), shape=skew)

    def _gather(self, runs: list[_Run], frame: Frame) -> bool:
        """Adds a frame's scans to the runs, and tells whether the buffer overran before them."""
        header, body = wire.DataHeader.unpack_head(frame.payload)
        places = self._places.get(header.path)
        if places is None or not body or len(body) % (2 * len(places)):
            raise wire.Malformed(f"{len(body)} bytes are not whole scans of path {header.path}")
        if not runs or (runs[-1].path, runs[-1].stop) != (header.path, header.first):
            runs.append(_Run(header.path, header.first, header.first))
        run = runs[-1]
        run.stop += len(body) // (2 * len(places))
        run.overload_mask |= header.overload_mask
        run.words += body
        return header.overrun

    def _chunk(self, run: _Run) -> hal.Chunk:
        words = np.frombuffer(run.words, "<u2").reshape(run.stop - run.first, -1)
        codes = self._identity.to_codes(words.T[self._places[run.path]])
        return hal.Chunk(run.first, codes, run.path, tuple(wire.inputs_of(run.overload_mask)))

    def _warn(self, message: str) -> list[hal.Notice]:
        now = self.clock.monotonic()
        if now - self._warned.get(message, -math.inf) < WARNING_REPEAT_S:
            return []
        self._warned[message] = now
        return [hal.Notice("warning", f"{self.address}: {message}")]
