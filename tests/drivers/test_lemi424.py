"""The LEMI-424 driver, against its emulator on a pty and against a real unit's lines."""

import time
import tomllib
import zipfile

import numpy as np
import pytest
import tomli_w

from acqd.hal import BandSetup, InputError, TimeMark
from acqd.station.config.presets import write_preset
from drivers.lemi import lines
from firmware_sim.devices.lemi424 import Lemi424
from tests.bus.helpers import Listener, Mosquitto, wait_until
from tests.drivers import earth
from tests.drivers.helpers import NOW, assert_gaps_are_recorded, fields, said
from tests.formats.helpers import Read
from tests.station.helpers import Process, events, runs_of, sounding_of

LEVELS = np.array([21_000, -1_300, 44_000, 500, -700, 9_000, -11_000])
FIVE = {name: {} for name in ("hx", "hy", "hz", "ex", "ey")}
STARTING = b"STATUS\r\nGET L1\r\nGET L2\r\nGET L3\r\nGET L4\r\nSTART\r\n"


def ramp(time_s):
    return LEVELS + 2 * (time_s - NOW)


def connect(world, options=None, channels=FIVE, **state):
    unit = world.connect(Lemi424(ramp, world.utc), filters=False, **state)
    device = {"driver": "lemi424", "address": unit.port.address} | (options or {})
    instrument = world.instrument({"lemi": device}, channels)
    instrument.start({"main": BandSetup()})
    return unit, instrument


def gaps_s(found):
    """Once every sample is shown to have the right value at the right time."""
    times, values = fields(found)
    np.testing.assert_allclose(values.T, [ramp(t)[:5] for t in times], atol=1e-3, rtol=0)
    return assert_gaps_are_recorded(found)


@pytest.mark.parametrize("control", ["listen", "start"])
def test_a_unit_that_sends_is_sent_nothing(world, control):
    unit, instrument = connect(world, {"control": control})
    found = world.run(instrument, 10)
    instrument.close()
    world.sleep(1)
    assert (gaps_s(found), said(found), unit.received) == ([], [], b"")


def test_a_recording_on_the_card_is_not_put_at_risk(world):
    unit, instrument = connect(world, mode="FL")
    assert "mode PC+FL" in said(world.run(instrument, 10), "fault")[0]
    assert (unit.received, unit.recording) == (b"", True)


def test_an_idle_unit_is_started_if_that_is_allowed(world):
    options = {"control": "start", "stored_lengths_m": "1,47.5,1,1"}
    state = {"recording": False, "lengths_m": [1, 47.5, 1, 1]}
    unit, instrument = connect(world, options, {"ey": {"length_m": 80}}, **state)
    times, values = fields(found := world.run(instrument, 5))
    np.testing.assert_allclose(values[0], [ramp(t)[4] / 80 for t in times], atol=1e-3)
    assert (unit.received, unit.interruptions, said(found)) == (STARTING, 0, [])


def test_its_stored_lengths_are_checked(world):
    wrong = {"control": "start", "stored_lengths_m": 1}
    with pytest.raises(InputError, match=r"must be \[90, 47.5, 1, 1\]"):
        connect(world, wrong, recording=False, lengths_m=[90, 47.5, 1, 1])
    _, instrument = connect(world, {"control": "start"}, recording=False)
    assert "dipoles to be 1 and 1 m" in said(world.run(instrument, 3))[0]


def test_its_mode_is_never_changed(world):
    unit, instrument = connect(world, {"control": "start"}, recording=False, mode="FL")
    assert "is in mode FL" in said(world.run(instrument, 10), "fault")[0]
    assert set(unit.received.split()) == {b"STATUS"}


@pytest.mark.parametrize("reply", [b"%L1 = 47.5\r\n", b"L1: 47.5m\r\n", b"GET L1\r\n47.50\r\n"])
def test_a_length_counts_only_when_it_is_whole(reply):
    query = lines.GET_LENGTHS[0]
    assert float(query.reply_in(reply)) == 47.5
    assert {query.reply_in(reply[:end]) for end in range(len(reply) - 1)} == {None}


def test_damage_costs_only_its_own_seconds(world):
    def tamper(second, line):
        return {
            5: line[:27] + line[28:],
            10: line.replace(b".", b"", 1),
            15: b"\xff\0" + line,
            20: line[:-2],
            25: line.replace(b"2026", b"2027"),
        }.get(second - NOW, line)

    found = world.run(connect(world, tamper=tamper)[1], 30)
    assert gaps_s(found) == [1, 1, 1, 2, 1]
    assert "damaged bytes were skipped" in said(found)[0]


