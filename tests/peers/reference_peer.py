"""Two daemons at unlike rates, through a real broker."""

import numpy as np

from tests.bus.helpers import until
from tests.station.helpers import EPOCH_S, from_time, misfit, site, station


async def test_boards_at_10_hz_pair_with_late_ones_at_1_hz(tmp_path, mosquitto, monkeypatch):
    """Both start at one simulated time, the reference when the station has run for an hour."""
    serve = from_time(monkeypatch, EPOCH_S, speed=2000)
    here, there = site(tmp_path, seed=1), site(tmp_path, seed=2)

    def daemon(name, simulation, rate_hz, **role):
        bands, role = {"main": {"rate_hz": rate_hz}}, role | {"interval_s": 0.2}
        return station(
            tmp_path, name, simulation, mosquitto.url, bands, serve=serve, reference=role
        )

    async with daemon("base", here, 10, station="far") as base:
        await until(lambda: base.recorder.latest and base.recorder.latest.recorded_s > 3600)
        async with daemon("far", there, 1, send=True):
            await until(lambda: base.engine.link.health.paired_windows > 1500)
    sounding = base.recorder.latest.writer.run.sounding()
    assert not sounding.referenced[sounding.period_s < 4].any()
    shared = sounding.take((sounding.period_s > 4) & (sounding.period_s < 30))
    assert shared.referenced.tolist() == [True] * 6
    assert np.abs(misfit(shared, here) - 1).max() < 0.02
