"""One of MARTAS's sensors as a converter."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from acqd import hal
from acqd.hal import DeviceError, InputError
from drivers.martas.decoder import MOST_UNDESCRIBED, Decoder
from drivers.martas.subscription import Address, Subscription
from drivers.options import one_or_more

LEMI_RATE_HZ = 10
LEMI025_RANGE_NT = 4000
HIGHEST_RATE_HZ = 200
WARNING_REPEAT_S = 600
CLOCK_AHEAD_S, CLOCK_BEHIND_S = 10, 600
"""Rows are often late, but never early."""

Items = list[hal.Chunk | hal.Notice]


def _full_path(path: Path) -> Path:
    if not (path := path.expanduser()).is_absolute():
        raise ValueError("give the file's full path")
    return path


FullPath = Annotated[Path, AfterValidator(_full_path)]


class Martas(hal.Converter):
    """A sensor that MARTAS publishes over MQTT, such as an observatory's variometer."""

    fixed_inputs = True

    class Options(hal.Settings):
        columns: Annotated[tuple[str, ...], one_or_more] = ("x", "y", "z")
        units: Annotated[tuple[Literal["nT", "mV", "mV/km"], ...], one_or_more] = ("nT",)
        shift_s: Annotated[float, Field(ge=-3600, le=3600)] = 0.0
        silence_s: Annotated[float, Field(ge=1, le=86_400)] = 15.0
        username: str | None = None
        password_file: FullPath | None = None
        ca_file: FullPath | None = None

        @model_validator(mode="after")
        def _agree(self) -> Self:
            if len(set(self.columns)) < len(self.columns):
                raise ValueError("columns names one twice")
            if len(self.units) not in (1, len(self.columns)):
                raise ValueError(f"give one of units for all columns, or {len(self.columns)}")
            if self.password_file and not self.username:
                raise ValueError("password_file needs a username")
            return self

    def __init__(self, address: str, options: Any, clock: hal.Clock) -> None:
        self._source = Address.parse(address)
        if options.ca_file and not self._source.tls:
            raise InputError("mqtt:// would ignore ca_file: use mqtts://")
        super().__init__(address, options, clock)
        self._model = self._source.sensor.partition("/")[2].upper()
        self._units = options.units * (len(options.columns) // len(options.units))
        self._subscription: Subscription | None = None
        self._warned_s: dict[str, float] = {}

    def inputs(self) -> Sequence[hal.Input]:
        return [
            hal.Input(f"h{key}" if key in ("x", "y", "z") and unit != "mV/km" else key, unit)
            for key, unit in zip(self.options.columns, self._units, strict=True)
        ]

    def check_scan(self, rate_hz: Fraction | None, path: int, inputs: int) -> None:
        if path != 1:
            raise InputError("MARTAS gives one stream, so it runs one band at a time")
        if rate_hz is None and not self._model.startswith("LEMI"):
            raise InputError("MARTAS does not state a sensor's rate: give rate_hz, or --rate")
        if rate_hz is not None and rate_hz > HIGHEST_RATE_HZ:
            raise InputError(f"MARTAS is read at a rate_hz of up to {HIGHEST_RATE_HZ}")

    def open(self) -> None:
        options = self.options
        login = options.username, self._password()
        self._subscription = Subscription(self._source, *login, options.ca_file)
        with self._naming_the_source():
            self._subscription.open()

    def close(self) -> None:
        if self._subscription is not None:
            self._subscription.close()
            self._subscription = None

    def start(self, scans: Sequence[hal.Scan]) -> Sequence[hal.Scanning]:
        for scan in scans:
            self.check_scan(scan.rate_hz, scan.path, len(scan.inputs))
        self._inputs = scans[0].inputs
        self._rate_hz = scans[0].rate_hz or Fraction(LEMI_RATE_HZ)
        keys = [self.options.columns[input] for input in self._inputs]
        units = [self._units[input] for input in self._inputs]
        self._decoder = Decoder(keys, units, self._rate_hz, self.options.shift_s)
        with self._naming_the_source():
            self._connected.take()
        self._heard_s = self.clock.monotonic()
        self._silence_s = self.options.silence_s + float(2 / self._rate_hz)
        # `read` finds silence and missing descriptions sooner, and can name the cause.
        patience_s = (MOST_UNDESCRIBED + 1) * max(float(1 / self._rate_hz), 1) + self._silence_s
        codings = (hal.Coding(1.0),) * len(keys)
        return [hal.Scanning(self._rate_hz, codings, True, patience_s)]

    def read(self, timeout_s: float) -> Items:
        subscription, chunks = self._connected, list[hal.Chunk]()
        with self._naming_the_source():
            if not (messages := subscription.take()):
                self.clock.wait(timeout_s, subscription.arrived)
                messages = subscription.take()
            now_s, host_s = self.clock.monotonic(), self.clock.utc_ns() / 1e9
            for topic, text in messages:
                chunks += map(self._with_overloads, self._decoder.feed(topic, text, host_s))
                self._heard_s = now_s
            if now_s - self._heard_s > self._silence_s:
                raise DeviceError(self._silence(subscription.others))
        if chunks:
            self._check_clock(chunks[-1], host_s)
        return [*chunks, *self._warnings(now_s)]

    def stop(self) -> None:
        """MARTAS goes on, and acqd never tells it anything."""

    @property
    def _connected(self) -> Subscription:
        if self._subscription is None:
            raise DeviceError("it is not open")
        return self._subscription

    @contextmanager
    def _naming_the_source(self) -> Iterator[None]:
        try:
            yield
        except DeviceError as error:
            raise DeviceError(f"{self.address}: {error}") from None

    def _password(self) -> str | None:
        if (path := self.options.password_file) is None:
            return None
        try:
            return str(path.read_text("utf-8-sig").rstrip("\r\n"))
        except (OSError, UnicodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise InputError(f"cannot read the password from {path}: {cause}") from None

    def _silence(self, others: Sequence[str]) -> str:
        heard = f"; the broker does carry {', '.join(sorted(others))}" if others else ""
        return (
            f"nothing was published for {self._silence_s:.3g} s; check that MARTAS and its sensor "
            f"run, and the names in the address, or raise silence_s{heard}"
        )

    def _with_overloads(self, chunk: hal.Chunk) -> hal.Chunk:
        if not self._model.startswith("LEMI025"):
            return chunk
        rows = zip(self._inputs, chunk.data, self._decoder.biases_nt, strict=True)
        overloaded = tuple(
            input
            for input, row, bias_nt in rows
            if bias_nt is not None and abs(row - bias_nt).max() >= LEMI025_RANGE_NT
        )
        return replace(chunk, overloaded=overloaded)

    def _check_clock(self, chunk: hal.Chunk, host_s: float) -> None:
        ahead_s = float((chunk.first + chunk.data.shape[1] - 1) / self._rate_hz) - host_s
        if not -CLOCK_BEHIND_S - 2 * self._silence_s < ahead_s < CLOCK_AHEAD_S:
            side = "ahead of" if ahead_s > 0 else "far behind"
            self._decoder.conditions.add(f"its stamps are {side} this computer's clock; check both")

    def _warnings(self, now_s: float) -> Iterator[hal.Notice]:
        for text in sorted(self._decoder.conditions):
            if now_s - self._warned_s.get(text, -math.inf) >= WARNING_REPEAT_S:
                self._warned_s[text] = now_s
                yield hal.Notice("warning", f"{self.address}: {text}")
        self._decoder.conditions.clear()
