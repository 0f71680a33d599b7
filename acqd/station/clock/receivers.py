"""What GPS receivers, gpsd and chrony say about the computer's clock. No I/O."""

import json
import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import reduce
from operator import xor

from acqd.errors import AcqdError
from acqd.hal.clock import ROLLOVER_S, rollovers

LAST_ROLLOVER_S = datetime(2019, 4, 7, tzinfo=UTC).timestamp()
SENTENCE_ERROR_S = 0.5
"""A sentence only names the second that began some tenths of a second before it."""
PULSE_ERROR_S = 1e-3
"""As through a USB adapter."""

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


def read_nmea(line: bytes, host_s: float) -> Reading | None:
    """Uses RMC alone: ZDA does not say whether the receiver has a fix."""
    found = _SENTENCE.search(line)
    if not found or reduce(xor, found[1], 0) != int(found[2], 16):
        return None
    fields = found[1].decode("latin-1").split(",")
    if len(fields) < 10 or fields[0][2:] != "RMC" or fields[0].startswith("P"):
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


class GpsdReports:
    """Remembers whether there is a fix, for times are reported without one too."""

    WATCH = b'?WATCH={"enable":true,"json":true,"pps":true}\n'

    def __init__(self) -> None:
        self._fixed = False

    def read(self, line: bytes, host_s: float) -> Reading | None:
        try:
            report = json.loads(line)
            if report["class"] == "TPV":
                self._fixed = report["mode"] >= 2
                if not self._fixed:
                    raise AcqdError("gpsd has no fix")
                time = datetime.strptime(report["time"], "%Y-%m-%dT%H:%M:%S.%f%z")
                return _reading(time.timestamp(), host_s, SENTENCE_ERROR_S, delayed=True)
            if report["class"] == "PPS" and self._fixed:
                gps_s = int(report["real_sec"]) + int(report["real_nsec"]) / 1e9
                seen_s = int(report["clock_sec"]) + int(report["clock_nsec"]) / 1e9
                return _reading(gps_s, seen_s, PULSE_ERROR_S, delayed=False)
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            pass
        return None


def read_chrony(text: str) -> Reading:
    """Takes the output of `chronyc -c tracking`."""
    fields = text.strip().split(",")
    try:
        offset_s, delay_s, dispersion_s = (float(fields[n]) for n in (4, 10, 11))
        leap = fields[13]
    except (ValueError, IndexError):
        raise AcqdError(f"chronyc printed {text.strip()[:80]!r}") from None
    local = fields[0] == "7F7F0101"  # serving its own free-running time
    if local or leap == "Not synchronised" or not math.isfinite(offset_s + delay_s + dispersion_s):
        raise AcqdError("chrony is not synchronised")
    note = None if leap == "Normal" else "a leap second is due at midnight UTC"
    return Reading(offset_s, abs(delay_s) / 2 + dispersion_s, note=note)
