"""The link through a real Mosquitto."""

import time

from acqd.dsp.scheme import Harmonics
from tests.bus.helpers import until
from tests.station.reference.helpers import Modem, catch_up, offline, stations
from tests.store.helpers import assert_same_sounding, blocks, layout, survey


async def test_two_stations_ride_out_broker_restarts(mosquitto, tmp_path):
    local, far = survey(8000)
    here, there = blocks(local, 1000), blocks(far[[0, 1, 0, 0, 1]], 1000)
    url = mosquitto.url
    async with stations(tmp_path, url, url, layout(), "ab", interval_s=0.2) as (remote, a, b):
        for step in range(8):
            if step in (2, 6):
                mosquitto.stop()
                await until(lambda: not remote.port.connected)
            if step == 4:
                mosquitto.start()
            for station, data in ((remote, there), (a, here), (b, here)):
                station.push(data[step])
                station.checkpoint()
            if step in (1, 5):
                await catch_up(remote, a, b)
        remote.stop()
        a.poll(time.monotonic())
        assert not a.link.health.up_to_date
        mosquitto.start()
        await catch_up(remote, a, b)
    assert_same_sounding(a.engine.sounding(), b.engine.sounding())
    assert_same_sounding(a.engine.sounding(), offline(here, blocks(far, 1000)), rtol=1e-4)


async def test_the_low_band_fits_2400_baud_with_room_to_catch_up(mosquitto, tmp_path):
    """1 Hz samples give a batch every 16 s. Here they come at once, and a quarter are missed."""
    seconds, shape = 256, layout(scheme=Harmonics())
    local, far = survey(seconds)
    here, there = blocks(local, 16), blocks(far[[0, 1, 0, 0, 1]], 16)
    async with (
        Modem(mosquitto.port, baud=2400) as modem,
        stations(tmp_path, modem.url, mosquitto.url, shape) as (remote, base),
    ):
        before, began_s = modem.bytes, time.monotonic()
        for step in range(len(here)):
            remote.port.connected = not 8 <= step < 12
            for station, data in ((remote, there), (base, here)):
                station.push(data[step])
                station.checkpoint()
            if step == 5:
                await catch_up(remote, base)
        await catch_up(remote, base)
        used, took_s = modem.bytes - before, time.monotonic() - began_s
    assert took_s > 0.9 * used / 240, "the line was not throttled"
    assert used / seconds < 24, "more than a tenth of the line"
    assert_same_sounding(base.engine.sounding(), offline(here, blocks(far, 16), shape), rtol=1e-4)
