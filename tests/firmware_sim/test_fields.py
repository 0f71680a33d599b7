import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from scipy.signal import welch
from scipy.stats import kurtosis

from acqd.hal import BandSetup, ChannelSettings, InputError, load_simulation
from drivers.mt_boards.frames import Decoder, Frame
from drivers.mt_boards.messages import ConditionerState, FilterState, Kind, PathScan
from firmware_sim.circuits import LAG, Running, conditioner_circuit, filter_circuit, sensor_circuit
from firmware_sim.fields import Fields
from firmware_sim.firmware import Firmware
from firmware_sim.scenario import Scenario, built_in_names, load_scenario
from tests.drivers.mt_boards.helpers import EPOCH_S, notices, record, samples, simulation


def fields(rate_hz, seconds, start_s=EPOCH_S, **tables):
    start = start_s * rate_hz
    return Fields(Scenario(**tables), rate_hz).samples(start, start + seconds * rate_hz)


def level(signal, rate_hz, low_hz, high_hz):
    frequency_hz, power = welch(signal, rate_hz, nperseg=4096)
    return np.sqrt(power[(frequency_hz >= low_hz) & (frequency_hz <= high_hz)].mean())


def test_the_sky_depends_on_absolute_time_and_not_on_the_station():
    one = fields(64, 100, seed=1)
    other = fields(64, 50, EPOCH_S + 50, seed=2, earth={"layers": "3"})
    assert one[:2, 3200:] == pytest.approx(other[:2], abs=1e-9)
    assert abs(one[:2] - fields(64, 100, sky={"seed": 2})[:2]).mean() > 0.1


