"""Each installation fault is named, on its own channel and on no other."""

import numpy as np
import pytest

from acqd.errors import AcqdError
from acqd.hal import BandSetup
from acqd.station.checkout.bench import Bench
from acqd.station.checkout.calibration import Calibration, calibrate
from acqd.station.checkout.gains import set_gains
from acqd.station.checkout.selftest import self_test
from firmware_sim.devices.lemi import Lemi417
from tests.drivers import earth
from tests.drivers.helpers import USB
from tests.drivers.mt_boards.helpers import with_stages
from tests.station.checkout.helpers import MID, bench_at


def troubles(test):
    return {(c.name, *c.channels): c.verdict for c in test.checks if c.is_trouble}


def message(test, name):
    return next(c.message for c in test.checks if c.name == name and c.verdict != "ok")


def test_broken_cables_and_a_poor_clock(tmp_path):
    inputs = {"ex": {"open": True}, "hy": {"open": True}, "ey": {"contact_ohms": 25_000}}
    faults = [{"kind": "drop", "at_s": 5, "every_s": 13}]
    with bench_at(tmp_path, inputs=inputs, clock={"drift_ppm": 80}, faults=faults) as bench:
        test = self_test(bench, {"mid": MID}, Calibration())
    assert troubles(test) == {
        ("contact", "ex"): "fault",
        ("signal", "hy"): "fault",
        ("contact", "ey"): "warning",
        ("clock",): "warning",
        ("link",): "warning",
    }
    hx, _, _, ex, ey = test.channels
    assert "open electrode" in ex.advice
    assert (ey.contact_ohms, hx.contact_ohms) == (25_000, None)
    assert ex.noise == pytest.approx(0.4, rel=0.2)  # 40 µV/√Hz on 100 m
    assert "80.0 ppm fast" in message(test, "clock")
    assert (test.verdict, hx.advice) == ("fault", "nothing to inspect")


def test_a_careless_layout_by_a_farm(tmp_path):
    def settings(site):
        channels = with_stages(site.channels(MID), ["hx", "hz", "ey"], {"notch_hz": 60})
        return with_stages(channels, ["hy"], {"gain": 1000})

    scenario = {
        "mains": {"frequency_hz": 60, "electric_mv_per_km": 8, "magnetic_nt": 0.2},
        "fence": {"period_s": 1.7},
        "inputs": {
            "hx": {"reversed": True},
            "hz": {"gain_error": 0.05},
            "ex": {"self_potential_mv": -150},
        },
    }
    with bench_at(tmp_path, settings, **scenario) as bench:
        before = dict(bench.instrument.channels)
        test = self_test(bench, {"mid": MID}, Calibration())
        assert bench.instrument.channels == before
    assert troubles(test) == {
        ("polarity", "ey", "hx"): "fault",
        ("clipping", "hy"): "fault",
        ("mains", "hy"): "warning",
        ("mains", "ex"): "warning",
        ("fence", "ex"): "warning",
        ("fence", "ey"): "warning",
        ("offset", "ex"): "warning",
        ("electronics", "hz"): "warning",
    }
    hx, hy, _, ex, ey = test.channels
    assert [c.mains for c in (hx, hy, ex, ey)] == pytest.approx([0.2, 0.2, 8, 8], rel=0.02)
    assert ex.offset == pytest.approx(-150, abs=1)
    assert "notch_hz = 60.0" in ex.advice
    assert "every 1.7 s" in ex.advice
    assert "+5.0 %" in message(test, "electronics")


def plain_converter(world, rows):
    """A bare 16-bit converter behind fixed amplifiers; `rows` changes their signals, in volts."""
    _, fields = earth.spectra(512, 1)
    signal = earth.signal(fields * np.array([[0.5]] * 3 + [[0.001]] * 2), 512, 8, world.utc())
    world.mcc(lambda times: rows(signal(times), times - times[0]))
    channels = {
        name: {"input": n} | ({"length_m": 100} if name[0] == "e" else {"sensor": "squid"})
        for n, name in enumerate(("hx", "hy", "hz", "ex", "ey"))
    }
    return Bench(world.instrument({"adc": {"driver": "mcc1608fs_plus", "address": USB}}, channels))


def test_a_bare_converter_is_tested_as_far_as_it_can_be(world):
    bench, bands = plain_converter(world, lambda volts, _: volts), {"main": BandSetup(rate_hz=512)}
    test = self_test(bench, bands, Calibration(), seconds=8)
    assert troubles(test) == {}
    assert [c.verdict for c in test.checks if c.name == "polarity"] == ["ok", "ok"]
    assert {c.contact_ohms for c in test.channels} == {None}
    gains, after = set_gains(bench, bands, bands, 5)
    assert (gains.summary, after) == ("no gain is programmable", bands)
    with pytest.raises(AcqdError, match="cannot inject"):
        calibrate(bench, bands, Calibration())


def test_an_open_electrode_is_found_without_a_contact_meter(world):
    rng = np.random.default_rng(1)

    def floating(volts, time_s):
        volts[4] = rng.normal(0, 0.3, len(time_s))
        volts[2] = 20
        return volts

    bench = plain_converter(world, floating)
    test = self_test(bench, {"main": BandSetup(rate_hz=512)}, Calibration(), seconds=8)
    assert troubles(test) == {("signal", "ey"): "fault", ("clipping", "hz"): "fault"}
    assert "open electrode" in test.channels[4].advice
    assert (test.channels[2].clipped, test.channels[2].offset) == (1, None)


def test_a_station_with_its_own_sensors_and_one_rate(world):
    rng = np.random.default_rng(2)
    levels = np.array([21_000, -1_300, 44_000, 50, -70, 0, 0])
    unit = world.connect(Lemi417(lambda _: levels + rng.normal(0, 0.05, 7), world.utc))
    device = {"driver": "lemi417", "address": unit.port.address}
    channels = {name: {} for name in ("hx", "hy", "hz", "ex", "ey")}
    bench = Bench(world.instrument({"lemi": device}, channels))
    test = self_test(bench, {"main": BandSetup()}, Calibration())
    assert troubles(test) == {}
    assert [c.offset for c in test.channels] == pytest.approx(levels[:5], abs=0.6)
    assert [c.offset_unit for c in test.channels] == ["nT"] * 3 + ["mV/km"] * 2
    assert {c.mains for c in test.channels} == {None}
