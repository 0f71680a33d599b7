"""The instrument's thread. It reads without ever waiting for engine, disk or network."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TypeVar

from acqd.dsp.recording import Item, SampleBlock
from acqd.errors import InputError
from acqd.hal.events import DeviceError, Notice
from acqd.hal.instrument import Instrument
from acqd.hal.settings import BandSetup
from acqd.station.clock.keeper import Timekeeper
from acqd.station.config.station_file import setups_of
from acqd.station.recording.worker import Worker

T = TypeVar("T")
Batch = list[Item | Notice]

SLOW_READ_S = 1.2
"""So that a 1 Hz station wakes once for each sample."""
RETRY_S = 5.0
WAITING_BYTES = 16 << 20
"""What may wait for a stalled event loop. Beyond it, new samples are dropped and reported."""


def try_bands(instrument: Instrument, bands: Mapping[str, BandSetup], used: Iterable[str]) -> None:
    """Show each band to the hardware now, so that none is refused in the middle of the night."""
    instrument.open()
    for band in used:
        try:
            instrument.start(setups_of(band, bands))
        except InputError as error:
            raise InputError(f"the hardware refuses band {band}: {error}") from None
    instrument.stop()
    instrument.read(0)


class Acquisition:
    """Keeps the wanted band running, also between runs, and hands batches to the event loop."""

    def __init__(
        self,
        instrument: Instrument,
        keeper: Timekeeper,
        bands: Mapping[str, BandSetup],
        band: str,
        deliver: Callable[[Batch], None],
        gather_s: float = 0.1,
    ) -> None:
        self.instrument, self.bands, self.band = instrument, dict(bands), band
        self.worker = Worker("instrument", self._step)
        self.watch: Callable[[Batch], None] = lambda batch: None
        """Sees each batch on the instrument's thread, and so may change the instrument."""
        self._keeper, self._deliver, self._gather_s = keeper, deliver, gather_s
        self._loop = asyncio.get_running_loop()
        self._after: list[Callable[[], object]] = []
        self._fault: str | None = None
        self._refusal: str | None = None
        self._retry_s = 0.0
        self._lock = threading.Lock()
        self._waiting_bytes = self._dropped = 0

    @property
    def fault(self) -> str | None:
        return self.worker.failure or self._refusal or self._fault

    async def check(self, used: Iterable[str]) -> None:
        """Raises InputError if hardware that is present refuses one of these bands."""
        bands = dict.fromkeys([*used, self.band])
        with contextlib.suppress(DeviceError):  # reading reports it, and keeps trying
            await asyncio.to_thread(try_bands, self.instrument, self.bands, bands)

    async def close(self) -> None:
        def finish() -> None:
            self.instrument.stop()
            self._hand_over(self._keeper.correct(self.instrument.read(0)))
            self.instrument.close()

        self.instrument.interrupt()
        await self.worker.close(finish)

    def want(self, band: str) -> None:
        if band != self.band:
            self.band, self._retry_s = band, 0.0
            self.instrument.interrupt()

    async def use(self, errand: Callable[[Instrument], T]) -> T:
        """Lend out the instrument, on its thread. Changes to its running bands are kept."""

        def run() -> T:
            result = errand(self.instrument)
            self.bands |= {k: v for k, v in self.instrument.bands.items() if k in self.bands}
            return result

        done = self.worker.call(run)
        self.instrument.interrupt()
        return await done

    async def set_band(self, band: str, bands: Mapping[str, BandSetup], *, switch: bool) -> None:
        """Nothing changes if the hardware refuses."""

        def change(instrument: Instrument) -> None:
            instrument.check(setups_of(band, bands))
            chosen = band if switch else self.band
            if (setups := setups_of(chosen, bands)) != instrument.bands:
                instrument.start(setups)
            self.band, self.bands = chosen, dict(bands)

        await self.use(change)

    def _step(self) -> float:
        notices = self._follow_band()
        events = self.instrument.read(self._gather_s, slow_s=SLOW_READ_S)
        batch: Batch = [*notices, *self._keeper.correct(events)]
        try:
            self.watch(batch)
        finally:  # last, so that this thread rests while the event loop works
            self._hand_over(batch)
            while self._after:
                self._loop.call_soon_threadsafe(self._after.pop(0))
        return 0.0

    def after_batch(self, callback: Callable[..., object], *arguments: object) -> None:
        """For `watch`: has the event loop call this once it has taken the batch."""
        self._after.append(partial(callback, *arguments))

    def _follow_band(self) -> list[Notice]:
        band = self.band
        setups = setups_of(band, self.bands)
        if setups != self.instrument.bands:
            if time.monotonic() < self._retry_s:
                return []
            try:
                self.instrument.start(setups)
            except InputError as error:
                self._retry_s = time.monotonic() + RETRY_S
                known, self._refusal = self._refusal, f"the hardware refuses band {band}: {error}"
                return [] if known == self._refusal else [Notice("fault", self._refusal)]
        self._refusal = None
        return []

    def _hand_over(self, batch: Batch) -> None:
        blocks = [item for item in batch if isinstance(item, SampleBlock)]
        for item in batch:
            if isinstance(item, SampleBlock):
                self._fault = None
            elif isinstance(item, Notice) and item.kind == "fault":
                self._fault = item.message
        size = sum(block.data.nbytes + 1024 for block in blocks)
        with self._lock:
            if self._waiting_bytes > WAITING_BYTES:
                self._dropped += sum(block.stop - block.start for block in blocks)
                batch, size = [item for item in batch if not isinstance(item, SampleBlock)], 0
            elif self._dropped:
                message = f"{self._dropped} samples were dropped: the computer did not keep up"
                batch, self._dropped = [Notice("gap", message), *batch], 0
            self._waiting_bytes += size
        if batch:
            self._loop.call_soon_threadsafe(self._arrive, batch, size)

    def _arrive(self, batch: Batch, size: int) -> None:
        with self._lock:
            self._waiting_bytes -= size
        self._deliver(batch)
