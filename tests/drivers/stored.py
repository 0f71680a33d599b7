"""What the tests of sources with stored samples share."""

import tomllib
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import tomli_w

from acqd.dsp.recording import SampleBlock
from acqd.hal.transport import TcpTransport
from acqd.station.config.presets import write_preset
from tests.bus.helpers import Listener, Mosquitto
from tests.drivers import earth
from tests.drivers.helpers import NOW, assert_gaps_are_recorded, fields
from tests.station.helpers import sounding_of

NAMES = ("hx", "hy", "hz", "ex", "ey")
CODES = ("LFN", "LFE", "LFZ", "LQN", "LQE")
LEVELS = np.array([21_000, -1_300, 44_000, 500, -700])
LENGTHS = (41, 30, 72, 21, 55)
"""Samples in a record, by channel: a tenth of what 512 bytes hold, which keeps the tests short."""


def ramp(times):
    return LEVELS[:, None] + np.outer([2, 3, 4, 5, 6], np.asarray(times) - NOW)


def gaps(found, rows=slice(None)):
    """Their lengths, once every sample is shown to have the right value at the right time."""
    times, values = fields(found)
    assert (np.diff(times) > 0).all()
    np.testing.assert_allclose(values[rows], ramp(times)[: len(values)][rows], atol=1e-3, rtol=0)
    return assert_gaps_are_recorded(found)


def serve_in(world, server):
    """TCP that waits in the world's time."""
    read = TcpTransport.read
    TcpTransport.read = world.in_own_time(read)
    world.callback(setattr, TcpTransport, "read", read)
    world.callback(server.close)
    world.lines.append(server)
    return server


@contextmanager
def field(tool, folder):
    """A real broker, and presets that use it."""

    def station(preset, name, device, **tables):
        file = write_preset(preset, folder / name, name)
        tables = tomllib.loads(file.read_text()) | tables
        tables["broker"]["url"] = broker.url
        tables |= {"storage": {"warn_free_mb": 0, "reserve_mb": 0}, "publish": {"impedance_s": 0.2}}
        for table in tables["devices"].values():
            table.update(device)
        file.write_text(tomli_w.dumps(tables))
        return file

    def sounding(name):
        published = listener.json(f"mt/{name}/impedance")
        return sounding_of(published[-1]) if published else None

    def windows(name):
        return found.windows.max(initial=0) if (found := sounding(name)) is not None else 0

    with (
        Mosquitto(tool("mosquitto"), folder) as broker,
        Listener(broker.port, "mt/+/impedance") as listener,
    ):
        yield SimpleNamespace(station=station, sounding=sounding, windows=windows, url=broker.url)


def assert_earth(sounding, periods=6):
    """1 % in Z is 2 % in resistivity."""
    sounding = sounding.take(np.arange(periods))
    z = np.sqrt(5j * earth.RESISTIVITY / sounding.period_s)
    np.testing.assert_allclose(sounding.z[:, [0, 1], [1, 0]].T, [z, -z], rtol=0.01)
    np.testing.assert_allclose(sounding.tipper, [earth.TIPPER] * periods, rtol=0.02)


def stored(run):
    """The sample numbers and values of a run folder."""
    blocks = [item for item in run.recording() if isinstance(item, SampleBlock)]
    numbers = np.concatenate([np.arange(block.start, block.stop) for block in blocks])
    return numbers, np.hstack([block.data for block in blocks])
