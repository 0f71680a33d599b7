"""What a station writes to its disk in a day, by the kernel's `write_bytes`.

    python -m benchmarks.writes [RATE_HZ:HOURS[:SYNC_S] ...]

The daemon's own writer and processor take five channels of white noise of 1000 counts. Their
clock is the samples' time, so they sync and save exactly as often as in the field, only faster.
The temporary folder must be on a real disk.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil

from acqd.dsp.recording import SampleBlock
from acqd.dsp.scheme import Harmonics
from acqd.station.config.settings import PublishSettings, ReferenceSettings
from acqd.station.recording.backlog import Backlog
from acqd.station.recording.processor import Processor
from acqd.station.reference.link import ReferenceLink
from acqd.store.folder import StationFolder
from acqd.store.writer import DiskPolicy, RunWriter
from tests.station.reference.helpers import Network
from tests.store.helpers import START, layout, new_run

CASES = ("1:24", "1:24:300", "10:24", "1000:1")


class Silent:
    """Stands in for the publisher, and keeps nothing of what it is given."""

    station, instance = "base", None

    def publish(self, *_: object, **__: object) -> None:
        pass

    def impedance(self, *_: object) -> None:
        pass


def measure(folder: StationFolder, rate_hz: int, hours: float, sync_s: float) -> None:
    now_s, random = 0.0, np.random.default_rng(0)
    (first := new_run(folder)).close(finished=False)
    before = psutil.Process().io_counters().write_bytes
    writer = RunWriter(first.path, DiskPolicy(sync_s=sync_s), lambda: now_s)
    backlog, link = Backlog(writer), ReferenceLink(ReferenceSettings(), folder, Network().port())
    publish = PublishSettings(impedance_s=max(300, 3600 / rate_hz**0.5))
    processor = Processor(writer, backlog, link, Silent(), publish, clock=lambda: now_s)
    backlog.put(layout(rate_hz=rate_hz, scheme=Harmonics()))
    size, taken, due_s = max(rate_hz // 4, 1), 0, 0.0
    # No set of a slow station ends more often than this, so its engine may rest in between.
    engine_every = max(round(4 * 240 / rate_hz), 1)
    for tick in range(round(hours * 3600 * 4)):
        now_s = tick / 4
        while taken + size <= now_s * rate_hz:
            data = random.normal(0, 1000, (5, size)).astype(np.int32)
            backlog.put(SampleBlock(START * rate_hz + taken, data))
            taken += size
        if now_s >= due_s:
            due_s = now_s + writer.flush_when_due()
        if tick % engine_every == 0:
            processor.step()
            if tick % 2400 == 0:
                writer.record("clock", {"quality": "locked", "error_s": 1e-5})
    written = psutil.Process().io_counters().write_bytes - before
    if failure := processor.failure or writer.status.error:
        sys.exit(failure)
    processor.end(finished=True)
    writer.close()
    raw = sum(path.stat().st_size for path in writer.path.glob("raw/*.mseed"))
    print(
        f"{rate_hz:>5} Hz, sync_s {sync_s:g}, {hours:g} h: "
        f"{written * 24 / hours / 1e6:.0f} MB a day "
        f"for {raw * 24 / hours / 1e6:.1f} MB of miniSEED, {written / raw:.2f} times as much",
        flush=True,
    )


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        rate, length, sync = (*map(float, case.split(":")), 2.0)[:3]
        with tempfile.TemporaryDirectory() as name, StationFolder(Path(name), "base") as station:
            measure(station, int(rate), length, sync)
