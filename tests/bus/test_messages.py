import json
from datetime import UTC, datetime
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acqd.bus import topics
from acqd.bus.impedance import Impedance
from acqd.bus.messages import Command, Event, Reply
from acqd.bus.outbox import LAG_S, InFlight, Outbox, Packet
from acqd.bus.settings import BrokerSettings
from acqd.bus.spectra import Spectra
from acqd.dsp.coefficients import Band
from acqd.errors import InputError
from acqd.estimate.products import Sets
from acqd.estimate.sounding import COLUMNS, Site, Sounding


def strict_json(payload):
    return json.loads(payload, parse_constant=lambda word: pytest.fail(f"{word} in a payload"))


@pytest.mark.parametrize(
    "name", ["", "..", "a/b", "+", "#", "$SYS", "a\n", "a\0", "-a", "a b", "é", "a" * 65]
)
def test_a_name_cannot_leave_its_topic_or_folder(name):
    with pytest.raises(InputError, match="cannot name a station"):
        topics.topic(name, "cmd")
    with pytest.raises(InputError, match="run: String should match"):
        Event.decode(json.dumps({"station": "a", "run": name, "kind": "", "message": ""}).encode())


def test_a_plain_command_is_enough_and_unknown_fields_are_ignored():
    command = Command.decode(b'{"id": 7, "command": "stop", "colour": "red"}')
    assert (command.id, command.command, command.args) == (7, "stop", {})
    assert not command.expired(datetime.max.replace(tzinfo=UTC))


