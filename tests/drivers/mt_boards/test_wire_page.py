"""docs/reference/wire-protocol.md against both ends of the wire."""

import re
import struct
from dataclasses import fields
from fractions import Fraction

import numpy as np
import pytest

from drivers.mt_boards import messages as wire
from drivers.mt_boards.frames import Decoder
from firmware_sim.firmware import Firmware
from firmware_sim.scenario import Scenario
from tests.drivers.mt_boards.pages import examples, read_page, rows

PAGE = read_page("reference/wire-protocol.md")
CONVERSATION, UNASKED = (
    [(way, bytes.fromhex(text)) for way, text in re.findall(r"^([<>])([^<>#]+)", block, re.M)]
    for block in examples(PAGE, "vectors")
)
RECORDS = [record for record in wire.Record.__subclasses__() if record.__module__ == wire.__name__]
CODES = {"u8": "B", "u16": "H", "u32": "I", "u64": "Q", "i32": "i", "i64": "q", "bool": "?"}


def table(heading):
    return [[cell.strip("`") for cell in row] for row in rows(PAGE, heading)]


def crc16(data):
    """Bit by bit from the page's table, as a firmware writer would; so is `crc32`."""
    value = 0xFFFF
    for byte in data:
        value ^= byte << 8
        for _ in range(8):
            value = (value << 1 ^ 0x1021 * (value >> 15)) & 0xFFFF
    return value


def crc32(data):
    value, reflected = 0xFFFFFFFF, int(f"{0x04C11DB7:032b}"[::-1], 2)
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ reflected * (value & 1)
    return value ^ 0xFFFFFFFF


def test_every_vector_follows_the_page_s_own_rules():
    assert (crc16(b"123456789"), crc32(b"123456789")) == (0x29B1, 0xCBF43926)
    for _, frame in CONVERSATION + UNASKED:
        assert struct.unpack_from("<HH", frame, 4) == (len(frame) - 12, crc16(frame[:6]))
        assert frame[-4:] == struct.pack("<I", crc32(frame[:-4]))
    assert {frame[2] for _, frame in CONVERSATION + UNASKED} >= set(wire.Kind)


def test_the_firmware_holds_the_conversation():
    firmware = Firmware(Scenario(), Fraction(1_700_000_000))
    booted, *frames = (frame for _, frame in CONVERSATION)
    assert firmware.boot() == booted
    for request, reply in zip(frames[::2], frames[1::2], strict=True):
        assert firmware.receive(request, firmware.time_s) == reply


def test_the_unasked_frames_mean_what_the_page_says():
    data, pulse = Decoder().feed(b"".join(frame for _, frame in UNASKED))
    header, body = wire.DataHeader.unpack_head(data.payload)
    assert header == wire.DataHeader(1, False, 1 << 3, 17_000_000_000)
    assert struct.unpack("<4h", body) == (1, -1, 32767, -32768)
    second = 1_700_000_001
    assert wire.PulseTime.unpack(pulse.payload) == wire.PulseTime(second * 10**9 + 2500, second)


@pytest.mark.parametrize("record", RECORDS, ids=lambda r: r.__name__)
def test_the_page_lists_every_field_of_every_payload(record):
    types, names, _ = zip(*table(record.__name__), strict=True)
    assert list(names) == [field.name for field in fields(record)]
    assert "<" + "".join((CODES | {"3 bytes": "3s"})[name] for name in types) == record.FORMAT


def test_the_page_numbers_every_kind_and_reason():
    for kind in set(wire.Kind) - {wire.Kind.REFUSED}:
        assert f"| `{kind.value:#04x}` | {kind.name} |" in PAGE
    for reason in wire.Reason:
        assert f"| {reason.value} | {reason.name} |" in PAGE


@pytest.mark.parametrize("row", table("Sample words"), ids=lambda row: " ".join(row[:3]))
def test_words_are_coded_as_the_table_shows_and_every_code_comes_back(row):
    bits, coding, justified, *words = row
    identity = wire.Identity(
        1, int(bits), coding == "offset binary", justified == "left", 1, 1, 0, 1
    )
    half = 2 ** (int(bits) - 1)
    codes = np.arange(-half, half, dtype=np.int32)
    sent = identity.to_words(codes)
    assert [f"{word:04x}" for word in sent[[0, half - 1, half, half + 1, -1]]] == words
    spare = ~np.bitwise_or.reduce(sent)
    assert np.array_equal(identity.to_codes(sent), codes)
    assert np.array_equal(identity.to_codes(sent | spare), codes)
