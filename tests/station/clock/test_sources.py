import json
import os
import socket
from contextlib import contextmanager
from dataclasses import astuple
from datetime import UTC, datetime
from functools import reduce
from operator import xor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from acqd.errors import AcqdError
from acqd.hal.clock import Clock
from acqd.hal.transport import is_local
from acqd.station.clock import source as source_module
from acqd.station.clock.receivers import GpsdReports, NmeaSentences, read_chrony, read_nmea
from acqd.station.clock.source import Source
from acqd.station.config.settings import ClockSettings
from tests.bus.helpers import wait_until

NOON_S = datetime(2024, 3, 15, 12, tzinfo=UTC).timestamp()
RMC = b"$GPRMC,120000.00,A,4947.9445,N,02400.5496,E,0.0,0.0,150324,,,A*56\r\n"
TRACKING = (
    "50505300,PPS,1,1710503990.1,0.002500000,0.0000001,0.0000002,-12.3,0.001,0.02,"
    "0.000200000,0.000010000,16.0,Normal"
)


class Stopped(Clock):
    def utc_ns(self):
        return int((NOON_S + 7) * 1e9)

    def monotonic(self):
        return 0.0


def sentence(time="120000.00", status="A", date="150324", talker="GN"):
    body = f"{talker}RMC,{time},{status},4947.9445,N,02400.5496,E,0.0,0.0,{date},,,A,V".encode()
    return b"$%s*%02X\r\n" % (body, reduce(xor, body))


@contextmanager
def following(monkeypatch, **settings):
    monkeypatch.setattr(source_module, "LOOK_AGAIN_S", 0.02)
    source = Source(ClockSettings(**settings), Stopped())
    source.start()
    try:
        yield source
    finally:
        source.stop()


@pytest.mark.parametrize(
    ("line", "offset_s"),
    [
        (RMC, 0),
        (b"\xb5b\x01 binary " + RMC, 0),
        (sentence("120001"), 1),
        (sentence("120000.250", talker="GA"), 0.25),
        (sentence(date="300704"), 0),  # 1024 weeks early
    ],
)
def test_nmea_names_the_second(line, offset_s):
    assert read_nmea(line, NOON_S).offset_s == offset_s


def test_rollover_is_corrected_on_a_computer_that_knows_no_date():
    reading = read_nmea(sentence(date="300704"), 0.0)
    assert (reading.offset_s, "rolled over" in reading.note) == (NOON_S, True)


@pytest.mark.parametrize(
    "line",
    [
        RMC.replace(b"1200", b"1300"),
        RMC[:30],
        b"$GPZDA,120000.00,15,03,2024,00,00*66",
        sentence("235960.00"),
        sentence(""),
        sentence(date="320324"),
        sentence(talker="PG"),
    ],
)
def test_nmea_that_cannot_be_trusted_is_ignored(line):
    assert read_nmea(line, NOON_S) is None


@given(st.binary() | st.text("0123456789.,-e").map(sentence))
def test_noise_on_the_line_breaks_nothing(line):
    assert GpsdReports().read(line, NOON_S) is None
    try:
        reading = read_nmea(line, NOON_S)
    except AcqdError:
        return
    assert reading is None or abs(reading.offset_s) < 86_400


def test_a_receiver_on_a_serial_port(monkeypatch):
    receiver, port = os.openpty()
    with following(monkeypatch, source="nmea", address=os.ttyname(port)) as source:
        wait_until(lambda: os.write(receiver, sentence(status="V")) and "no fix" in source.problem)
        assert source.best() is None
        for byte in sentence("120001") + RMC:
            os.write(receiver, bytes([byte]))
        assert wait_until(source.best).offset_s == -6
        assert astuple(source.position) == pytest.approx((49.799075, 24.00916, None))
        os.close(receiver)
        os.close(port)
        wait_until(lambda: "/dev/pts" in source.problem)