def test_another_process_sees_the_same_sky():
    code = (
        "from firmware_sim.fields import *\n"
        f"print(Fields(Scenario(), 64).samples({EPOCH_S * 64}, {EPOCH_S * 64 + 1})[0, 0])"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert float(printed) == pytest.approx(fields(64, 1)[0, 0], abs=1e-12)


def test_a_higher_rate_only_adds_higher_frequencies():
    added = fields(512, 256)[0, ::4] - fields(128, 256)[0]
    faster = fields(256, 256)[0, ::2] - fields(128, 256)[0]
    assert level(faster, 128, 0.1, 25) < 0.01 * level(faster, 128, 35, 60)
    assert added.std() < 1e-3


@pytest.mark.parametrize("frequency_hz", [0.25, 1, 3])
def test_the_sky_has_its_stated_spectrum_also_where_bands_meet(frequency_hz):
    hx = fields(16, 4096, sky={"variability": 0})[0]
    found = level(hx, 16, 0.9 * frequency_hz, 1.1 * frequency_hz)
    assert found == pytest.approx(0.002 * frequency_hz**-1.25, rel=0.1)


def test_the_dead_band_lowers_the_sky_only_there():
    quiet, usual = fields(64, 512, sky={"dead_band": 0.8})[0], fields(64, 512)[0]
    assert level(quiet, 64, 0.28, 0.32) / level(usual, 64, 0.28, 0.32) == pytest.approx(0.2, 0.05)
    assert level(quiet, 64, 10, 12) / level(usual, 64, 10, 12) == pytest.approx(1, 0.05)


def test_sferics_are_sharp_pulses_in_e_and_h():
    pulses = fields(4096, 4, sky={"sferics_per_s": 2}) - fields(4096, 4)
    assert min(kurtosis(pulses[0]), kurtosis(pulses[4])) > 100


def test_mains_has_its_amplitude_and_a_third_harmonic():
    hum = fields(1024, 1, mains={"frequency_hz": 60}) - fields(1024, 1)
    assert abs(np.fft.rfft(hum)[[0, 3, 3], [60, 60, 180]]) / 512 == pytest.approx([0.1, 10, 2])


@pytest.mark.parametrize("rate_hz", [16, 1024])
def test_fence_pulses_keep_their_area_at_any_rate(rate_hz):
    pulses = fields(rate_hz, 20, fence={"period_s": 2}) - fields(rate_hz, 20)
    assert pulses[3].sum() / rate_hz == pytest.approx(10 * 0.8 * 5 * 0.02 * np.sqrt(np.pi))
    assert not pulses[:3].any()


def test_a_local_source_is_in_phase_comes_and_goes_and_misses_the_reference():
    inputs = {"rx": {}}
    local = fields(4, 600, inputs=inputs, local_source={}) - fields(4, 600, inputs=inputs)
    assert local[3] == pytest.approx(50 * local[1], abs=1e-9)
    assert np.mean(local[0] != 0) == pytest.approx(1 / 3, abs=0.01)
    assert not local[5].any()


def test_an_electrode_drifts_and_an_open_one_gives_only_noise(tmp_path):
    inputs = {"ex": {"drift_mv_per_hour": 360}, "ey": {"open": True}}
    channels = {
        "ex": ChannelSettings(length_m=100),
        "ey": ChannelSettings(length_m=100, conditioner={"gain": 1000}),
    }
    band = BandSetup(rate_hz=10)
    ex, ey = samples(record(simulation(tmp_path, inputs=inputs), band, 2000, channels)) / 6.5536
    assert np.polyfit(np.arange(len(ex)) / 36_000, ex, 1)[0] == pytest.approx(360, rel=0.01)
    assert ey.std() / 1000 == pytest.approx(0.04 * np.sqrt(2.5 * 1.026), rel=0.1)


@pytest.mark.parametrize("rate_hz", [4, 512, 131_072])
def test_running_circuits_keep_their_analog_response(rate_hz):
    coil = Scenario().inputs["hx"]
    for circuit in (
        sensor_circuit(coil),
        conditioner_circuit(coil, ConditionerState(0, 10, notch_millihertz=50_000, boost=True)),
        filter_circuit(coil, FilterState(0, 1, 5, rate_hz * 60, prewhiten=True)),
    ):
        impulse = np.zeros(2**16)
        impulse[1] = 1
        bins = np.array([300, 1000, 4000, 9000])
        found = np.fft.rfft(np.roll(Running(circuit, rate_hz)(impulse), -1 - LAG))[bins]
        assert found == pytest.approx(circuit(bins * rate_hz / 2**16), rel=1e-3)


def test_the_seed_fixes_every_code_whatever_the_read_sizes():
    def words(step_s):
        firmware = Firmware(load_scenario("noisy"), Fraction(EPOCH_S))
        requests = [
            Frame(Kind.IDENTIFY, 4),
            Frame(Kind.CONDITIONER, 1, ConditionerState(0, 1000).pack()),
            Frame(Kind.FILTER, 2, FilterState(0, 1, 20, 25_000).pack()),
            Frame(Kind.START, 3, PathScan(1, 0b01001, 100, 1).pack()),
        ]
        firmware.receive(b"".join(frame.encode() for frame in requests), firmware.time_s)
        sent = b""
        while firmware.time_s < EPOCH_S + 70:
            sent += firmware.transmit(min(firmware.time_s + step_s, EPOCH_S + 70))
        return b"".join(f.payload[12:] for f in Decoder().feed(sent) if f.kind == Kind.DATA)

    whole = words(1000)
    assert len(whole) == 7001 * 2 * 2  # its crystal is 5 ppm fast
    assert len(set(whole)) > 200
    assert words(Fraction(7, 33)) == whole


@pytest.mark.parametrize(
    ("name", "earth", "rate_hz"),
    [(name, None, 64) for name in built_in_names()]
    + [("base", "1", 16), ("base", "10000", 1), ("wired", None, 24_000)],
)
def test_suggested_gains_use_the_converter_without_clipping(name, earth, rate_hz):
    events = record(load_simulation(name, earth), BandSetup(rate_hz=rate_hz), 3000)
    codes, rail = samples(events), events[0].channels[0].rails[1]
    assert abs(codes).max() < 0.9 * rail
    assert codes.std(axis=1).min() > 10
    assert not notices(events)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[earth]\nlayer = '1'", "earth.layer: unknown key"),
        ("[earth]\nlayers = '1:2'", "earth.layers: cannot read the layers"),
        ("[converter]\nbits = 12", "converter.bits"),
        ("[inputs.hx]\nsensor = 'dipole'", "only they, are dipoles"),
        ("[inputs.q]", "inputs.q"),
        ("[[faults]]\nkind = 'stall'\nat_s = 1\nevery_s = 1", "longer than seconds"),
        ("seed = ", "Invalid value"),
    ],
)
def test_a_wrong_scenario_names_the_file_and_key(text, message, tmp_path):
    (tmp_path / "wrong.toml").write_text(text)
    with pytest.raises(InputError, match=f"wrong.toml: .*{message}"):
        load_simulation(tmp_path / "wrong.toml")
