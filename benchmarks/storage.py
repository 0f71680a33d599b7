"""CPU time and disk space of storing seven channels, flushed once a second, and of reading them.

python -m benchmarks.storage
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pymseed  # noqa: F401  (imported now, so that it is not timed)

from acqd.store.folder import StationFolder
from tests.store.helpers import START, blocks, layout, new_run

for rate_hz, seconds in ((1, 8192), (1024, 300), (24_000, 60), (50_000, 30)):
    data = np.random.default_rng(0).normal(0, 1000, (7, rate_hz * seconds)).astype(np.int32)
    with tempfile.TemporaryDirectory() as name, StationFolder(Path(name), "base") as folder:
        writer = new_run(folder)
        writer.append(layout("hx hy hz ex ey rx ry", rate_hz))
        began_s = time.process_time()
        for block in blocks(data, max(1, rate_hz // 4), START * rate_hz):
            writer.append(block)
            if block.stop % rate_hz == 0:
                writer.flush()
        writer.close()
        written_s = time.process_time()
        for _ in writer.run.recording():
            pass
        print(
            f"{rate_hz:>6} Hz: writing {100 * (written_s - began_s) / seconds:.2f} % of a core, "
            f"{folder.runs()[0]['bytes'] / data.size:.2f} bytes a sample, reading "
            f"{data.size / (time.process_time() - written_s) / 1e6:.0f} million samples a second"
        )
