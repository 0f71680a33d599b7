"""A failing link loses samples, says how many, and changes none of the others."""

import os
import time

import numpy as np
import pytest

from acqd.hal import BandSetup, DeviceError, DeviceSettings, Instrument, Layout
from tests.drivers.mt_boards.helpers import (
    acquire,
    assert_only_lost,
    blocks,
    connected,
    gather,
    notices,
    record,
    samples,
    simulation,
)

BAND = BandSetup(rate_hz=16)
PORTS = pytest.mark.parametrize("port", [None, 0], ids=["pty", "tcp"])


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    events = record(simulation(tmp_path_factory.mktemp("clean")), BAND, 30_000)
    return blocks(events)[0].start, samples(events)


@PORTS
@pytest.mark.parametrize("kind", ["drop", "corrupt", "garbage"])
def test_damaged_bytes_become_gaps(kind, port, tmp_path, undisturbed):
    fault = {"kind": kind, "at_s": 50, "every_s": 130, "bytes": 3}
    events = record(simulation(tmp_path, faults=[fault]), BAND, 10_000, port=port)
    assert_only_lost(events, undisturbed)
    assert "damaged bytes" in notices(events, "warning")[0].message
    assert not notices(events, "fault")


@PORTS
def test_boards_that_are_unplugged_come_back_with_their_settings(port, tmp_path, undisturbed):
    # Late enough for some samples to have left the pty's buffer, which the unplugging empties.
    simulated = simulation(tmp_path, faults=[{"kind": "unplug", "at_s": 1000, "seconds": 30}])
    events = record(simulated, BAND, 20_000, port=port)
    assert_only_lost(events, undisturbed, tolerance=1)
    assert [notice.kind for notice in notices(events)][-3:] == ["fault", "reopened", "gap"]
    assert notices(events, "gap")[0].samples >= 30 * 16
    assert len({e for e in events if isinstance(e, Layout)}) == 1


def test_a_stall_in_real_time_overruns_the_buffer(tmp_path):
    stall = {"kind": "stall", "at_s": 0, "every_s": 0.8, "seconds": 0.4}
    simulated = simulation(tmp_path, faults=[stall], converter={"fifo_words": 100})
    band = BandSetup(rate_hz=200)
    with simulated.serve() as address:
        device = DeviceSettings(driver=simulated.driver, address=address)
        instrument = Instrument({"boards": device}, simulated.channels(band))
        instrument.start({"main": band})
        events = gather(instrument, lambda e: notices(e, "gap") and notices(e, "warning"))
        instrument.close()
    assert "overran" in notices(events, "warning")[0].message
    assert 0 < notices(events, "gap")[0].samples <= 0.4 * 200


def test_faster_than_real_time_a_slow_reader_loses_nothing(tmp_path):
    simulated = simulation(tmp_path, converter={"fifo_words": 100})
    with connected(simulated, simulated.channels(BAND), speed=5000, epoch_s=time.time()) as boards:
        boards.start({"main": BAND})
        time.sleep(0.3)  # the reader's slowness: 100,000 words are due, and the pty holds 2,000
        assert not notices(acquire(boards, 20_000))


def test_a_port_where_nothing_answers_is_named(monkeypatch):
    monkeypatch.setattr("drivers.mt_boards.link.REPLY_TIMEOUT_S", 0.01)
    near, far = os.openpty()
    device = DeviceSettings(driver="mt_boards", address=os.ttyname(far))
    with pytest.raises(DeviceError, match=r"boards: /dev/.* does not answer"):
        Instrument({"boards": device}, {}).open()
    os.close(near)
    os.close(far)


def test_a_second_host_finds_boards_that_the_first_left_running(tmp_path):
    simulated = simulation(tmp_path)
    with simulated.serve(speed=100, port=0) as address:
        for _ in range(2):
            device = DeviceSettings(driver=simulated.driver, address=address)
            instrument = Instrument({"boards": device}, simulated.channels(BAND))
            instrument.start({"main": BAND})
            events = acquire(instrument, 100)
            instrument._rack.close()  # as when the process is killed: no STOP is sent
    assert np.std(samples(events)) > 100
