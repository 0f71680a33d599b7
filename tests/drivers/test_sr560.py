"""SR560s on a pty, before converters that know nothing of them."""

import math
import termios

import numpy as np
import pytest

from acqd import hal
from acqd.hal import BandSetup, FilterSetup, InputError
from drivers.sr560 import Sr560
from firmware_sim.devices.sr560 import LEFT_AT_PANEL, Sr560Line
from tests.drivers.helpers import USB, said, steady
from tests.drivers.mt_boards.helpers import notices

FREQUENCIES_HZ = np.logspace(-3, 6, 19)
BAND = {"main": BandSetup(rate_hz=1000)}


@pytest.fixture
def line(world):
    return world.connect(Sr560Line())


@pytest.fixture
def driver(world, line):
    driver = Sr560(line.port.address, Sr560.Options(source="a,a,a-b,b"), world)
    driver.open()
    world.callback(driver.close)
    return driver


def station(world, line, filters, converter=None):
    devices = {
        "adc": converter or {"driver": "mcc1608fs_plus", "address": USB},
        "amps": {"driver": "sr560", "address": line.port.address},
    }
    channels = {
        f"in{n}": {"input": n, "filter": {"device": "amps"} | keys} for n, keys in filters.items()
    }
    return world.instrument(devices, channels)


def test_one_unit_gets_every_setting(world, line, driver):
    began_s = world.now
    stage = driver.set_filter(2, 1, FilterSetup(gain=100, knee_hz=250))
    lines = "UNLS,UNLS,LISN 2,SRCE 1,CPLG 1,INVT 0,DYNR 2,UCAL 0,LFRQ 7,FLTM 2,GAIN 6,UNLS,"
    assert line.received == lines.replace(",", "\r\n").encode()
    assert [unit == LEFT_AT_PANEL for unit in line.units] == [True, True, False, True]
    assert world.now - began_s > len(line.received) * 11 / 9600, "all has left the port"
    assert not stage.confirmed
    assert stage.response(100) == pytest.approx(-50j), "two equal poles are no Butterworth"
    _, _, flags, _, _, baud, _ = termios.tcgetattr(line.port.fd)
    framing = flags & (termios.CSIZE | termios.CSTOPB | termios.PARENB)
    assert (baud, framing) == (termios.B9600, termios.CS8 | termios.CSTOPB)


def test_every_filter_setting_has_the_stated_response(line, driver):
    corners = [first * 10.0**power for power in range(-2, 6) for first in (3, 10)]
    corners = [float(f"{corner:.1g}") for corner in corners]
    for knee_hz in [None, *corners]:
        for high_pass_hz in [None, *(c for c in corners[:12] if c <= (knee_hz or math.inf))]:
            stage = driver.set_filter(1, 1, FilterSetup(20, knee_hz, high_pass_hz))
            true = line.response(1, FREQUENCIES_HZ)
            np.testing.assert_allclose(stage.response(FREQUENCIES_HZ), true, rtol=1e-9)
    assert line.rejected == []


def test_half_a_line_from_plugging_in_does_no_harm(world, line):
    line._unparsed = b"\xffGA"
    world.mcc(steady(np.zeros(8)))
    station(world, line, {0: {"gain": 5}}).start(BAND)
    assert line.response(0, 0) == 5
    assert line.units[1] == LEFT_AT_PANEL


def test_it_joins_a_converter_and_is_restored_after_a_fault(world, line):
    def outputs(times):
        return steady([1e-3 * line.response(unit, 0).real for unit in (3, 0)] * 4)(times)

    def millivolts(events):
        data, chains = [e for e in events if hasattr(e, "data")][-1].data, instrument.chains["main"]
        return [
            (row[0] - c.zero) / c.per_unit for row, c in zip(data, chains.values(), strict=True)
        ]

    adc = world.mcc(outputs)
    instrument = station(world, line, {0: {"input": 3, "gain": 2000}, 1: {"input": 0, "gain": 500}})
    instrument.start(BAND)
    assert millivolts(world.run(instrument, 1)) == pytest.approx([1, 1], rel=1e-3)
    chain = instrument.chains["main"]["in0"]
    assert chain.channel.rails[1] == pytest.approx(chain.zero + 2.5 * chain.per_unit), "5 V out"

    adc.plugged, line.units = False, [dict(LEFT_AT_PANEL) for _ in range(4)]
    line.port.unplug()
    assert "amps:" in said(world.run(instrument, 2), "fault")[-1]
    adc.plugged = True
    line.port.plug()
    events = world.run(instrument, 5)
    assert notices(events, "reopened")
    assert millivolts(events) == pytest.approx([1, 1], rel=1e-3)


def test_it_stands_before_the_projects_own_filter_cards():
    with hal.load_simulation("base").serve() as address, Sr560Line().serve() as port:
        devices = {
            "boards": hal.DeviceSettings(driver="mt_boards", address=address),
            "amps": hal.DeviceSettings(driver="sr560", address=port, pause_s=0),
        }
        behind = {"device": "amps", "input": 1, "gain": 50}
        channels = {"ex": {"length_m": 100, "filter": behind}, "ey": {"length_m": 100}}
        channels = {name: hal.ChannelSettings(**keys) for name, keys in channels.items()}
        with hal.Instrument(devices, channels) as instrument:
            instrument.start({"main": BandSetup(rate_hz=40)})
            ex, ey = (c.channel.response(10) for c in instrument.chains["main"].values())
    assert abs(ex / ey) == pytest.approx(25)


@pytest.mark.parametrize(
    ("keys", "band", "words"),
    [
        ({"gain": 3}, {}, "gain of 1, 2, 5"),
        ({"notch_hz": 50}, {}, "no notch_hz"),
        ({}, {"prewhiten": True}, "no prewhiten"),
        ({}, {"rate_hz": 0.1}, "knee_hz of at least 0.03"),
        ({}, {"high_pass_hz": 2}, "high_pass_hz of 0.03, 0.1"),
        ({}, {"rate_hz": 10, "high_pass_hz": 3}, "above the SR560's knee, which is 1 Hz"),
        ({}, {"path": 2}, "one signal path"),
    ],
)
def test_mistakes_are_named_without_the_hardware(world, line, keys, band, words):
    with pytest.raises(InputError, match=words):
        station(world, line, {0: keys}).check({"main": BandSetup(**band)})
    assert line.received == b""


def test_each_channel_needs_a_unit_of_its_own(world, line):
    world.mcc(steady(np.zeros(8)))
    with pytest.raises(InputError, match="addresses 0 to 3, not 4"):
        station(world, line, {4: {}}).start(BAND)
    with pytest.raises(InputError, match="already uses input 0"):
        station(world, line, {0: {}, 1: {"input": 0}})
