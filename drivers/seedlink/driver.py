"""One station's channels from a SeedLink server."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field
from pymseed import MiniSEEDError, MS3Record

from acqd import hal
from acqd.formats.series.source import simplest_rate
from drivers.options import by_channel
from drivers.seedlink.codes import Code, parse_codes, parse_station
from drivers.seedlink.link import Link
from drivers.seedlink.responses import Responses
from drivers.stored.aligner import Piece
from drivers.stored.converter import StoredConverter, StoredOptions, utc_text

FIRST_RECORD_S = 10
"""A server that holds a channel has sent its first record by then."""
EARLY_SAMPLES = 1000
"""More than a record of 512 bytes holds. A server may skip the record in which a request begins."""
_CLOCK_LOCKED, _TIME_QUESTIONABLE = 0x04, 0x02


class SeedLink(StoredConverter):
    """A station on a SeedLink server, of version 3 or 4."""

    fixed_inputs = True

    class Options(StoredOptions):
        station: str
        codes: Annotated[dict[str, str], by_channel(), Field(min_length=1, max_length=16)]
        stationxml: str | None = None
        version: Annotated[int, Field(ge=3, le=4)] | None = None
        locked_quality: Annotated[int, Field(ge=0, le=100)] = 90

    options: Options

    def __init__(self, address: str, options: Any, clock: hal.Clock) -> None:
        super().__init__(address, options, clock)
        if not address.startswith("tcp://"):
            raise hal.InputError(f"{address!r} must have the form tcp://HOST:PORT, usually 18000")
        hal.check_address(address)
        self._station, self._codes = parse_station(options.station), parse_codes(options.codes)
        self._responses = Responses(
            options.stationxml, self._station, self._codes, options, self._warn_of_response
        )
        stated_hz = self._responses.stated_rate_hz(next(iter(self._codes)))
        self._rate_hz = self._usual_hz = simplest_rate(
            stated_hz or 1, 1e-7, Path(options.stationxml or "")
        )
        self._descriptions = {name: self._responses.at(name, self._rate_hz) for name in self._codes}
        self._link: Link | None = None
        self._requested_s = 0.0
        self._heard: set[Code] = set()
        self._locked: dict[str, bool] = {}

    def open(self) -> None:
        self._link = Link(self.address, self.clock)
        self._link.greet(self.options.version)

    def close(self) -> None:
        if self._link:
            self._link.close()
        self._link = None
        self._aligner.note_break()

    def inputs(self) -> Sequence[hal.Input]:
        return [self._descriptions[name].input for name in self._codes]

    def _choose(self, names: list[str], rate_hz: Fraction | None) -> Fraction:
        if unused := [name for name in self._codes if name not in names]:
            self._warn_once(f"no channel of the station takes the codes of {', '.join(unused)}")
        return rate_hz or self._usual_hz

    def _request(self, afresh: bool) -> None:
        if self._link and self._link.streaming:
            if not afresh:
                return
            self.close()  # a server takes one request on a connection
            self.open()
        assert self._link
        start_s = max(int(self._position_s - EARLY_SAMPLES / self._rate_hz) - 1, 0)
        codes = [self._codes[name] for name in self._names]
        if not self._link.request(*self._station, codes, datetime.fromtimestamp(start_s, UTC)):
            self._warn_once(
                f"{self.address} refuses a start time, so what it sends during an outage is lost"
            )
        self._requested_s = self.clock.monotonic()

    def _fetch(self, timeout_s: float) -> None:
        assert self._link
        for content in self._link.records(timeout_s):
            try:
                self._take(MS3Record.parse(content, unpack_data=True))
            except (MiniSEEDError, ValueError) as error:
                self._warn(f"a damaged record from {self.address} is left out: {error}")
        if self.clock.monotonic() - self._requested_s > FIRST_RECORD_S:
            self._report_unheard()

    def _take(self, record: MS3Record) -> None:
        parts = record.sourceid.upper().removeprefix("FDSN:").split("_")
        if len(parts) != 6 or tuple(parts[:2]) != self._station:
            return
        if not (record.numsamples and record.samprate and record.sampletype != "t"):
            return
        self._heard.add(code := Code(parts[2], "".join(parts[3:])))
        name = next((name for name in self._names if self._codes[name] == code), None)
        start_s = Fraction(record.starttime, 10**9)
        if name is None or start_s + record.numsamples / record.samprate < self._earliest_s():
            return
        # Blockette 100 gives the measured rate, which differs a little from record to record.
        if abs(record.samprate / self._rate_hz - 1) > 1e-4:
            raise hal.DeviceError(
                f"{code} is sampled at {record.samprate:.7g} Hz, not {float(self._rate_hz):.7g} "
                "Hz; all codes need the band's rate_hz"
            )
        first, delay_s = self._place(name, start_s)
        # A record that the run begins in may itself begin before the channel's first epoch.
        time_s = max(start_s, self._position_s)
        description = self._responses.at(name, self._rate_hz, time_s).delayed(delay_s)
        now_s, fresh = self.clock.monotonic(), first + record.numsamples > self._aligner.next
        locked = fresh and self._is_locked(name, record, time_s)
        self._aligner.note_activity(now_s)
        origin = f"the record of {code} at {utc_text(start_s)}"
        piece = Piece(first, record.np_datasamples, description, origin, now_s, locked)
        if (added := self._add(name, piece)).differing:
            self._warn(
                f"{origin} gives other values for {added.differing} samples of {added.rival}, "
                "which are kept; has the logger's clock stepped back?"
            )

    def _earliest_s(self) -> float:
        """Before a new run's first sample, the station may have been set up otherwise."""
        return 0.0 if self._aligner.begun else float(self._position_s)

    def _is_locked(self, name: str, record: MS3Record, time_s: Fraction) -> bool:
        """Reports each change, so that the run's log holds the timing quality."""
        quality, locked = None, bool(record.flags & _CLOCK_LOCKED)
        with suppress(ValueError, KeyError, TypeError):
            quality = int(json.loads(record.extra)["FDSN"]["Time"]["Quality"])
            locked = quality >= self.options.locked_quality
        locked = locked and not record.flags & _TIME_QUESTIONABLE
        # The channels share a clock, so the first to show a change speaks for all.
        before = self._locked.get(name, True)
        if locked != before and all(self._locked.get(n, True) == before for n in self._names):
            stated = "no timing quality" if quality is None else f"a timing quality of {quality} %"
            self._warn(
                f"the logger's clock is {'locked again' if locked else 'not shown as locked'} "
                f"from {utc_text(time_s)}: its records have {stated}"
            )
        self._locked[name] = locked
        return locked

    def _report_unheard(self) -> None:
        """A server says OK to a station or channel that it does not have."""
        wanted = [self._codes[name] for name in self._names]
        if unheard := [str(code) for code in wanted if code not in self._heard]:
            others = ", ".join(sorted(map(str, self._heard.difference(wanted))))
            self._warn_once(
                f"{self.address} has sent no {', '.join(unheard)} of {'.'.join(self._station)} "
                + (f"but {others}; put the location in" if others else "yet; check the station and")
                + " the codes"
            )

    def _warn_of_response(self, message: str) -> None:
        self._warn_once(message.partition("; if they")[0])  # the rest is advice for a replay
