"""The transmitter's driver against its firmware, and the station's side of commanding it."""

import pytest

from acqd.bus.jobs import Job
from acqd.csamt.transmitter_control import TransmitterControl
from acqd.hal import Burst, Clock, Emission
from acqd.hal.settings import BandSetup
from acqd.station.config.csamt import CsamtSettings
from acqd.station.recording.schedule import Schedule
from acqd.station.recording.transmitter import bursts_of
from drivers.mt_boards.frames import Frame
from drivers.transmitter.messages import WATCHDOG_S, Entry, Kind
from firmware_sim.antenna import Transmitter
from firmware_sim.transmitter.firmware import TransmitterFirmware
from tests.station.helpers import site

LOOP = {"kind": "vmd", "offset_m": 500, "bearing_deg": 90}
BURSTS = (Burst(100, 110, 0.125), Burst(110, 120, 4096))


@pytest.fixture
def rig(tmp_path):
    """An operator on a pty, the simulated wire, and what the operator has said and recorded."""
    simulation, said, recorded = site(tmp_path, transmitter={"sources": [LOOP]}), [], []
    with simulation.controlled_source() as table:
        table["transmitter"]["current_a"] = 2.5
        driver = CsamtSettings(**table).make_transmitter(Clock())
        operator = TransmitterControl(driver, lambda *event: said.append(event), recorded.append)
        operator.wanted = BURSTS
        yield operator, simulation.scenario.transmitter.output, said, recorded
        operator.close()


def test_each_step_leaves_its_current_and_closing_switches_off(rig):
    operator, wire, said, recorded = rig
    for wire.time_s in (99, 101, 105, 111, 121):
        operator.step()
    assert recorded == [
        {"frequency_hz": hertz, "source": 0, "current_a": 2.5} for hertz in (0.125, 4096)
    ]
    assert len(wire.programme) == 2
    operator.close()
    assert (wire.programme, said) == ((), [])


def test_a_lost_programme_is_reported_once_and_sent_again(rig):
    operator, wire, said, _ = rig
    operator.step()
    wire.programme = ()
    for _ in range(3):
        operator.step()
    assert len(wire.programme) == 2
    assert [kind for kind, _ in said] == ["fault", "reopened"]
    assert "has lost its programme" in said[0][1]


def test_a_refused_programme_is_reported(rig):
    operator, wire, said, _ = rig
    operator.wanted = (Burst(100, 110, 8, source=1),)
    operator.step()
    operator.step()
    ((_, message),) = said
    assert "each source has an output" in message
    assert not wire.programme


def test_an_open_circuit_is_a_fault_without_current(tmp_path):
    simulation = site(tmp_path, transmitter={"sources": [LOOP], "open_circuit": True})
    with simulation.controlled_source() as table:
        driver = CsamtSettings(**table).make_transmitter(Clock())
        driver.open()
        driver.program(BURSTS)
        simulation.scenario.transmitter.output.time_s = 115
        emission = driver.emission()
        driver.close()
    assert emission == Emission(4096, 0, 0, "no current flows; inspect the wire and its electrodes")


def test_a_transmitter_that_is_left_alone_switches_off():
    transmitter = Transmitter(sources=[LOOP])
    firmware = TransmitterFirmware(transmitter)
    firmware.receive(Frame(Kind.PROGRAM, 1, Entry(0, 9, 10**6, 0, 1).pack()).encode(), 100)
    firmware.receive(b"", 99 + WATCHDOG_S)
    assert transmitter.output.programme
    firmware.receive(b"", 101 + WATCHDOG_S)
    assert not transmitter.output.programme


def test_the_transmitter_is_on_only_during_controlled_source_jobs():
    scheme = CsamtSettings(sources=[LOOP], frequencies_hz=[8, 4], dwell_s=10).schedule()
    bands = {"natural": BandSetup(), "stepped": BandSetup(scheme=scheme)}
    names = ("natural", "stepped", "natural")
    jobs = Schedule(tuple(Job(bands=(name,), duration_s=23) for name in names)).at(1000)
    expected = (Burst(1023, 1030, 8), Burst(1030, 1040, 4), Burst(1040, 1046, 8))
    assert bursts_of(jobs, bands, 1000) == expected
    assert bursts_of(jobs.at(1035), bands, 1035) == expected[1:]
    assert bursts_of(jobs.at(1050), bands, 1050) == ()
