"""The link through a real Mosquitto."""

import asyncio
import time
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from acqd.bus.connection import Connection
from acqd.bus.settings import BrokerSettings
from acqd.dsp.scheme import Harmonics
from acqd.estimate.engine import process
from tests.bus.helpers import until
from tests.reference.helpers import Modem, Station
from tests.store.helpers import assert_same_sounding, blocks, layout, survey


@asynccontextmanager
async def stations(data, remote_url, base_url, shape, names=("base",)):
    async with AsyncExitStack() as stack:

        async def start(name, url, **role):
            bus = await stack.enter_async_context(Connection(BrokerSettings(url=url)))
            station = Station(data, name, bus, **role)
            stack.callback(station.close)
            await asyncio.wait_for(bus.ready(), 60)
            return station.start(shape)

        remote = await start("remote", remote_url, send=True, interval_s=0.2)
        yield [remote, *[await start(name, base_url, station="remote") for name in names]]


def caught_up(remote, *others):
    for station in (remote, *others):
        station.poll(time.monotonic())
    return all(station.link.health.up_to_date for station in others)


async def test_two_stations_ride_out_broker_restarts(mosquitto, tmp_path):
    local, far = survey(8000)
    here, there = blocks(local, 1000), blocks(far[[0, 1, 0, 0, 1]], 1000)
    url = mosquitto.url
    async with stations(tmp_path, url, url, layout(), ("a", "b")) as (remote, a, b):
        for step in range(8):
            if step in (2, 6):
                mosquitto.stop()
            if step == 4:
                mosquitto.start()
            for station, data in ((remote, there), (a, here), (b, here)):
                station.push(data[step])
            remote.checkpoint()
            caught_up(remote, a, b)
            if step in (1, 5):
                await until(lambda: caught_up(remote, a, b))
        remote.stop()
        assert not caught_up(remote, a, b)
        mosquitto.start()
        await until(lambda: caught_up(remote, a, b))
    assert_same_sounding(a.engine.sounding(), b.engine.sounding())
    offline = process([layout(), *here], [layout(), *there]).sounding()
    assert_same_sounding(a.engine.sounding(), offline, rtol=0.01)


async def test_the_low_band_fits_2400_baud_with_room_to_catch_up(mosquitto, tmp_path):
    """One batch for every 16 s of 1 Hz samples, as in the field, and then an outage's worth."""
    seconds = 16 * 24
    local, far = survey(seconds)
    here, there = blocks(local, 16), blocks(far[[0, 1, 0, 0, 1]], 16)
    shape = layout(scheme=Harmonics())
    async with (
        Modem(mosquitto.port, baud=2400) as modem,
        stations(tmp_path, modem.url, mosquitto.url, shape) as (remote, base),
    ):
        before, began_s = modem.bytes, time.monotonic()
        for step in range(24):
            remote.port.connected = not 8 <= step < 16
            remote.push(there[step])
            base.push(here[step])
            remote.checkpoint()
        await until(lambda: caught_up(remote, base) or time.sleep(0.03), 120)
        used, took_s = modem.bytes - before, time.monotonic() - began_s
    assert took_s > 0.9 * used / 240, "the line was not throttled"
    assert used / seconds < 24, "a tenth of the line"
    expected = process([shape, *here], [shape, *there]).sounding()
    assert base.engine.sounding().windows[0] == expected.windows[0]
    assert base.engine.sounding().z[0, 0, 1] == pytest.approx(expected.z[0, 0, 1], rel=0.01)