@pytest.mark.parametrize("expires", ['"2024-03-15T13:00:00+01:00"', "1710504000"])
def test_expiry(expires):
    command = Command.decode(b'{"id": "a", "command": "stop", "expires": %s}' % expires.encode())
    assert not command.expired(datetime(2024, 3, 15, 12, 0, 0, tzinfo=UTC))
    assert command.expired(datetime(2024, 3, 15, 12, 0, 1, tzinfo=UTC))


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        (b'"args": {"text": "%s"}}' % (b"x" * 1_000_000), "limit is 16384"),
        (b'"args": %s{}%s}' % (b'{"a":' * 8, b"}" * 8), "nested more than 8"),
        (b'"args": {"gain": NaN}}', "not usable JSON"),
        (b'"args": []}', "args: Input should be"),
        (b'"schema": 2}', "upgrade acqd"),
        (b'"expires": "2024-03-15T12:00:00"}', "timezone"),
        (b'"args": ' + b"[" * 10_000, "not usable JSON"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_command_is_refused_under_its_id(rest, cause):
    payload = b'{"id": "7", "command": "note", ' + rest
    with pytest.raises(InputError, match=cause) as caught:
        Command.decode(payload)
    reply = strict_json(Reply.refusing(payload, str(caught.value)).encode())
    assert reply == {"schema": 1, "id": "7", "ok": False, "error": str(caught.value)}


json_values = st.recursive(
    st.none() | st.floats() | st.integers() | st.sampled_from(["", "a"]),
    lambda inner: (
        st.lists(inner) | st.dictionaries(st.sampled_from(["id", "args", "expires"]), inner)
    ),
    max_leaves=6,
)


@given(st.binary() | json_values.map(lambda value: json.dumps(value).encode()))
def test_anything_else_gets_a_refusal(payload):
    with pytest.raises(InputError):
        Command.decode(payload)
    assert strict_json(Reply.refusing(payload, "no").encode())["ok"] is False


def test_a_payload_that_is_not_text_is_refused_without_an_id():
    with pytest.raises(InputError, match="not usable JSON"):
        Command.decode(b'{"id": "\xff", "command": "stop"}')
    assert Reply.refusing(b'{"id": "\xff", "command": "stop"}', "no").id is None


def test_nan_in_a_result_becomes_null():
    reply = Reply(id=1, ok=True, result={"a": [float("nan"), float("inf")]})
    assert strict_json(reply.encode()) == {
        "schema": 1,
        "id": 1,
        "ok": True,
        "result": {"a": [None, None]},
    }


def test_spectra_keep_the_hermitian_matrix_and_a_dead_channel():
    rng = np.random.default_rng(1)
    values = (rng.normal(size=(2, 3, 8)) + 1j * rng.normal(size=(2, 3, 8))) * [[1e-6], [1e4], [1]]
    values[1, 2] = np.nan
    power = values @ values.conj().swapaxes(1, 2)
    sets = Sets(
        stream="main",
        level=2,
        band=Band(Fraction(1, 4), 32, (6.0,)),
        referenced=False,
        channels=("hx", "hy", "ex"),
        first_window=np.array([10, 18]),
        last_window=np.array([17, 25]),
        windows=8,
        cross_power=power,
        coherence=np.array([[0.5, np.nan, np.nan]] * 2),
        bin_counts=np.ones((3, 10), dtype=np.int64),
    )
    payload = Spectra.of([sets], station="a", run="r", number=1).encode()
    band = strict_json(payload)["bands"][0]
    assert band["cross_power"][0][0][1] == pytest.approx(power[0, 0, 1].imag, rel=1e-6)
    assert band["cross_power"][0][1][0] == pytest.approx(power[0, 0, 1].real, rel=1e-6)
    assert (band["hop_s"], band["coherence"]["ey"]) == (64, [None, None])
    np.testing.assert_allclose(Spectra.decode(payload).bands[0].matrices(), power, rtol=1e-6)


def test_impedance_goes_both_ways():
    z = np.array([[[np.nan, 1 + 1j], [-2 - 2j, 0.1j]]] * 2)
    sounding = Sounding.of(
        [1, 10], z=z, z_err=np.full((2, 2, 2), 0.01), estimator="robust", warnings=("hz is dead",)
    )
    site = Site(name="a", latitude_deg=-0.5, start=datetime(2024, 3, 15, tzinfo=UTC))
    payload = Impedance.of(sounding, station="a", run="r", site=site, truth=sounding).encode()
    plain = strict_json(payload)
    assert tuple(plain["periods"][0]) == COLUMNS
    assert (plain["schema"], plain["reference"], plain["periods"][1]["zxx_re"]) == (1, None, None)
    assert plain["periods"][1]["phase_yx"] == -135
    message = Impedance.decode(payload)
    assert (message.site, message.sounding().warnings) == (site, ("hz is dead",))
    assert message.sounding().rows() == sounding.rows()


def test_the_interstation_tensor_travels_with_a_referenced_sounding():
    tensor = (np.arange(12) * (0.1 - 0.02j)).reshape(2, 3, 2)
    tensor[1, 2] = complex(np.nan, np.nan)
    known = {"interstation": tensor, "interstation_err": abs(tensor) / 10}
    sent = Impedance.of(Sounding.of([1, 10], reference="far", **known), station="a", run="r")
    assert strict_json(sent.encode())["interstation"][0][3:6] == [0.1, -0.02, 0.0102]
    back = Impedance.decode(sent.encode()).sounding()
    for name, values in known.items():
        np.testing.assert_allclose(getattr(back, name), values, atol=1e-5)


def drain(outbox, now_s):
    return [packet.payload for packet in iter(lambda: outbox.take(now_s), None)]


def test_the_outbox_keeps_order_and_only_the_newest_retained_message():
    outbox = Outbox(10_000)
    for topic, payload in [("s", b"old"), ("a", b"1"), ("b", b"2"), ("a", b"3"), ("s", b"new")]:
        outbox.put(Packet(topic, payload, retain=topic == "s"), 0)
    assert drain(outbox, 0) == [b"1", b"2", b"3", b"new"]
    assert (outbox.size, outbox.dropped) == (0, 0)


def test_a_lagging_link_is_shared_by_bytes():
    outbox = Outbox(1_000_000)
    for _ in range(50):
        outbox.put(Packet("spectra", b"s" * 900), 0)
    for _ in range(200):
        outbox.put(Packet("reference", b"r" * 100), 0)
    first = [outbox.take(LAG_S + 1).topic for _ in range(60)]
    assert (first.count("spectra"), first.count("reference")) == (10, 50)
    outbox.put(Packet("reply", b"ok"), LAG_S + 1)
    assert outbox.take(LAG_S + 1).topic == "reply"


@pytest.mark.parametrize(("round_trip_s", "bytes_per_s", "most"), [(0.1, 240, 5), (4, 1e6, 33)])
def test_little_is_in_flight_on_a_slow_link_but_much_on_a_far_one(round_trip_s, bytes_per_s, most):
    flight, packet = InFlight(), Packet("topic", bytes(400))
    for _ in range(20):
        count = 0
        while flight.has_room:
            flight.sent(packet)
            count += 1
        for place in range(1, count + 1):
            flight.acknowledged(packet, round_trip_s + place * packet.size / bytes_per_s)
    assert count in range(most - 4, most + 1)


def test_a_full_outbox_drops_the_oldest_of_the_fattest_topic():
    outbox = Outbox(1000)
    outbox.put(Packet("events", b"gap"), 0)
    for number in range(10):
        outbox.put(Packet("spectra", b"%300d" % number), 0)
    assert [payload.strip() for payload in drain(outbox, 0)] == [b"gap", b"8", b"9"]
    assert outbox.dropped == 8


@pytest.mark.parametrize(
    "url",
    [
        "mqtt://me:hunter2@host",
        "me:hunter2@host",
        "mqtt://host:hunter2",
        "mqtt://host?password=hunter2",
        "http://host:1",
        "host:1883",
        "mqtt://",
        "mqtt://host:0",
        "mqtt://a..b",
    ],
)
def test_a_bad_url_is_refused_without_repeating_it(url):
    for build in (BrokerSettings.at, lambda url: BrokerSettings(url=url)):
        with pytest.raises(ValueError, match="broker URL must") as caught:
            build(url)
        assert "hunter2" not in str(caught.value)


def test_credentials_come_from_a_file_or_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("ACQD_MQTT_PASSWORD", "from environment")
    with pytest.raises(InputError, match="needs a username"):
        BrokerSettings().credentials()
    monkeypatch.setenv("ACQD_MQTT_USERNAME", "me")
    assert BrokerSettings().credentials() == ("me", "from environment")
    settings = BrokerSettings(username="base", password_file=tmp_path / "password")
    with pytest.raises(InputError, match="password: No such file"):
        settings.credentials()
    settings.password_file.write_bytes(b"\xef\xbb\xbfhunter2 \r\n")
    assert settings.credentials() == ("base", "hunter2 ")
    assert "hunter2" not in settings.model_dump_json()


def test_certificates_are_never_silently_unused(tmp_path):
    (ca := tmp_path / "ca.crt").write_text("not a certificate")
    with pytest.raises(InputError, match="use mqtts://"):
        BrokerSettings(url="mqtt://host", ca_file=ca).tls_context()
    with pytest.raises(InputError, match="cannot load PEM certificates"):
        BrokerSettings(url="mqtts://host", ca_file=ca).tls_context()
