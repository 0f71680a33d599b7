"""Both ends of the wire, under bytes that no sound peer would send."""

from contextlib import suppress
from fractions import Fraction

from hypothesis import given, settings
from hypothesis import strategies as st

from acqd import hal
from drivers.mt_boards import MtBoards
from drivers.mt_boards import messages as wire
from drivers.mt_boards.frames import LONGEST_PAYLOAD, SYNC, Decoder, Frame
from drivers.mt_boards.messages import REPLY, Kind
from firmware_sim.firmware import Firmware
from firmware_sim.scenario import Scenario
from tests.hal.fake_clock import NOW, FakeClock

BYTE = st.integers(0, 255)
FRAMES = st.builds(Frame, BYTE, BYTE, st.binary(max_size=40) | st.just(SYNC * 5))
CUT_OFF = st.builds(lambda frame, size: frame.encode()[:-size], FRAMES, st.integers(4, 30))
RUBBISH = st.binary(max_size=20) | st.sampled_from([SYNC, SYNC[:1]]) | CUT_OFF
IDLE = bytes(LONGEST_PAYLOAD + 12)
"""Enough to end the wait for any frame that was cut off."""


@settings(max_examples=150)
@given(st.lists(st.tuples(RUBBISH, FRAMES), max_size=6), st.integers(1, 40))
def test_every_sound_frame_is_found_among_rubbish_however_the_bytes_are_cut(parts, size):
    data = b"".join(rubbish + frame.encode() for rubbish, frame in parts)
    decoder = Decoder()
    found = [f for at in range(0, len(data), size) for f in decoder.feed(data[at : at + size])]
    assert found + decoder.feed(IDLE) == [frame for _, frame in parts]
    assert decoder.skipped == sum(len(rubbish) for rubbish, _ in parts) + len(IDLE) - 1


def test_any_flipped_bit_costs_its_own_frame_and_no_other():
    hit, following = Frame(Kind.DATA, 1, bytes(range(32))).encode(), Frame(Kind.PULSE, 0)
    for bit in range(8 * len(hit)):
        damaged = (int.from_bytes(hit) ^ 1 << bit).to_bytes(len(hit))
        assert Decoder().feed(damaged + following.encode()) == [following]


def mutated(payload, changes):
    """Each change replaces a byte, or with None cuts the payload there."""
    for at, value in changes:
        at %= len(payload) + 1
        payload = payload[:at] + (b"" if value is None else bytes([value]) + payload[at + 1 :])
    return payload


CHANGES = st.lists(
    st.tuples(st.integers(0, 40), BYTE | st.sampled_from([0, 255, None])), max_size=3
)
REQUESTS = {
    Kind.IDENTIFY: b"",
    Kind.CONDITIONER: wire.ConditionerState(3, 10, 100, 0, 50_000, 7).pack(),
    Kind.FILTER: wire.FilterState(3, 1, 2, 2500, 100, 60_000, True).pack(),
    Kind.TONE: wire.ToneState(3, True, 1, 2, 1000).pack(),
    Kind.CONTACT: wire.Contact(3).pack(),
    Kind.CLOCK: wire.ClockState(NOW * 10**9).pack(),
    Kind.START: wire.PathScan(1, 0b1000, 10, 1).pack(),
    Kind.STOP: b"",
}


@settings(max_examples=40)
@given(st.dictionaries(st.sampled_from(list(REQUESTS)), CHANGES, max_size=2))
def test_the_firmware_answers_or_refuses_every_request_and_runs_what_it_accepts(changes):
    firmware = Firmware(Scenario(clock={"gps": False}), Fraction(NOW))
    for kind, payload in REQUESTS.items():
        request = Frame(kind, 9, mutated(payload, changes.get(kind, ())))
        (reply,) = Decoder().feed(firmware.receive(request.encode(), firmware.time_s))
        assert (reply.tag, reply.kind in (kind | REPLY, Kind.REFUSED)) == (9, True)
        sent = Decoder().feed(firmware.transmit(firmware.time_s + Fraction(1, 8)))
        assert all(frame.kind == Kind.DATA for frame in sent)


class Liar:
    """A transport to boards whose frames are sound, but whose payloads may not be."""

    def __init__(self, changes, clock):
        self.changes, self.clock, self.waiting = changes, clock, b""

    def write(self, data):
        (request,) = Decoder().feed(data)
        payload = request.payload
        if request.kind == Kind.IDENTIFY:
            payload = wire.Identity(1, 14, False, False, 2, 5000, 2000, 50_000).pack()
            payload += wire.Slot(wire.Card.DIPOLE, b"ex").pack() * 2
        self.send(request.kind | REPLY, request.tag, payload)
        if request.kind == Kind.START:
            self.send(Kind.PULSE, 0, wire.PulseTime(NOW * 10**9, NOW).pack())
            self.send(Kind.DATA, request.tag, wire.DataHeader(1, False, 0, NOW).pack() + bytes(12))

    def send(self, kind, tag, payload):
        self.waiting += Frame(kind, tag, mutated(payload, self.changes.get(kind, ()))).encode()

    def read(self, timeout_s):
        self.clock.now += timeout_s
        data, self.waiting = self.waiting, b""
        return data

    def close(self):
        pass


def converse(monkeypatch, changes):
    clock = FakeClock()
    monkeypatch.setattr(hal, "open_transport", lambda *_, **__: Liar(changes, clock))
    driver = MtBoards("/dev/absent", MtBoards.Options(), clock)
    driver.open()
    driver.inputs()
    driver.set_conditioner(1, hal.ConditionerSettings(gain=10))
    driver.set_filter(1, 1, hal.FilterSetup(knee_hz=2.5))
    driver.contact_ohms(1)
    driver.start([hal.Scan((1, 0), Fraction(10))])
    return [item.data.shape for item in driver.read(1) if isinstance(item, hal.Chunk)]


def test_the_driver_gives_whole_scans_or_a_named_error_whatever_the_payloads(monkeypatch):
    assert converse(monkeypatch, {}) == [(2, 3)]
    kinds = [Kind.IDENTIFY | REPLY, Kind.DATA, Kind.PULSE, *(kind | REPLY for kind in REQUESTS)]

    @settings(max_examples=300)
    @given(st.dictionaries(st.sampled_from(kinds), CHANGES, min_size=1, max_size=2))
    def fuzz(changes):
        with suppress(hal.DeviceError, hal.InputError):
            assert converse(monkeypatch, changes) in ([(2, 1)], [(2, 2)], [(2, 3)])

    fuzz()
