"""The MARTAS driver on a real broker, in a time that passes only while it waits."""

import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
import trustme

from acqd import hal
from acqd.hal.conformance import Bench, check_driver
from drivers.martas.subscription import Subscription
from tests.bus.helpers import DEADLINE_S, Listener, Mosquitto, free_port
from tests.drivers.helpers import NOW, World, assert_gaps_are_recorded, fields, said
from tests.drivers.martas.helpers import LEVELS, SENSOR, lemi, ramp
from tests.drivers.mt_boards.helpers import notices

XYZ = {"hx": {}, "hy": {}, "hz": {}}


class Observatory(World):
    """Publishes each second's messages, and lets them arrive before time goes on."""

    def __init__(self, monkeypatch, broker):
        super().__init__(monkeypatch)
        self.broker, self.address = broker, f"{broker.url}/{SENSOR}"
        self.signal, self.publisher, self.heard = ramp, None, True
        self.arrivals, opened = [], Subscription.open

        def noting_open(subscription):
            self.arrivals.append(subscription.arrived)
            opened(subscription)

        monkeypatch.setattr(Subscription, "open", noting_open)

    @contextmanager
    def running(self):
        with self.broker, Listener(self.broker.port) as self.publisher:
            yield self.address
        self.publisher = None

    def wait(self, seconds, wake):
        before, self.now = int(self.now), self.now + seconds
        listening = self.heard and wake in self.arrivals
        for second in range(before, int(self.now)) if self.publisher else ():
            for topic, text in lemi(NOW + second, self.signal):
                wake.clear()
                self.publisher.publish(f"{SENSOR}/{topic}", text)
                if listening:
                    assert wake.wait(DEADLINE_S)
        wake.wait(0.0005)


@pytest.fixture
def observatory(tool, tmp_path, monkeypatch):
    with Observatory(monkeypatch, Mosquitto(tool("mosquitto"), tmp_path)) as observatory:
        yield observatory


def connect(world, address, channels=XYZ, **options):
    instrument = world.instrument(
        {"m": {"driver": "martas", "address": address} | options}, channels
    )
    instrument.start({"main": hal.BandSetup()})
    return instrument


def test_it_conforms(observatory):
    observatory.signal = lambda _: LEVELS
    bench = Bench(serve=observatory.running, levels=LEVELS, clock=observatory, tolerance=1e-9)
    assert len(check_driver("martas", bench)) == 8


def test_a_lost_broker_is_a_gap_of_recorded_length(observatory):
    with observatory.running() as address:
        instrument = connect(observatory, address)
        found = observatory.run(instrument, 15)
    found += observatory.run(instrument, 20)
    with observatory.running():
        found += observatory.run(instrument, 30)
    times, values = fields(found)
    np.testing.assert_allclose(values.T, [ramp(t) for t in times], atol=1e-5, rtol=0)
    (gap,) = assert_gaps_are_recorded(found)
    assert 200 <= gap <= 310
    assert "connection to its broker was lost" in said(found, "fault")[0]
    assert said(found) == []


def test_a_variation_beyond_the_sensors_range_is_an_overload(observatory):
    observatory.signal = lambda _: LEVELS + np.array([0, 4100, 0])
    with observatory.running() as address:
        found = observatory.run(connect(observatory, address, {"hz": {}, "hy": {}}), 12)
    assert {notice.channel for notice in notices(found, "overload")} == {"hy"}


def test_a_mistyped_sensor_is_told_of_the_true_one(observatory):
    observatory.heard = False
    with observatory.running() as address:
        found = observatory.run(connect(observatory, address.replace("_1_", "_7_")), 17)
    assert said(found, "fault")[0].endswith(f"the broker does carry {SENSOR}")


def test_a_login_over_tls(tool, tmp_path, world):
    authority, port = trustme.CA(), free_port()
    ca, key, users, password = (tmp_path / name for name in ("ca", "key", "users", "password"))
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(key)
    subprocess.run([tool("mosquitto_passwd"), "-c", "-b", users, "ann", "right"], check=True)
    password.write_text("right\r\n", "utf-8-sig")
    config = f"listener {port} 127.0.0.1\ncertfile {key}\nkeyfile {key}\npassword_file {users}"
    good = {"username": "ann", "password_file": password, "ca_file": ca}

    def attempt(scheme="mqtts", **changes):
        device = {"driver": "martas", "address": f"{scheme}://127.0.0.1:{port}/{SENSOR}"}
        with world.instrument({"m": device | good | changes}, XYZ) as instrument:
            return [input.name for input in instrument.inputs()]

    with Mosquitto(tool("mosquitto"), tmp_path, config, port):
        assert attempt() == list(XYZ)
        with pytest.raises(hal.DeviceError, match="check username and password_file"):
            attempt(username="bob")
        with pytest.raises(hal.DeviceError, match="not trusted"):
            attempt(ca_file=None)
        with pytest.raises(hal.DeviceError, match="whether it needs mqtts"):
            attempt("mqtt", ca_file=None)
        with pytest.raises(hal.InputError, match="cannot read the password"):
            attempt(password_file=tmp_path / "absent")


@pytest.mark.parametrize(
    ("address", "options", "words"),
    [
        ("mqtt://HERE", {}, "broker, station and sensor"),
        ("mqtt://HERE/wic/#", {}, "broker, station and sensor"),
        ("HERE/wic/LEMI025_1_0001", {}, "broker, station and sensor"),
        ("mqtt://ann:pass@HERE/wic/LEMI025_1_0001", {}, "must not hold a login"),
        ("mqtt://HERE/wic/FGE_1_0001", {}, "give rate_hz"),
        ("mqtt://HERE/wic/FGE_1_0001", {"units": "nT,mV"}, "one of units for all columns, or 3"),
        ("mqtt://HERE/wic/FGE_1_0001", {"ca_file": "/ca.pem"}, "use mqtts"),
        ("mqtts://HERE/wic/FGE_1_0001", {"ca_file": "ca.pem"}, "full path"),
    ],
)
def test_mistakes_show_without_a_broker(world, address, options, words):
    with pytest.raises(hal.InputError, match=words):
        connect(world, address.replace("HERE", f"127.0.0.1:{free_port()}"), **options)