def test_gpsd_pulses_count_only_with_a_fix_and_it_may_restart(monkeypatch):
    def report(link, kind, **fields):
        link.sendall(json.dumps({"class": kind, **fields}).encode() + b"\r\n")

    pulse = {
        "real_sec": int(NOON_S) + 7,
        "real_nsec": 0,
        "clock_sec": int(NOON_S) + 7,
        "clock_nsec": 250_000,
    }
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        with following(monkeypatch, source="gpsd", address=address) as source:
            server.accept()[0].close()
            with server.accept()[0] as link:
                assert json.loads(link.recv(100).removeprefix(b"?WATCH="))["pps"] is True
                report(link, "VERSION", release="3.25")
                report(link, "PPS", **pulse)
                report(link, "TPV", mode=1, time="1980-01-06T00:00:00.000Z")
                wait_until(lambda: source.problem == "gpsd has no fix")
                assert source.best() is None
                report(link, "TPV", mode=3, time="2024-03-15T12:00:00.000Z", lat=-3, lon=9, alt=4)
                assert wait_until(source.best).offset_s == -7
                assert astuple(source.position) == (-3, 9, 4)
                report(link, "PPS", **pulse)
                wait_until(lambda: not source.best().delayed)
                assert source.best().offset_s == pytest.approx(-250e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("local", "theirs_ahead_s"), [(False, 0), (False, 5), (True, 5), (True, -0.3), (True, 0.3)]
)
def test_the_clock_of_another_computers_gpsd_moves_no_sample(local, theirs_ahead_s):
    reports = GpsdReports(local=local)
    reports.read(b'{"class":"TPV","mode":3,"time":"2024-03-15T12:00:00.000Z"}', NOON_S)
    seconds, share = divmod(NOON_S + theirs_ahead_s, 1)
    pulse = {"class": "PPS", "real_sec": NOON_S, "real_nsec": 0}
    pulse |= {"clock_sec": seconds, "clock_nsec": share * 1e9}
    reading = reports.read(json.dumps(pulse).encode(), NOON_S + 0.002)
    assert reading.offset_s == pytest.approx(-0.002, abs=1e-6)
    assert reading.delayed
    assert reading.error_s > 0.05  # and so never `locked`
    assert "another computer" in reading.note


def test_which_addresses_are_this_computer():
    assert all(map(is_local, ["/dev/ttyACM0", "tcp://localhost:1", "tcp://[::1]:1"]))
    assert not any(map(is_local, ["tcp://192.0.2.1:1", "tcp://gps.example.org:1"]))


@pytest.mark.parametrize(
    ("place", "satellites", "position"),
    [
        ("3351.6000,S,07030.0000,W", "08", (-33.86, -70.5, 545.4)),
        ("3351.6000,N,17030.0000,E", "3", (33.86, 170.5, None)),
        ("0000.0000,N,00000.0000,E", "08", None),
        ("3371.6000,N,17030.0000,E", "08", None),
        (",,,", "08", None),
    ],
)
def test_the_receivers_position(place, satellites, position):
    receiver = NmeaSentences()
    for body in (
        f"GPGGA,120000,{place},1,{satellites},0.9,545.4,M,46.9,M,,".encode(),
        f"GPRMC,120000,A,{place},0.0,0.0,150324,,,A".encode(),
    ):
        receiver.read(b"$%s*%02X" % (body, reduce(xor, body)), NOON_S)
    assert (receiver.position and astuple(receiver.position)) == pytest.approx(position)


@pytest.mark.parametrize(("interval_s", "kept_s", "lost_s"), [(16, 100, 130), (1024, 4000, 4200)])
def test_chrony_that_says_normal_but_has_lost_its_source(interval_s, kept_s, lost_s):
    line, updated_s = TRACKING.replace(",16.0,", f",{interval_s},"), 1710503990
    assert read_chrony(line, updated_s + kept_s).offset_s == 0.0025
    with pytest.raises(AcqdError, match="lost its source"):
        read_chrony(line, updated_s + lost_s)


def test_chrony_through_its_command(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with following(monkeypatch, source="chrony") as source:
        wait_until(lambda: "cannot run chronyc" in source.problem)
        draft = tmp_path / "draft"
        draft.write_text(f'#!/bin/sh\n[ "$*" = "-n -c tracking" ] && echo {TRACKING}\n')
        draft.chmod(0o755)
        draft.rename(tmp_path / "chronyc")
        reading = wait_until(source.best)
    assert (reading.offset_s, reading.error_s) == (0.0025, pytest.approx(110e-6))


def test_the_sign_of_a_real_chronys_offset():
    """From chrony 4.3, whose reference was set 7 s ahead of the computer's clock."""
    line = (
        "534F4330,SOC0,1,1797752810.354684282,7.000000000,-7.000000000,7.000000000,-0.000,0.000,"
        "0.000,0.000000001,0.000005730,0.0,Normal\n"
    )
    assert read_chrony(line).offset_s == 7


def test_chrony_without_time_or_before_a_leap():
    assert "leap second" in read_chrony(TRACKING.replace("Normal", "Insert second")).note
    for old, new in [("Normal", "Not synchronised"), ("50505300", "7F7F0101")]:
        with pytest.raises(AcqdError, match="not synchronised"):
            read_chrony(TRACKING.replace(old, new))
    with pytest.raises(AcqdError, match="506 Cannot talk to daemon"):
        read_chrony("506 Cannot talk to daemon\n")


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(ValueError, match="needs the receiver's address"):
        ClockSettings(source="nmea")
    with pytest.raises(ValueError, match="takes no address"):
        ClockSettings(address="/dev/ttyACM0")
