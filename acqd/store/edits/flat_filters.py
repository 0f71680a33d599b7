"""The LEMI-417's filters, for runs of the first release, which stored them as flat."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from acqd.dsp.recording import Channel, Item, Layout
from acqd.estimate.checks.nominal import FAIR_DOUBT, GOOD_DOUBT
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Sounding
from acqd.hal.lemi import FILTERS_417

_INPUTS = ("hx", "hy", "hz", "ex", "ey", "e3", "e4")
_WARNING = (
    "this sounding takes the LEMI-417's filters as flat, which turns the phase by about 19° at "
    "32 s and 2° at 300 s: use acqd reprocess, which divides them out"
)


class FlatFilters:
    """`settings` are the station's. Any other run passes through unchanged."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._channels = settings.get("channels", {})
        drivers = [device.get("driver") for device in settings.get("devices", {}).values()]
        self.possible = "lemi417" in drivers

    def channels(self, recorded: Sequence[Channel]) -> tuple[Channel, ...]:
        return tuple(map(self._channel, recorded))

    def history(self, recorded: Iterable[Item | Processing]) -> Iterator[Item | Processing]:
        for item in recorded:
            yield (
                replace(item, channels=self.channels(item.channels))
                if isinstance(item, Layout)
                else item
            )

    def warned(self, stored: Sounding, recorded: Sequence[Channel]) -> Sounding:
        if self.channels(recorded) == tuple(recorded):
            return stored
        hertz = 1 / stored.period_s
        error = abs(FILTERS_417[3](hertz) / FILTERS_417[0](hertz) - 1)
        poor = (error > FAIR_DOUBT) | (stored.ceiling == "poor")
        return replace(
            stored,
            ceiling=np.select([poor, error > GOOD_DOUBT], ["poor", "fair"], stored.ceiling),
            cause=np.where(error > GOOD_DOUBT, "nominal response", stored.cause),
            warnings=(*stored.warnings, _WARNING),
        )

    def _channel(self, channel: Channel) -> Channel:
        if not self.possible or channel.response.poles or channel.response.tables:
            return channel
        input = self._channels.get(channel.name, {}).get("input")
        filters = FILTERS_417[_INPUTS.index(channel.name) if input is None else input]
        return replace(channel, response=channel.response * filters)
