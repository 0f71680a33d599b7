"""The `[csamt]` table, and what it makes of a station's bands and jobs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from acqd.bus.jobs import Job
from acqd.csamt.geometry import Source, coupled
from acqd.csamt.stack import PAIRS
from acqd.dsp.stepped import OCTAVES_HZ, Stepped
from acqd.errors import InputError
from acqd.hal.clock import Clock
from acqd.hal.registry import load_driver
from acqd.hal.settings import BandSetup, ChannelSettings, DeviceSettings, Settings, validated
from acqd.hal.transmitter import Transmitter

USUAL_CYCLES, USUAL_S = 32, 8

Dwell = Annotated[int, Field(ge=1, le=3600)]
Frequency = Annotated[float, Field(ge=0.01, le=20_000)]


class CsamtSettings(Settings):
    sources: tuple[Source, ...] = Field(max_length=2)
    frequencies_hz: tuple[Frequency, ...] = Field(OCTAVES_HZ, min_length=1, max_length=60)
    dwell_s: Dwell | tuple[Dwell, ...] | None = None
    """For each frequency and source. By default 32 cycles, and at least 8 s."""
    cycle_s: int | None = Field(default=None, ge=1, le=86400)
    """From one pass to the next. By default they follow without a pause."""
    delay_s: int = Field(default=0, ge=0, le=86400)
    settle_s: float = Field(default=1.0, ge=0, le=600)
    harmonics: int = Field(default=5, ge=1, le=9)
    mains_hz: float | None = Field(default=None, ge=10, le=400)
    bands: tuple[str, ...] | None = Field(default=None, min_length=1)
    """Those that serve the schedule; by default all."""
    transmitter: DeviceSettings | None = None
    """Without it, the transmitter keeps to the schedule by its own clock."""

    @model_validator(mode="before")
    @classmethod
    def _has_geometry(cls, table: Any) -> Any:
        if isinstance(table, dict) and not table.get("sources"):
            raise InputError(
                "the source's geometry is missing, and near-field data mean nothing without it: "
                "add [[csamt.sources]] with kind (vmd or hed), offset_m, bearing_deg and, for a "
                "wire, azimuth_deg"
            )
        return table

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self.schedule()
        self.make_transmitter(Clock())
        if not coupled(self.sources):
            raise InputError(
                "both sources give the same polarisation here, so there is no tensor: "
                "turn or move one of them"
            )
        return self

    def schedule(self) -> Stepped:
        dwell_s = self.dwell_s
        if dwell_s is None:
            extra_s = max(self.settle_s - 1, 0)
            usual_s = (max(USUAL_CYCLES / hz, USUAL_S) for hz in self.frequencies_hz)
            dwell_s = tuple(math.ceil(seconds + extra_s) for seconds in usual_s)
        elif isinstance(dwell_s, int):
            dwell_s = (dwell_s,) * len(self.frequencies_hz)
        return Stepped(
            dwell_s=dwell_s,
            cycle_s=self.cycle_s or len(self.sources) * sum(dwell_s),
            sources=len(self.sources),
            **self.model_dump(
                include={"frequencies_hz", "delay_s", "settle_s", "harmonics", "mains_hz"}
            ),
        )

    def summary(self) -> str:
        schedule, hertz = self.schedule(), self.frequencies_hz
        how = "commanded" if self.transmitter else "on its own clock"
        return (
            f"{' and '.join(map(str, self.sources))}; {len(hertz)} frequencies from "
            f"{max(hertz):g} to {min(hertz):g} Hz every {schedule.cycle_s} s, {how}"
        )

    def make_transmitter(self, clock: Clock) -> Transmitter | None:
        if (device := self.transmitter) is None:
            return None
        try:
            driver = load_driver(device.driver)
            if not issubclass(driver, Transmitter):
                raise InputError(f"the driver {device.driver!r} is not one for a transmitter")
            return driver(
                device.address, validated(driver.Options, device.model_extra or {}), clock
            )
        except InputError as error:
            raise InputError(f"transmitter: {error}") from None

    def arrange(
        self,
        channels: Mapping[str, ChannelSettings],
        bands: Mapping[str, BandSetup],
        jobs: Sequence[Job],
    ) -> tuple[dict[str, BandSetup], tuple[Job, ...]]:
        """The bands with the schedule as their scheme, and the jobs as `follow` makes them."""
        try:
            self._check_channels(channels)
            names = tuple(self._rates_hz(bands))
        except InputError as error:
            raise InputError(f"csamt: {error}") from None
        scheme = {"scheme": self.schedule()}
        stepped = {name: bands[name].model_copy(update=scheme) for name in names}
        return {**bands, **stepped}, self.follow(jobs or [Job(bands=names)], bands)

    def follow(self, jobs: Sequence[Job], bands: Mapping[str, BandSetup]) -> tuple[Job, ...]:
        """A job that names only the schedule's bands takes them all, in turns with its steps."""
        rates_hz = self._rates_hz(bands)
        turns = groupby(_turns(self.schedule(), rates_hz), lambda turn: turn[0])
        names, dwell_s = zip(*((n, float(sum(s for _, s in run))) for n, run in turns), strict=True)
        return tuple(
            job.model_copy(update={"bands": names, "dwell_s": dwell_s})
            if set(job.bands) <= rates_hz.keys()
            else job
            for job in jobs
        )

    def _rates_hz(self, bands: Mapping[str, BandSetup]) -> dict[str, float]:
        rates_hz = {}
        for name in self.bands or bands:
            if name not in bands:
                raise InputError(f"there is no band {name[:40]!r}, only {', '.join(bands)}")
            if (rate_hz := bands[name].rate_hz) is None:
                raise InputError(f"give [bands.{name}] a rate_hz, or leave it out of csamt.bands")
            if rate_hz < 4 * min(self.frequencies_hz):
                raise InputError(
                    f"band {name} is too slow for any step: leave it out of csamt.bands"
                )
            rates_hz[name] = rate_hz
        if max(rates_hz.values()) < 4 * (highest_hz := max(self.frequencies_hz)):
            raise InputError(f"{highest_hz:g} Hz needs a band of at least {4 * highest_hz:g} Hz")
        return rates_hz

    def _check_channels(self, channels: Mapping[str, ChannelSettings]) -> None:
        wired = [component for component, pair in PAIRS.items() if set(pair) <= channels.keys()]
        if len(wired) < len(self.sources):
            raise InputError(
                "a tensor survey needs the channels ex, ey, hx and hy"
                if len(self.sources) == 2
                else "a survey needs the channels ex and hy, or ey and hx"
            )
        if not set(wired).intersection(coupled(self.sources)):
            raise InputError(
                f"{' and '.join(PAIRS[wired[0]])} lie on a null of {self.sources[0]}: "
                "correct its angles, or measure the other pair"
            )
        for name, partner in (("ex", "ey"), ("ey", "ex"), ("hx", "hy"), ("hy", "hx")):
            lone = name in channels and partner not in channels
            azimuth_deg = channels[name].azimuth_deg if lone else None
            if azimuth_deg is not None and azimuth_deg % 360 != 90 * ("y" in name):
                raise InputError(
                    f"{name} has no partner, so it must lie on its axis: turn the station's axes "
                    "with site.declination_deg, and give the source's angles from the new x axis"
                )


def _turns(schedule: Stepped, rates_hz: Mapping[str, float]) -> Iterator[tuple[str, int]]:
    """One cycle from the epoch, each step in the slowest band that holds all its harmonics."""
    ascending = sorted(rates_hz, key=rates_hz.__getitem__)
    highest = (schedule.harmonics - 1) // 2 * 2 + 1
    until_s = 0
    # A pause goes to the band of the step after it, which then has time to settle.
    for step in schedule.steps(0, 2 * schedule.cycle_s):
        enough = (name for name in ascending if rates_hz[name] >= 4 * highest * step.frequency_hz)
        if seconds := min(step.stop_s, schedule.cycle_s) - until_s:
            yield next(enough, ascending[-1]), seconds
            until_s += seconds
