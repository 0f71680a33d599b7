"""Frames of the boards' wire protocol (docs/reference/wire-protocol.md). No I/O."""

import struct
from binascii import crc32, crc_hqx
from dataclasses import dataclass

SYNC = b"\xa5\x5a"
LONGEST_PAYLOAD = 4096
_HEADER = struct.Struct("<2sBBH")
_PAYLOAD_AT = _HEADER.size + 2


@dataclass(frozen=True)
class Frame:
    kind: int
    tag: int
    payload: bytes = b""

    def encode(self) -> bytes:
        header = _HEADER.pack(SYNC, self.kind, self.tag, len(self.payload))
        body = header + _header_check(header) + self.payload
        return body + _frame_check(body)


def _header_check(header: bytes) -> bytes:
    return crc_hqx(header, 0xFFFF).to_bytes(2, "little")


def _frame_check(body: bytes) -> bytes:
    return crc32(body).to_bytes(4, "little")


class Decoder:
    """Finds the sound frames in a byte stream, however it is cut up or damaged.

    The header has a check of its own, so that a damaged length cannot hold up later frames.
    """

    def __init__(self) -> None:
        self.skipped = 0
        """Bytes that belonged to no sound frame."""
        self._held = b""

    def feed(self, data: bytes) -> list[Frame]:
        data, at, frames = self._held + data, 0, []
        while len(data) - at >= _PAYLOAD_AT:
            sync, kind, tag, length = _HEADER.unpack_from(data, at)
            check_at, payload_at = at + _HEADER.size, at + _PAYLOAD_AT
            if (
                sync == SYNC
                and length <= LONGEST_PAYLOAD
                and _header_check(data[at:check_at]) == data[check_at:payload_at]
            ):
                end = payload_at + length
                if len(data) < end + 4:
                    break
                if _frame_check(data[at:end]) == data[end : end + 4]:
                    frames.append(Frame(kind, tag, data[payload_at:end]))
                    at = end + 4
                    continue
            found = data.find(SYNC, at + 1)
            resume = found if found >= 0 else len(data) - 1  # the last byte may open a frame
            self.skipped += resume - at
            at = resume
        self._held = data[at:]
        return frames
