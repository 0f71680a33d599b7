"""What every reader of time series yields, and what the user can tell it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from acqd.dsp.recording import PIECE, Channel, SampleBlock
from acqd.errors import InputError
from acqd.estimate.sounding import Site
from acqd.formats.text.units import field_of, parse_unit

BLOCK_SAMPLES = PIECE
"""Pairing with a reference counts on no block being longer."""
MAX_RATE_HZ = 1e7
BURSTS = "bursts"
"""The stream of a logger that records in short bursts, so that its gaps are no fault."""


class SeveralStationsError(InputError):
    def __init__(self, message: str, stations: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.stations = stations


@dataclass(frozen=True, kw_only=True)
class Source:
    """Channels that one file holds at one rate, from one starting time."""

    path: Path
    rate_hz: Fraction
    channels: tuple[Channel, ...]
    blocks: Callable[[], Iterator[SampleBlock]]
    """Opens the file. The blocks ascend, and their samples are numbered from 0 at `start_s`."""
    samples: int
    """Roughly how many, for the progress bar."""
    start_s: Fraction = Fraction(0)
    """Since the Unix epoch. A file that tells no date starts near 0."""
    stream: str = ""
    """Tells apart signal paths that share a rate."""
    site: Site | None = None
    raw: Mapping[str, str] = field(default_factory=dict)
    """The unit of each channel that is known not to hold a field yet."""
    fields: frozenset[str] = frozenset()
    """The channels that a file without a site says to hold a field already."""
    calibrated: bool = False
    """Whether the file carries the whole response, so that another would be applied twice."""
    chopper: str | None = None
    lacks: str = ""
    """What is missing from the file's own calibration, so that the user must supply it."""

    @property
    def dated(self) -> bool:
        return abs(self.start_s) > 10**8


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What a file may not say about itself."""

    rate_hz: Fraction | None = None
    columns: Sequence[str] = ()
    """A name for each column in turn, or entries CHANNEL=LABEL. See `names.name_channels`."""
    station: str | None = None
    reference: bool = False
    warn: Callable[[str], None]
    labels: dict[str, None] = field(default_factory=dict)
    """What the files read so far call their channels, used or not. Readers add to it."""
    needed_from_s: Fraction | None = None
    """A reader that can seek leaves out the samples before this time."""

    def unneeded(self, start_s: Fraction, rate_hz: Fraction) -> int:
        """How many samples may be left out of a series that starts then."""
        return max(0, int(((self.needed_from_s or start_s) - start_s) * rate_hz))


def per_field_unit(channel: str, unit: str) -> float | None:
    """Recorded values for one nT or mV/km, or None if `unit` is not that of the channel's field."""
    found = parse_unit(unit)
    return 1 / found.size if found and found.quantity == field_of(channel) else None


def simplest_rate(rate_hz: float, tolerance: float, path: Path) -> Fraction:
    """The rate, or failing that the period, with the fewest digits within a relative tolerance."""
    if not 1 / MAX_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(f"{path}: {rate_hz:g} Hz is no plausible sampling rate")
    exact = Fraction(max(rate_hz, 1 / rate_hz))
    simple = (exact.limit_denominator(10**digits) for digits in range(10))
    found = next((f for f in simple if abs(f / exact - 1) <= tolerance), exact)
    return found if rate_hz >= 1 else 1 / found


def choose_station(path: Path, stations: Sequence[str], wanted: str | None) -> str:
    found = [name for name in stations if wanted is None or wanted.lower() == name.lower()]
    if len(found) == 1:
        return found[0]
    if not stations:
        raise InputError(f"{path}: the file holds no magnetic or electric time series")
    raise SeveralStationsError(
        f"{path}: choose one of the stations {', '.join(stations)}, as in {path}#{stations[0]}",
        stations,
    )
