"""The USB-1608FS-Plus as a converter."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Annotated, Any, Literal

from pydantic import AfterValidator

from acqd import hal
from acqd.hal import DeviceError, InputError
from acqd.hal.usb import parse_usb_address
from drivers.mcc1608fs_plus import protocol
from drivers.mcc1608fs_plus.port import Port
from drivers.mcc1608fs_plus.protocol import INPUTS, RANGE_CODES, Order, Query
from drivers.mcc1608fs_plus.timing import Pace
from drivers.options import one_or_each

USUAL_RATE_HZ = 1000


def _check_range(volts: float) -> float:
    if volts not in RANGE_CODES:
        raise ValueError(f"the ranges are {', '.join(map(str, RANGE_CODES))} V, not {volts:g}")
    return volts


Range = Annotated[float, AfterValidator(_check_range)]


class Mcc1608FsPlus(hal.Converter):
    """Measurement Computing USB-1608FS-Plus: eight simultaneous 16-bit inputs, up to 100 kHz."""

    takes_millivolts = True

    class Options(hal.Settings):
        range_v: Annotated[tuple[Range, ...], one_or_each(INPUTS)] = (10,) * INPUTS
        sync: Literal["none", "in", "out"] = "none"
        trigger: Literal["none", "pps"] = "none"

    def __init__(self, address: str, options: Any, clock: hal.Clock) -> None:
        usual = f"usb://{protocol.VENDOR:04x}:{protocol.PRODUCT:04x}"
        ours = (protocol.VENDOR, protocol.PRODUCT)
        # To another device, these requests could mean anything.
        if not address.startswith("usb://") or parse_usb_address(address)[:2] != ours:
            raise InputError(f"a USB-1608FS-Plus is at {usual} or {usual}/SERIAL, not {address!r}")
        super().__init__(address, options, clock)
        self._port: Port | None = None

    def check_scan(self, rate_hz: Fraction | None, path: int, inputs: int) -> None:
        if path != 1:
            raise InputError("the USB-1608FS-Plus has one signal path, so one band runs at a time")
        if rate_hz is None:
            if self.options.sync == "in":
                raise InputError('with sync = "in", rate_hz must state the rate of that clock')
            return
        highest = min(protocol.HIGHEST_RATE_HZ, protocol.HIGHEST_TOTAL_HZ // max(inputs, 1))
        if not protocol.LOWEST_RATE_HZ <= rate_hz <= highest:
            raise InputError(
                f"with {inputs} channels the USB-1608FS-Plus takes a rate_hz from 0.01 to {highest}"
            )
        if self.options.trigger == "pps" and self._true_rate_hz(rate_hz).denominator != 1:
            raise InputError(
                'trigger = "pps" needs a whole number of scans a second, which the crystal gives '
                "for divisors of 40 MHz such as 500, 512 or 1000"
            )

    def open(self) -> None:
        self._port = Port(self.address)
        self.stop()  # an earlier program may have left it running
        self._memory = self._port.calibration()

    def close(self) -> None:
        if self._port is not None:
            self._port.close()
            self._port = None

    def inputs(self) -> Sequence[hal.Input]:
        return [hal.Input(f"ch{number}") for number in range(INPUTS)]

    def start(self, scans: Sequence[hal.Scan]) -> Sequence[hal.Scanning]:
        for scan in scans:
            self.check_scan(scan.rate_hz, scan.path, len(scan.inputs))
        port, inputs = self._connected, scans[0].inputs
        rate_hz = self._rate_hz = self._true_rate_hz(scans[0].rate_hz or Fraction(USUAL_RATE_HZ))
        external, triggered = self.options.sync == "in", self.options.trigger == "pps"
        port.empty()
        ranges = bytes(RANGE_CODES[volts] for volts in self.options.range_v)
        port.order(Order.RANGES, ranges)
        if port.query(Query.RANGES, INPUTS) != ranges:
            raise DeviceError(f"{self.address} reads back other ranges than were set")
        self._notices: list[hal.Notice] = []
        codings = tuple(map(self._coding, inputs))
        self._unpacker = protocol.Unpacker(inputs)
        self._pace = Pace(rate_hz, len(inputs), self.clock, external=external, pps=triggered)
        payload = protocol.start_payload(
            inputs,
            rate_hz,
            external=external,
            sync_out=self.options.sync == "out",
            triggered=triggered,
        )
        port.order(Order.START, payload)
        return [hal.Scanning(rate_hz, codings, absolute=triggered)]

    def read(self, timeout_s: float) -> Sequence[hal.Chunk | hal.Notice]:
        port, asked_s = self._connected, self.clock.monotonic()
        single_scans = self._rate_hz < protocol.SINGLE_SCANS_BELOW_HZ
        data, drained = port.read(timeout_s, single_scans=single_scans)
        # Asked before the data are used: after a loss, nothing shows which channel comes next.
        status = port.status()
        if status & protocol.OVERRUN:
            raise DeviceError(f"{self.address} overran its buffer; the computer did not keep up")
        if self._pace.count and not status & protocol.SCANNING:
            raise DeviceError(f"{self.address} stopped scanning; check its USB cable")
        try:
            chunks = self._pace.place(self._unpacker.feed(data), asked_s if drained else None)
        except DeviceError as error:
            raise DeviceError(f"{self.address}: {error}") from None
        notices, self._notices = self._notices, []
        return [*notices, *chunks]

    def stop(self) -> None:
        self._connected.order(Order.STOP)

    @property
    def _connected(self) -> Port:
        if self._port is None:
            raise DeviceError(f"{self.address} is not open")
        return self._port

    def _true_rate_hz(self, wanted_hz: Fraction) -> Fraction:
        return wanted_hz if self.options.sync == "in" else protocol.paced_rate_hz(wanted_hz)

    def _coding(self, input: int) -> hal.Coding:
        range_v = self.options.range_v[input]
        if calibration := protocol.calibration_of(self._memory, input, range_v):
            return protocol.coding(range_v, *calibration)
        message = (
            f"{self.address}: the factory calibration of input {input} at ±{range_v:g} V is "
            "damaged, so its nominal scale is used; measure its gain"
        )
        self._notices.append(hal.Notice("warning", message))
        return protocol.coding(range_v)
