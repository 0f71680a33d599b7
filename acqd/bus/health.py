"""What a station says about itself: its status, a strip chart and recent power spectra."""

from typing import Literal

from pydantic import AwareDatetime, Field

from acqd.bus.messages import Message, Part
from acqd.bus.reference import LinkHealth
from acqd.bus.site import SelfTestStatus, SensorStatus, SiteStatus
from acqd.bus.topics import Instance, Name

State = Literal["idle", "waiting", "acquiring", "paused", "testing", "stopping", "fault", "offline"]
Quality = Literal["locked", "coarse", "holdover", "free"]


class ClockHealth(Part):
    source: str
    """`device`, `chrony`, `gpsd` or `nmea`."""
    quality: Quality
    """`locked` to UTC; `coarse`, to a fraction of a second; in `holdover` since the source was
    lost; or `free`, never compared with UTC.
    """
    error_s: float | None = None
    """How far the corrected sample times may be from UTC."""
    offset_s: float | None = None
    """How late the samples are against their numbers, before correction."""
    drift_ppm: float | None = None
    """Positive if the sample clock is slow."""
    warnings: list[str] = Field(default_factory=list)


class JobStatus(Part):
    number: int
    """Counted from 1."""
    of: int
    start: AwareDatetime | None
    end: AwareDatetime | None
    """The latest end; a job with a target may end sooner."""


class TargetStatus(Part):
    error: float
    """The job's relative error of Z; without one, 0.05 over all periods seen so far."""
    remaining_s: float | None
    """Further recording needed; null while some wanted period has no estimate."""
    periods_reached: int
    """Without those whose error hides a fault, such as mains or a local source."""
    periods: int
    periods_good: int | None = None
    """Those that have reached the error and whose quality is `good`."""
    longest_period_s: float | None = None
    """Of the job's target, which is still given after the run; null if the job has none."""


class ChannelStatus(Part):
    """Over the last 10 s."""

    stream: str
    name: str
    peak: float | None
    """The largest sample as a share of the converter's range; null if that is unknown."""
    clipped: float
    """The share of samples at the ends of the range."""


class LevelStatus(Part):
    stream: str
    level: int
    rate_hz: float
    windows: int
    kept_share: float
    bin_counts: dict[str, list[int]]
    """For `ex`, `ey` and `hz`: sets in each of the ten coherence bins."""


class StorageStatus(Part):
    disk: Literal["ok", "low", "full"]
    free_mb: float
    stored_until: dict[str, int]
    """For each stream, the number after its last sample that would survive a power cut."""
    stored_until_s: float | None
    error: str | None


class Status(Message):
    """An `offline` status has nothing but the station, its instance and its state."""

    station: Name
    state: State
    time: AwareDatetime | None = None
    """By the computer's clock."""
    interval_s: float | None = None
    """The next status is due within this time; one that is much older is stale."""
    warnings: list[str] = Field(default_factory=list)
    """All that needs attention, in plain words."""
    run: Name | None = None
    job: JobStatus | None = None
    band: str | None = None
    rates_hz: dict[str, float] = Field(default_factory=dict)
    """The sampling rate of each stream."""
    sample_time: AwareDatetime | None = None
    """The end of the newest sample."""
    recorded_s: float = 0.0
    gaps: int = 0
    gap_s: float = 0.0
    repaired: dict[str, float] = Field(default_factory=dict)
    """By channel, the share of the run's samples that were repaired, where there were any."""
    notes: list[str] = Field(default_factory=list)
    """What else was done to the samples, such as the removal of mains."""
    backlog_s: float = 0.0
    """How far processing is behind the newest recorded sample."""
    spectra: int = 0
    """The number of the run's newest spectra message."""
    channels: list[ChannelStatus] = Field(default_factory=list)
    levels: list[LevelStatus] = Field(default_factory=list)
    target: TargetStatus | None = None
    storage: StorageStatus | None = None
    clock: ClockHealth | None = None
    reference: LinkHealth | None = None
    instance: Instance | None = None
    """Differs between stations that share a name, and stays the same through restarts."""
    site: SiteStatus | None = None
    layout: list[SensorStatus] = Field(default_factory=list)
    selftest: SelfTestStatus | None = None
    time_known: bool = True
    """False while the samples' times are counted from a clock that was never set."""
    twins: list[Instance] = Field(default_factory=list)
    """The instances of other stations that are using this name."""

    def is_stale(self, age_s: float) -> bool:
        return bool(self.interval_s and age_s > 3 * self.interval_s + 5)


class Envelope(Part):
    """The least and greatest value in each step."""

    unit: str
    low: list[float | None]
    high: list[float | None]


class Trace(Message):
    """A stream's samples since its previous trace, scaled by each channel's mid-band gain."""

    station: Name
    stream: str
    start_s: float
    """Unix time of the first step."""
    step_s: float
    channels: dict[str, Envelope]


class Density(Part):
    unit: str
    values: list[float | None]


class Power(Message):
    """Calibrated one-sided power spectral densities of a stream's newest samples."""

    station: Name
    stream: str
    end_s: float
    frequency_hz: list[float]
    channels: dict[str, Density]
