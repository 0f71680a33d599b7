"""Bytes a second of the remote reference through Mosquitto, and catching up at 2400 baud.

python -m benchmarks.reference_link [--outage SECONDS]

A relay counts every byte of the reference's MQTT connection, in both directions. TCP/IP and TLS
headers and keep-alives are not counted. Time is simulated for the table, and real for the outage.
"""

import argparse
import asyncio
import shutil
import tempfile
import time
from pathlib import Path

from acqd.dsp.recording import SampleBlock
from acqd.dsp.scheme import Harmonics
from tests.bus.helpers import Mosquitto
from tests.station.reference.helpers import Modem, catch_up, stations
from tests.store.helpers import START, blocks, layout, survey

CASES = (
    (1, 1024, {}),
    (1, 1024, {"interval_s": 60}),
    (10, 256, {}),
    (10, 256, {"interval_s": 20}),
    (1024, 32, {}),
    (1024, 128, {"shortest_period_s": 0.4}),
    (24_000, 16, {}),
)


async def steady(broker, folder, rate_hz, seconds, chosen):
    shape = layout("hx hy", rate_hz, scheme=Harmonics())
    data = survey(2 * seconds * rate_hz, rate_hz=rate_hz)[1]
    async with (
        Modem(broker.port) as modem,
        stations(folder, modem.url, broker.url, shape, (), **chosen) as (remote,),
    ):
        for second, block in enumerate(blocks(data, rate_hz, START * rate_hz)):
            if second == seconds:  # the first half fills the filters
                before = modem.bytes
            remote.push(block)
            remote.poll(second)
            await remote.port.drained()
        return (modem.bytes - before) / seconds


async def outage(broker, folder, seconds):
    """Seconds to fetch what was missed, with the batches cut as they would be live."""
    local, far = survey(seconds)
    async with (
        Modem(broker.port, baud=2400) as modem,
        stations(folder, modem.url, broker.url, layout(scheme=Harmonics())) as (remote, base),
    ):
        remote.port.connected = False
        for step, block in enumerate(blocks(far[[0, 1, 0, 0, 1]], 16)):
            remote.push(block)
            remote.poll(16 * step - seconds)
        base.push(SampleBlock(START, local))
        remote.port.connected = True
        began_s = time.monotonic()
        await catch_up(remote, base, deadline_s=seconds)
        return time.monotonic() - began_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outage", type=int, default=1800)
    outage_s = parser.parse_args().outage
    program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
    with tempfile.TemporaryDirectory() as name, Mosquitto(program, Path(name)) as broker:
        for number, (rate_hz, seconds, chosen) in enumerate(CASES):
            load = asyncio.run(steady(broker, Path(name, str(number)), rate_hz, seconds, chosen))
            print(f"{rate_hz:>6} Hz {chosen or ''!s:<28} {load:9.1f} bytes/s", flush=True)
        took_s = asyncio.run(outage(broker, Path(name, "outage"), outage_s))
        print(f"{outage_s} s of the 1 Hz band were fetched in {took_s:.0f} s at 2400 baud")


if __name__ == "__main__":
    main()
