"""Stations on simulated boards, in this process or in one of their own."""

import contextlib
import math
import os
import signal
import subprocess
import sys
import time
import uuid
from types import SimpleNamespace

import numpy as np
import tomli_w

from acqd.bus.impedance import Impedance
from acqd.bus.settings import BrokerSettings
from acqd.client.ctl import control
from acqd.hal.settings import BandSetup
from acqd.hal.simulation import load_simulation
from acqd.station.config.settings import StationSettings
from acqd.station.service import running
from acqd.store.reader import Run
from tests.bus.helpers import DEADLINE_S, until

EPOCH_S = 1_790_000_000
"""At infinite speed, boards that start here give the same codes every time."""


def site(folder, earth=None, **tables):
    """A simulated site from a scenario's tables."""
    path = folder / f"scenario-{uuid.uuid4().hex}.toml"
    path.write_text(tomli_w.dumps(tables))
    return load_simulation(path, earth)


def tables_for(name, simulation, address, url, bands, **more):
    """A station file's content, with gains that suit the simulated site in every band."""
    suited = {key: simulation.channels(BandSetup(**band)) for key, band in bands.items()}
    channels = {}
    for channel, settings in next(iter(suited.values())).items():
        channels[channel] = settings.model_dump(exclude_defaults=True, exclude={"filter"})
        least = min(each[channel].conditioner.gain for each in suited.values())
        channels[channel].setdefault("conditioner", {})["gain"] = least
    return {
        "name": name,
        "broker": {"url": url},
        "publish": {"status_s": 0.2, "impedance_s": 0.2},
        "storage": {"warn_free_mb": 0, "reserve_mb": 0},
        "devices": {"boards": {"driver": simulation.driver, "address": address}},
        "channels": channels,
        "bands": {
            key: band | {"gains": {name: c.filter.gain for name, c in suited[key].items()}}
            for key, band in bands.items()
        },
    } | more


@contextlib.asynccontextmanager
async def station(folder, name, simulation, url, bands, *, serve=None, finish=True, **more):
    """By default the boards run as fast as they are read, from `EPOCH_S`."""
    with simulation.serve(**serve or {"speed": math.inf, "epoch_s": EPOCH_S}) as address:
        tables = tables_for(name, simulation, address, url, bands, **more)
        settings = StationSettings.model_validate(tables, context={"folder": folder})
        async with running(settings, lambda: finish) as daemon:
            await until(lambda: daemon.bus.connected or daemon.bus.error)
            yield daemon


def from_time(monkeypatch, time_s, speed):
    """How to serve boards whose clock reads this now, whatever the computer's does."""
    clock = SimpleNamespace(**vars(time) | {"time": lambda: time_s})
    monkeypatch.setattr("firmware_sim.server.time", clock)
    return {"speed": speed, "epoch_s": time_s}


async def ctl(daemon, line, *, ok=True, **options):
    """What `acqd ctl` does with these words. Gives the result, or else the expected error."""
    command, *words = line.split()
    broker, name = BrokerSettings(url=daemon.settings.broker.url), daemon.settings.name
    reply = await control(broker, name, command, words, DEADLINE_S, **options)
    assert reply.ok == ok, reply
    return reply.result if ok else reply.error


async def recorded(daemon, seconds):
    """Waits until the run is longer by this much."""
    goal_s = daemon.recorder.latest.recorded_s + seconds
    await until(lambda: daemon.recorder.latest.recorded_s >= goal_s)


async def ended(daemon):
    """The run, once its jobs are done and all its messages are with the broker."""
    await until(daemon.recorder.run_ended.is_set, 120)
    await daemon.bus.drained()
    return daemon.recorder.latest.writer.run


def runs_of(folder, name):
    return [Run(path.parent) for path in sorted(folder.glob(f"data/{name}/[!.]*/run.json"))]


def sounding_of(payload):
    return Impedance.model_validate(payload).sounding()


def misfit(sounding, simulation):
    """Zxy and Zyx over the true ones, periods × 2."""
    truth, _ = simulation.truth(sounding.period_s)
    return sounding.z[:, [0, 1], [1, 0]] / truth[:, [0, 1], [1, 0]]


def events(run, kind):
    return [record.data for record in run.records("event") if record.data["kind"] == kind]


def rms(values):
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


class Process:
    """`acqd ARGUMENTS`, with its output in a file."""

    def __init__(self, folder, *arguments, env=None):
        self.log = folder / f"acqd-{uuid.uuid4().hex[:8]}.log"
        command = [sys.executable, "-m", "acqd", *map(str, arguments)]
        environment = os.environ | (env or {})
        with self.log.open("wb") as log:
            self.popen = subprocess.Popen(command, stdout=log, stderr=log, env=environment)

    def end(self, number=signal.SIGINT):
        self.popen.send_signal(number)
        return self.wait()

    def wait(self):
        status, output = self.popen.wait(DEADLINE_S), self.log.read_text()
        assert status == 0, output
        assert "Traceback" not in output, output
        return output

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        self.popen.kill()
        self.popen.wait()
        if kind:
            print(self.log.read_text())


def station_file(folder, tables):
    path = folder / f"{tables['name']}.toml"
    path.write_text(tomli_w.dumps(tables))
    return path
