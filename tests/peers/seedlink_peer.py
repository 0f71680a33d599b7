"""The test server against ObsPy and seedlink-client, and the driver through the daemon.

No real server is packaged in PyPI, Debian or conda-forge.
"""

import json
import math
import subprocess
import time
from datetime import UTC, datetime
from itertools import islice

import numpy as np
import pytest
from seedlink_client import Protocol, SeedLink

from acqd import hal
from drivers.seedlink.codes import Code
from drivers.seedlink.link import Link
from firmware_sim.fields import Fields
from tests.bus.helpers import until, wait_until
from tests.drivers import earth
from tests.drivers.helpers import NOW
from tests.drivers.seedlink_server import Logger, Server
from tests.drivers.stored import CODES, LENGTHS, NAMES, assert_earth, field, ramp, stored
from tests.drivers.test_seedlink import STATION, inventory
from tests.formats.test_stationxml import RESPONSES, channel_xml
from tests.station import helpers
from tests.station.helpers import Process, events, misfit, runs_of

OBSPY = """
import json, sys
from obspy import UTCDateTime
from obspy.clients.seedlink import Client
start = UTCDateTime(float(sys.argv[2]))
client = Client("127.0.0.1", int(sys.argv[1]), timeout=20)
traces = client.get_waveforms("XX", "MT01", "", "LF?", start, start + 300).merge()
print(json.dumps({t.id: [t.stats.starttime.timestamp, t.data.tolist()] for t in traces}))
"""


def filled(versions=(3, 4)):
    return Server(Logger(ramp, lambda: NOW, CODES, LENGTHS, back_s=1000), versions).running()


@pytest.mark.parametrize("versions", [(3,), (3, 4)])
def test_obspy_gets_an_exact_window(peer_python, versions):
    python = peer_python("obspy", "obspy")
    with filled(versions) as server:
        command = [python, "-c", OBSPY, str(server.port), str(NOW - 600)]
        found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    rows = ramp(np.arange(NOW - 600, NOW - 299)).tolist()
    assert found == {f"XX.MT01..{CODES[row]}": [NOW - 600, rows[row]] for row in range(3)}


@pytest.mark.parametrize("version", [3, 4])
def test_seedlink_client_asks_as_the_driver_does_and_gets_the_same_records(version):
    start, codes = datetime.fromtimestamp(NOW - 600, UTC), ("LFN", "LQE")
    with filled() as server:
        server.tick()
        ring = server.logger.ring
        wanted = [
            r.content for r in ring if r.end_s >= NOW - 600 and r.stream[3:] in ("F_N", "Q_E")
        ]
        with SeedLink("127.0.0.1", server.port, 20, protocol=Protocol(str(version))) as client:
            assert "acqd" in client.info("ID")
            client.add_stream("XX_MT01", list(codes))
            client.set_timewindow(start)
            packets = list(islice(client.collect(reconnect=False), len(wanted)))
        theirs = [text for text in server.commands if not text.startswith(("USERAGENT", "INFO"))]
        server.commands.clear()
        link, records = Link(server.address, hal.Clock()), []
        link.greet(version)
        assert link.request("XX", "MT01", [Code("", code) for code in codes], start)
        wait_until(lambda: records.extend(link.records(0.05)) or len(records) >= len(wanted))
        link.close()
    assert len(wanted) > 20
    assert [packet.payload for packet in packets] == records == wanted
    assert server.commands == theirs


@pytest.mark.parametrize("version", [3, 4])
def test_the_daemon_publishes_the_earth_across_restarts_of_server_and_self(tool, tmp_path, version):
    hertz, spectra = earth.spectra(1, 200)
    spectra *= [RESPONSES[name](hertz) for name in NAMES]
    start_s = round(time.time()) - 9000
    now_s, signal = start_s + 3000, earth.signal(spectra, 1, 5, start_s)
    logger = Logger(signal, lambda: now_s, CODES, (410, 300, 720, 210, 550), back_s=3000)
    with field(tool, tmp_path) as site, Server(logger, (version,)).running() as server:
        xml = inventory(tmp_path, map(channel_xml, NAMES))
        device = STATION | {"address": server.address, "stationxml": xml, "backlog_s": 10_000}
        file = site.station(
            "seedlink", "observatory", device, channels={name: {} for name in NAMES}
        )
        file.write_text(file.read_text().replace("counts_per_nt = 1\n", ""))
        with Process(tmp_path, "run", file) as daemon:
            wait_until(lambda: site.windows("observatory") > 150)  # one for every 16 s
            server.down()
            now_s += 3000
            wait_until(lambda: "refused" in daemon.log.read_text())
            server.up()
            wait_until(lambda: site.windows("observatory") > 320)
            daemon.end(15)
        now_s += 3000
        with Process(tmp_path, "run", file) as daemon:
            wait_until(lambda: site.windows("observatory") > 510)
            assert_earth(site.sounding("observatory"))
            daemon.end()
    (recorded,) = runs_of(file.parent, "observatory")
    numbers, counts = stored(recorded)
    assert numbers.tolist() == list(range(start_s, start_s + len(numbers)))
    assert len(numbers) > 8000
    assert np.array_equal(counts, np.rint(signal(numbers)))
    assert all(gap["start"] == gap["stop"] for gap in events(recorded, "gap"))
    assert events(recorded, "warning") == []


async def test_boards_at_10_hz_pair_live_with_an_observatory_at_1_hz(tool, tmp_path):
    """The station's coils are noisy, so only the reference gives the right resistivity."""
    start_s, seconds = round(time.time()) - 30_000, 20_000
    here = helpers.site(tmp_path, seed=1, noise={"magnetic": 0.25})
    sky = Fields(helpers.site(tmp_path, seed=2).scenario, 1)
    rows = [list(here.scenario.inputs).index(name) for name in NAMES[:3]]
    counts = 1e5 * sky.samples(start_s, start_s + seconds + 1000)[rows]
    now_s = start_s + seconds // 2
    logger = Logger(
        lambda times: counts[:, times.astype(int) - start_s],
        lambda: now_s,
        CODES[:3],
        (410, 300, 720),
        back_s=seconds // 2,
    )
    serve = {"speed": math.inf, "epoch_s": start_s, "seconds": seconds}
    with field(tool, tmp_path) as site, Server(logger).running() as server:
        device = {"address": server.address, "counts_per_nt": 1e5, "backlog_s": 40_000}
        file = site.station("seedlink", "far", device, reference={"send": True, "interval_s": 0.2})
        bands, role = {"main": {"rate_hz": 10}}, {"station": "far"}
        with Process(tmp_path, "run", file) as observatory:
            async with helpers.station(
                tmp_path, "base", here, site.url, bands, serve=serve, reference=role
            ) as base:
                link = base.engine.link
                await until(lambda: link.health.paired_windows > 300, 60)
                server.down()
                now_s += seconds // 2 + 900
                await until(lambda: "refused" in observatory.log.read_text())
                server.up()
                await until(lambda: base.recorder.latest.recorded_s > seconds - 60, 60)
                await until(lambda: link.health.up_to_date, 60)
                alone = await base.recorder.estimate(None, None, single_site=True)
            observatory.end()
    paired, alone = (
        sounding.take((sounding.period_s > 4) & (sounding.period_s < 30))
        for sounding in (base.recorder.latest.writer.run.sounding(), alone.sounding())
    )
    assert paired.referenced.tolist() == [True] * 6
    assert (paired.windows > 0.95 * alone.windows).all()
    assert np.abs(misfit(paired, here) - 1).max() < 0.02
    assert np.abs(misfit(alone, here)).mean() < 0.96
