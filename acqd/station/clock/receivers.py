"""What GPS receivers, gpsd and chrony say about the computer's clock. No I/O."""

import json
import math
import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import reduce
from operator import xor

from acqd.errors import AcqdError
from acqd.hal.clock import ROLLOVER_S, rollovers
from acqd.station.clock.position import Position

LAST_ROLLOVER_S = datetime(2019, 4, 7, tzinfo=UTC).timestamp()
SENTENCE_ERROR_S = 0.5
"""A sentence only names the second that began some tenths of a second before it."""
PULSE_ERROR_S = 1e-3
"""As through a USB adapter."""
PULSE_REPORT_S = 0.02
"""A gpsd on this computer reports a pulse within this time."""
NETWORK_ERROR_S = 0.1
"""Allowed for the least delay of a report from another computer, which is not measurable."""
ANOTHER_CLOCK = (
    "gpsd stamps its pulses by another computer's clock, so they are timed by their arrival: "
    'for better time, serve NTP from there and use source = "chrony"'
)
MISSED_UPDATES, UPDATE_GRACE_S, LONGEST_UPDATE_S = 4, 60.0, 4096.0

_SENTENCE = re.compile(rb"\$([^$*]*)\*([0-9A-Fa-f]{2})")


@dataclass(frozen=True)
class Reading:
    offset_s: float
    """UTC minus the computer's clock."""
    error_s: float
    delayed: bool = False
    """Timed by its arrival, so the true offset can only be larger."""
    note: str | None = None


def _reading(gps_s: float, host_s: float, error_s: float, *, delayed: bool) -> Reading:
    # A computer without a battery clock knows no date, but it is not before the last rollover.
    turns = max(rollovers(gps_s, host_s), math.ceil((LAST_ROLLOVER_S - gps_s) / ROLLOVER_S))
    note = "the GPS receiver's date has rolled over; it is being corrected" if turns else None
    return Reading(gps_s + turns * ROLLOVER_S - host_s, error_s, delayed, note)


def _sentence(line: bytes, kind: str) -> list[str] | None:
    """The fields of a sound sentence of this kind, from any talker."""
    found = _SENTENCE.search(line)
    if not found or reduce(xor, found[1], 0) != int(found[2], 16):
        return None
    fields = found[1].decode("latin-1").split(",")
    wanted = len(fields) >= 10 and fields[0][2:] == kind and not fields[0].startswith("P")
    return fields if wanted else None


def read_nmea(line: bytes, host_s: float) -> Reading | None:
    """Uses RMC alone: ZDA does not say whether the receiver has a fix."""
    if not (fields := _sentence(line, "RMC")):
        return None
    if fields[2] != "A" or fields[12:13] in (["N"], ["M"], ["S"]):  # none, manual, simulated
        raise AcqdError("the GPS receiver has no fix")
    whole, _, fraction = fields[1].partition(".")
    if len(fields[9] + whole) != 12 or whole.endswith("60"):  # Unix time has no leap second
        return None
    try:
        time = datetime.strptime(f"{fields[9]}{whole}Z", "%d%m%y%H%M%S%z")
        gps_s = time.timestamp() + int(fraction or 0) / 10 ** len(fraction)
    except ValueError:
        return None
    return _reading(gps_s, host_s, SENTENCE_ERROR_S, delayed=True)


class NmeaSentences:
    """Remembers the place, whose elevation comes in another sentence than the time."""

    def __init__(self) -> None:
        self.position: Position | None = None
        self._elevation: str | None = None

    def read(self, line: bytes, host_s: float) -> Reading | None:
        if fields := _sentence(line, "GGA"):
            # Three satellites fix no height, and the receiver repeats an assumed one.
            measured = fields[6] in ("1", "2", "3", "4", "5") and fields[7].zfill(2) >= "04"
            self._elevation = fields[9] if measured else None
        if (reading := read_nmea(line, host_s)) and (fields := _sentence(line, "RMC")):
            self.position = Position.of_nmea(fields[3:7], self._elevation)
        return reading


class GpsdReports:
    """Remembers whether there is a fix, for times are reported without one too."""

    WATCH = b'?WATCH={"enable":true,"json":true,"pps":true}\n'

    def __init__(self, *, local: bool = True) -> None:
        """`local` is false if gpsd is known to run on another computer."""
        self.position: Position | None = None
        self._fixed, self._local = False, local

    def read(self, line: bytes, host_s: float) -> Reading | None:
        try:
            report = json.loads(line)
            if report["class"] == "TPV":
                self._fixed = report["mode"] >= 2
                if not self._fixed:
                    raise AcqdError("gpsd has no fix")
                time = datetime.strptime(report["time"], "%Y-%m-%dT%H:%M:%S.%f%z")
                height = report.get("altMSL", report.get("alt")) if report["mode"] > 2 else None
                self.position = Position.checked(report.get("lat"), report.get("lon"), height)
                return _reading(time.timestamp(), host_s, SENTENCE_ERROR_S, delayed=True)
            if report["class"] == "PPS" and self._fixed:
                gps_s = int(report["real_sec"]) + int(report["real_nsec"]) / 1e9
                seen_s = int(report["clock_sec"]) + int(report["clock_nsec"]) / 1e9
                return self._pulse(gps_s, seen_s, host_s)
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            pass
        return None

    def _pulse(self, gps_s: float, seen_s: float, host_s: float) -> Reading:
        # A tunnel makes another computer look local, so the stamp must also fit our own clock.
        # The report's age then bounds what another clock could be hiding.
        if self._local and -PULSE_ERROR_S <= (age_s := host_s - seen_s) <= PULSE_REPORT_S:
            return _reading(gps_s, seen_s, PULSE_ERROR_S + abs(age_s), delayed=False)
        reading = _reading(gps_s, host_s, NETWORK_ERROR_S, delayed=True)
        return replace(reading, note=reading.note or ANOTHER_CLOCK)


def read_chrony(text: str, host_s: float | None = None) -> Reading:
    """Takes the output of `chronyc -c tracking`, and the computer's time when it was printed."""
    fields = text.strip().split(",")
    try:
        updated_s, offset_s = float(fields[3]), float(fields[4])
        delay_s, dispersion_s, interval_s = map(float, fields[10:13])
        leap = fields[13]
    except (ValueError, IndexError):
        raise AcqdError(f"chronyc printed {text.strip()[:80]!r}") from None
    local = fields[0] == "7F7F0101"  # serving its own free-running time
    if local or leap == "Not synchronised" or not math.isfinite(offset_s + delay_s + dispersion_s):
        raise AcqdError("chrony is not synchronised")
    # chrony goes on printing "Normal" without a source. Only its reference time stands still.
    allowed_s = MISSED_UPDATES * min(interval_s, LONGEST_UPDATE_S) + UPDATE_GRACE_S
    if host_s is not None and host_s + offset_s - updated_s > allowed_s:
        raise AcqdError("chrony has lost its source: see `chronyc sources`")
    note = None if leap == "Normal" else "a leap second is due at midnight UTC"
    return Reading(offset_s, abs(delay_s) / 2 + dispersion_s, note=note)
