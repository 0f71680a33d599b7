"""The LEMI decoders, on the maker's example and on damaged streams."""

import random
import struct
from datetime import UTC, datetime

import numpy as np
import pytest

from drivers.lemi.frames import LEMI_025, LEMI_417, Decoder, Housekeeping, Sequencer
from firmware_sim.devices.lemi import Lemi025, Lemi417
from tests.drivers.helpers import NOW

EXAMPLE = bytes.fromhex(
    "4C 34 31 37 56 41 13 11 05 09 23 59 17 04 00 12 13 14 EF 70 72 B7 1D ED"
    "8F 00 00 00 3F C7 80 05 74 78 FE FF 67 45 23 01 3F 08 EF FD 02 55 76"
)
B_NT = [13156.02, 75000.15, -12375.77]
E_UV_PER_M = [1.43, 923256.95, -1002.36, 190887.43]
TIME_S = int(datetime(2011, 5, 9, 23, 59, 17, tzinfo=UTC).timestamp())


def changed(frame, at, *values):
    return frame[:at] + bytes(values) + frame[at + len(values) :]


def test_the_makers_example_decodes():
    (frame,) = Decoder(LEMI_417).feed(EXAMPLE, quiet=True)
    assert (frame.time_s, frame.gps, frame.averaging) == (TIME_S, "A", 4)
    assert (frame.counts[:, 0] / 100).tolist() == B_NT + E_UV_PER_M
    assert frame.housekeeping == Housekeeping(21.11, -5.29, 2, 85, 11.8)


def test_the_emulator_makes_the_makers_example(world):
    unit = world.connect(Lemi417(lambda _: B_NT + E_UV_PER_M), mode=2, supply_v=11.8)
    assert unit.frame(TIME_S) == EXAMPLE


@pytest.mark.parametrize("tag", [b"L025", b"L036"])
def test_a_lemi_025_frame_gives_bias_plus_variation(tag):
    variations = [value for k in range(10) for value in (k / 8, -0.5, 4.0)]
    data = struct.pack(
        "<4sB6s8hb30f3BcB",
        *(tag, 7, bytes.fromhex("240229 120000"), 2000, 3000, 1, 2, 3, 8000, -400, 18000, 0),
        *(*variations, 3, 50, 120, b"O", 0xAB),
    )
    (frame,) = Decoder(LEMI_025).feed(data, quiet=True)
    assert frame.time_s == datetime(2024, 2, 29, 12, tzinfo=UTC).timestamp()
    expected = [[20_000 + 125 * k for k in range(10)], [-1500] * 10, [49_000] * 10]
    assert (frame.counts / 10_000).tolist() == expected
    assert (frame.gps, frame.saturated) == ("O", (2,) if tag == b"L025" else ())


@pytest.mark.parametrize(
    "edit", [(4, 0x58), (5, 0), (7, 0x1A), (8, 0x13), (8, 2, 0x30), (10, 0x24), (12, 0x61), (13, 3)]
)
def test_an_impossible_header_is_refused(edit):
    assert Decoder(LEMI_417).feed(changed(EXAMPLE, *edit), quiet=True) == []


@pytest.mark.parametrize("edit", [(4, ord("M")), (6, 0xFF), (15, *b"L417V")])
def test_other_serials_and_samples_that_spell_the_tag_are_taken(edit):
    frame = changed(EXAMPLE, *edit)
    assert len(Decoder(LEMI_417).feed(frame + frame + EXAMPLE, quiet=True)) == 3


def test_a_frame_waits_for_proof_that_it_is_whole():
    decoder = Decoder(LEMI_417)
    assert decoder.feed(EXAMPLE) == []
    assert len(decoder.feed(b"L417")) == 1
    assert len(decoder.feed(EXAMPLE[4:])) == 1, "a familiar one need not wait"


@pytest.fixture(params=[(Lemi417, LEMI_417, 7), (Lemi025, LEMI_025, 3)], ids=["417", "025"])
def stream(request, world):
    emulator, format, inputs = request.param
    noise = np.random.default_rng(1)
    unit = world.connect(emulator(lambda _: noise.uniform(-1000, 1000, inputs)))
    return format, [unit.frame(NOW + second) for second in range(300)]


def believed(format, frames, rng):
    """By time. Each frame comes in pieces, and a pause follows it unless they were buffered."""
    decoder, sequencer, found = Decoder(format), Sequencer(), []
    for data in frames:
        cut = rng.randrange(len(data) + 1)
        found += decoder.feed(data[:cut], quiet=rng.random() < 0.1) + decoder.feed(data[cut:])
        found += decoder.feed(b"", quiet=rng.random() < 0.7)
    return [kept for frame in found for kept in sequencer.add(frame)]


@pytest.mark.parametrize("seed", range(5))
def test_lost_and_added_bytes_never_shift_channels_or_time(stream, seed):
    format, frames = stream
    rng, sent, whole = random.Random(seed), [], set()
    for second, frame in enumerate(frames):
        at, length = rng.randrange(1, len(frame) - 3), rng.randrange(1, 60)
        harm = rng.randrange(12) if second % 3 == 2 else None
        if harm in (0, 1, 2, 3):
            sent.append(frame[:at] + frame[at + length :])
        elif harm in (4, 5, 6):
            sent.append(frame[:at] + rng.randbytes(length) + frame[at:])
        elif harm in (7, 8):
            digit = (7 if format is LEMI_417 else 5) + rng.randrange(6)
            sent.append(changed(frame, digit, frame[digit] ^ 1 << rng.randrange(8)))
        else:
            sent.append(frame + (rng.randbytes(length) + frame[:4] if harm == 9 else b""))
            whole.add(NOW + second)
    found = believed(format, sent, rng)
    for frame in found:
        assert np.array_equal(frame.counts, format.decode(frames[frame.time_s - NOW]).counts)
    times = [frame.time_s for frame in found]
    assert times == sorted(set(times))
    assert whole - set(times) <= {NOW + 299}


def test_noise_raises_nothing_and_does_not_pile_up(stream):
    format, frames = stream
    rng, decoder = random.Random(2), Decoder(format)
    for frame in frames * 5:
        flipped = changed(frame, rng.randrange(len(frame)), rng.randrange(256))
        noise = frame[: rng.randrange(30)] + rng.randbytes(rng.randrange(200))
        decoder.feed(rng.choice([flipped, noise]), quiet=rng.random() < 0.5)
        assert len(decoder._held) < format.size + 4
    assert len(decoder.feed(b"".join(frames[:3]), quiet=True)) >= 3
