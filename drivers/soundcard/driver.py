"""An audio interface as a converter."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from acqd import hal
from acqd.hal import DeviceError, InputError
from drivers.options import one_or_more
from drivers.soundcard.capture import Capture

SYSTEMS = ("alsa", "jack")
MIXERS = ("default", "sysdefault", "pulse", "pipewire")
"""They resample, change the volume and copy channels, and report none of it."""
LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 8000, 192_000
FULL_SCALE = 1 << 23
RAIL = FULL_SCALE - 256
"""The top code of a 16-bit card, so that its clipping shows too."""
INVALID_RATE = -9997
"""PortAudio's paInvalidSampleRate."""
ASSUMED_FULL_SCALE_MV = 1000.0
UNKNOWN_GAIN = hal.Response().as_nominal("the sound card's gains", hal.Response(2.0))
UNKNOWN_COUPLING = hal.Response().as_nominal(
    "the sound card's coupling filters", hal.Response.high_pass(10)
)


class Soundcard(hal.Converter):
    """An audio interface with 24-bit inputs, through ALSA or JACK: 8 to 192 kHz."""

    takes_millivolts = True

    class Options(hal.Settings):
        full_scale_mv: Annotated[tuple[Annotated[float, Field(gt=0)], ...], one_or_more] = ()
        high_pass_hz: Annotated[
            tuple[Annotated[float, Field(ge=0, le=1000)], ...], one_or_more
        ] = ()

        @model_validator(mode="after")
        def _agree(self) -> Self:
            if len({len(self.full_scale_mv), len(self.high_pass_hz)} - {0, 1}) > 1:
                raise ValueError("the lists full_scale_mv and high_pass_hz differ in length")
            return self

    def __init__(self, address: str, options: Any, clock: hal.Clock) -> None:
        self._system, separator, self._name = address.partition("://")
        if self._system not in SYSTEMS or not separator:
            raise InputError(
                f"a sound card is at alsa://NAME or jack://NAME, not {address!r}; "
                "alsa:// alone lists the names"
            )
        super().__init__(address, options, clock)
        self._card: dict[str, Any] | None = None
        self._capture: Capture | None = None

    def check_scan(self, rate_hz: Fraction | None, path: int, inputs: int) -> None:
        if path != 1:
            raise InputError("a sound card has one signal path, so it runs one band at a time")
        if rate_hz and (
            rate_hz.denominator != 1 or not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ
        ):
            raise InputError(
                f"a sound card takes a whole rate_hz from {LOWEST_RATE_HZ} to {HIGHEST_RATE_HZ}, "
                "such as 48000; the slower rates come from decimation"
            )

    def open(self) -> None:
        with self._naming_the_card():
            listing = Capture()
            listing.close()
            card = self._choose(listing.report["inputs"])
        if self._listed > card["channels"]:
            raise InputError(
                f"{card['name']} has {card['channels']} inputs, but the options list {self._listed}"
            )
        self._card = card

    def close(self) -> None:
        self.stop()
        self._card = None

    def inputs(self) -> Sequence[hal.Input]:
        count = self._listed if self._listed > 1 else self._opened["channels"]
        return [hal.Input(f"in{number + 1}") for number in range(count)]  # as on the panel

    def start(self, scans: Sequence[hal.Scan]) -> Sequence[hal.Scanning]:
        for scan in scans:
            self.check_scan(scan.rate_hz, scan.path, len(scan.inputs))
        self.stop()
        card, self._rows = self._opened, list(scans[0].inputs)
        rate_hz, self._channels = round(scans[0].rate_hz or card["rate_hz"]), max(self._rows) + 1
        with self._naming_the_card():
            self._capture = Capture(card | {"channels": self._channels, "rate_hz": rate_hz})
            report = self._capture.report
            # PortAudio makes do with a rate that is near the one asked for.
            if report.get("code") == INVALID_RATE or report.get("rate_hz", rate_hz) != rate_hz:
                self.stop()
                raise InputError(
                    f"{card['name']} does not run at {rate_hz} Hz; try {card['rate_hz']:g}"
                )
            if "error" in report:
                self.stop()
                raise DeviceError(report["error"])
        self._count = 0
        self._notices: list[hal.Notice] = []
        if not self.options.full_scale_mv:
            guess = f"its gain is unknown, and full scale is taken as {ASSUMED_FULL_SCALE_MV:g} mV"
            message = f"{self.address}: {guess}; measure full_scale_mv"
            self._notices.append(hal.Notice("warning", message))
        if self._system == "alsa" and "(hw:" not in card["name"]:
            doubt = (
                "is no card but a plug-in of ALSA; make sure that it neither resamples nor mixes"
            )
            self._notices.append(hal.Notice("warning", f"{self.address} {doubt}"))
        return [hal.Scanning(Fraction(rate_hz), tuple(map(self._coding, self._rows)))]

    def read(self, timeout_s: float) -> Sequence[hal.Chunk | hal.Notice]:
        with self._naming_the_card():
            if self._capture is None:
                raise DeviceError("it is not recording")
            data = self._capture.read(timeout_s, 4 * self._channels)
        notices, self._notices = self._notices, []
        if not data:
            return notices
        words = np.frombuffer(data, np.int32).reshape(-1, self._channels).T[self._rows]
        # Rounded, since JACK's floats come back a little short of their codes.
        counts = np.minimum((words >> 7) + 1 >> 1, FULL_SCALE - 1)
        first, self._count = self._count, self._count + counts.shape[1]
        return [*notices, hal.Chunk(first, counts)]

    def stop(self) -> None:
        if self._capture is not None:
            self._capture.close()
            self._capture = None

    @property
    def _opened(self) -> dict[str, Any]:
        if self._card is None:
            raise DeviceError(f"{self.address} is not open")
        return self._card

    @property
    def _listed(self) -> int:
        return max(len(self.options.full_scale_mv), len(self.options.high_pass_hz))

    @contextmanager
    def _naming_the_card(self) -> Iterator[None]:
        try:
            yield
        except DeviceError as error:
            raise DeviceError(f"{self.address}: {error}") from None

    def _choose(self, offered: list[dict[str, Any]]) -> dict[str, Any]:
        if self._system == "alsa" and self._name in MIXERS:
            raise InputError(
                f"{self.address} is a mixer, which alters the samples; name the card itself. "
                "alsa:// alone lists the names"
            )
        cards = [c for c in offered if c["system"] in SYSTEMS and c["name"] not in MIXERS]
        ours = [card for card in cards if card["system"] == self._system and self._name]
        found = [card for card in ours if card["name"] == self._name] or [
            card for card in ours if self._name.casefold() in card["name"].casefold()
        ]
        if len(found) == 1:
            return found[0]
        names = ", ".join(
            f"'{card['system']}://{card['name']}' ({card['channels']} inputs)"
            for card in found or cards
        )
        if found:
            raise InputError(f"{self.address} fits several cards: {names}")
        raise DeviceError(
            f"no such card; found {names or 'none'}. A card is hidden while another program uses "
            "it, and from a user outside the group audio"
        )

    def _coding(self, input: int) -> hal.Coding:
        scales, corners = self.options.full_scale_mv, self.options.high_pass_hz
        shape = UNKNOWN_COUPLING
        if corners:
            corner_hz = corners[input % len(corners)]
            shape = hal.Response.high_pass(corner_hz) if corner_hz else hal.Response()
        if not scales:
            scales, shape = (ASSUMED_FULL_SCALE_MV,), shape * UNKNOWN_GAIN
        return hal.Coding(FULL_SCALE / scales[input % len(scales)], (-RAIL, RAIL), shape=shape)
