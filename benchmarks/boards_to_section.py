"""Records six simulated sites across a conductor with the daemon, for `acqd invert`.

python -m benchmarks.boards_to_section FOLDER
"""

import asyncio
import math
import sys
import tempfile
from pathlib import Path

import tomli_w

from acqd.analysis.profile import metres_a_degree
from acqd.bus.embedded import embedded_broker
from acqd.hal import BandSetup, load_simulation
from acqd.station.config.settings import StationSettings
from acqd.station.service import running

BLOCK = {"resistivity": 5, "distance_m": [2500, 5500], "depth_m": [1500, 4000]}
BAND = BandSetup(rate_hz=64)


async def record(folder: Path, number: int, distance_m: float) -> None:
    earth = {"distance_m": distance_m, "section": {"layers": "100", "blocks": [BLOCK]}}
    with tempfile.TemporaryDirectory() as scratch:
        (scenario := Path(scratch, "site.toml")).write_text(
            tomli_w.dumps({"seed": number, "earth": earth})
        )
        site = load_simulation(scenario)
    async with embedded_broker(0) as broker:
        with site.serve(port=0, speed=math.inf) as address:
            tables = {
                "name": f"site{number}",
                "data_dir": folder,
                "site": {"latitude_deg": 45, "longitude_deg": distance_m / metres_a_degree(45)[1]},
                "broker": broker.model_dump(),
                "devices": {"boards": {"driver": site.driver, "address": address}},
                "channels": {name: c.model_dump() for name, c in site.channels(BAND).items()},
                "bands": {"mid": BAND},
                "jobs": [{"bands": ["mid"], "duration_s": 1200}],
            }
            async with running(StationSettings.model_validate(tables), lambda: True) as station:
                await station.recorder.run_ended.wait()


if __name__ == "__main__":
    for k in range(6):
        asyncio.run(record(Path(sys.argv[1]), k + 1, 1600.0 * k))