@pytest.mark.parametrize("power_lost", [False, True])
def test_a_lost_link_is_a_gap_of_recorded_length(world, power_lost):
    unit, instrument = connect(world, {"control": "start"})
    found = world.run(instrument, 5)
    unit.port.unplug()
    found += world.run(instrument, 12)
    unit.recording = not power_lost
    unit.port.plug()
    (gap_s,) = gaps_s(found + world.run(instrument, 20))
    assert 12 <= gap_s <= 26
    assert (unit.received, unit.interruptions) == (STARTING * power_lost, 0)


@pytest.mark.parametrize(
    ("state", "words"), [({"has_gps": False}, "not locked"), ({"clock_error_s": 1}, "differ from")]
)
def test_stamps_without_gps_behind_them_are_no_pulses(world, state, words):
    found = world.run(connect(world, **state)[1], 10)
    assert words in said(found)[0]
    assert {event.source for event in found if isinstance(event, TimeMark)} == {"arrival"}


@pytest.mark.parametrize("name", ["lemi424_example.txt", "202010010000.TXT", "202010020000.TXT"])
def test_real_lines_read_as_their_file_does(world, reference_data, tmp_path, name):
    if not (path := reference_data / "instruments" / name).exists():
        with zipfile.ZipFile(reference_data / "loggers/lemi424/lemi_test_data.zip") as archive:
            path = tmp_path / archive.extract(name, tmp_path)
    real = (path.read_bytes().rstrip() + b"\r\n").splitlines(keepends=True)
    waiting = iter([real[-1][40:], *real])  # listening begins in mid-line
    _, instrument = connect(world, tamper=lambda second, line: next(waiting, b""))
    times, values = fields(world.run(instrument, len(real) + 2))
    file = Read(path)
    assert times.tolist() == file.numbers.tolist()
    np.testing.assert_allclose(values, file.data, atol=1e-6, rtol=0)
    for channel, chain in instrument.chains["main"].items():
        assert chain.channel.response.nominal == file.channels[channel].response.nominal


def test_the_daemon_publishes_the_earth_across_a_restart_of_the_unit(tool, tmp_path):
    start_s, spectra = round(time.time()), earth.spectra(1, 20)[1]
    spectra[3:] *= 100  # µV across 100 m
    now_s = start_s
    unit = Lemi424(earth.signal(spectra, 1, 7, start_s, steps=32), lambda: now_s)
    file = write_preset("lemi424", tmp_path)

    def logged(words, step_s=1):
        nonlocal now_s
        now_s += step_s
        return words in daemon.log.read_text()

    def published():
        return listener.json("mt/site1/impedance")

    with (
        Mosquitto(tool("mosquitto"), tmp_path) as broker,
        Listener(broker.port) as listener,
        unit.serve() as port,
    ):
        tables = tomllib.loads(file.read_text().replace("/dev/ttyUSB0", port))
        tables["broker"]["url"], tables["devices"]["lemi"]["control"] = broker.url, "start"
        tables |= {"storage": {"warn_free_mb": 0, "reserve_mb": 0}, "publish": {"impedance_s": 0.2}}
        file.write_text(tomli_w.dumps(tables))
        with Process(tmp_path, "run", file) as daemon:
            wait_until(lambda: logged(" begins in ") and published())
            wait_until(
                lambda: logged("", 5) and sounding_of(published()[-1]).windows.max(initial=0) > 60
            )
            unit.recording = False  # as after a loss of power
            now_s += 300
            wait_until(lambda: unit.recording)
            wait_until(lambda: logged("acquiring again"))
            before = sounding_of(published()[-1]).windows.max()
            wait_until(
                lambda: logged("", 10) and sounding_of(published()[-1]).windows.max() > before + 150
            )
            sounding = sounding_of(published()[-1]).take(np.arange(6))
            daemon.end()
    z = np.sqrt(5j * earth.RESISTIVITY / sounding.period_s)
    # 1 % in Z is 2 % in resistivity.
    np.testing.assert_allclose(sounding.z[:, [0, 1], [1, 0]].T, [z, -z], rtol=0.01)
    np.testing.assert_allclose(sounding.tipper, [earth.TIPPER] * 6, rtol=0.02)
    (run,) = runs_of(tmp_path, "site1")
    first, second = run.spans()
    assert [gap["samples"] for gap in events(run, "gap")] == [second.start - first.stop]
    assert (unit.received, unit.interruptions) == (STARTING, 0)
