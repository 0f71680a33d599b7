"""One connection to a SeedLink server of version 3 or 4.

seedlink-client decodes the replies and frames. Its own connection is not used, because that cannot
be read with a time limit, and only logs a refused start time.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

from seedlink_client import protocol
from seedlink_client.mseed import detect_record_length
from seedlink_client.time_utils import to_comma_timestring, to_iso_timestring

from acqd import hal
from drivers.seedlink.codes import Code

REPLY_S = 10.0
KEEPALIVE_S = 60.0
"""Silence that is followed by a question, and as long again for the answer."""


class Link:
    def __init__(self, address: str, clock: hal.Clock) -> None:
        self._address, self._clock = address, clock
        self._transport = hal.open_transport(address)
        self._unread = bytearray()
        self._heard_s, self._asked = clock.monotonic(), False
        self.version = 3
        self.streaming = False

    def close(self) -> None:
        self._transport.close()

    def greet(self, version: int | None) -> None:
        with self._decoding():
            self._send("HELLO")
            if "seedlink" not in (first := self._line()).lower():
                raise hal.DeviceError(f"{self._address} is no SeedLink server: {first[:60]!r}")
            offered = protocol.parse_hello(first, self._line())[3]
            wanted = protocol.Protocol(str(version)) if version else None
            self.version = int(protocol.select_protocol(offered, wanted).value)
            if self.version == 4:
                self._require("SLPROTO 4.0")

    def request(self, network: str, station: str, codes: Sequence[Code], start: datetime) -> bool:
        """Returns whether the server goes back to `start`.

        Sequence numbers are not used: they mean other records once a server's ring is rebuilt.
        """
        with self._decoding():
            if self.version == 4:
                self._require(f"STATION {network}_{station}")
                for code in codes:
                    self._require(f"SELECT {code.location or '*'}_{'_'.join(code.channel)}")
                by_time = f"DATA ALL {to_iso_timestring(start)}"
            else:
                self._require(f"STATION {station} {network}")
                for code in codes:
                    self._require(f"SELECT {code.location}{code.channel}")
                by_time = f"TIME {to_comma_timestring(start)}"
            if not (accepted := bool(self._ask(by_time))):
                self._require("DATA")
            self._send("END")
        self.streaming = True
        return accepted

    def records(self, timeout_s: float) -> list[bytes]:
        """The miniSEED records that have come."""
        with self._decoding():
            if not (found := self._frames()):
                self._receive(timeout_s)
                found = self._frames()
        if not found and self._clock.monotonic() - self._heard_s > KEEPALIVE_S:
            if self._asked:
                raise hal.DeviceError(f"{self._address} has stopped answering")
            self._send("INFO ID")
            self._heard_s, self._asked = self._clock.monotonic(), True
        return found

    def _frames(self) -> list[bytes]:
        unread, found = self._unread, list[bytes]()
        while len(unread) >= 3:
            if not unread.startswith((protocol.SIGNATURE_V3, protocol.SIGNATURE_V4)):
                if found:  # these first, and the fault at the next call
                    break
                said = unread[:80].decode("ascii", "replace").strip()
                raise hal.DeviceError(f"{self._address} sent {said!r} in place of a record")
            if (frame := self._frame_v4() if self.version == 4 else self._frame_v3()) is None:
                break
            start, stop, is_record = frame
            if len(unread) < stop:
                break
            if is_record:
                found.append(bytes(unread[start:stop]))
            del unread[:stop]
        return found

    def _frame_v3(self) -> tuple[int, int, bool] | None:
        """Where the payload starts and stops, and whether it holds samples."""
        start = protocol.HEADSIZE_V3
        if len(self._unread) < start + 2 * protocol.MIN_PAYLOAD_DETECT:
            return None
        header = protocol.parse_header_v3(bytes(self._unread[:start]))
        # A record need not state its length, and version 3's usual one is then meant.
        length, _ = detect_record_length(bytes(self._unread[start : start + 512])) or (512, 2)
        return start, start + length, not header.is_info

    def _frame_v4(self) -> tuple[int, int, bool] | None:
        if len(self._unread) < protocol.HEADSIZE_V4:
            return None
        header = protocol.parse_header_v4(bytes(self._unread[: protocol.HEADSIZE_V4]))
        start = protocol.HEADSIZE_V4 + header.station_id_length
        return start, start + header.payload_length, header.payload_format in ("2", "3")

    def _send(self, command: str) -> None:
        self._transport.write(command.encode() + b"\r\n")

    def _receive(self, timeout_s: float) -> None:
        if data := self._transport.read(timeout_s):
            self._unread += data
            self._heard_s, self._asked = self._clock.monotonic(), False

    def _line(self) -> str:
        deadline_s = self._clock.monotonic() + REPLY_S
        while not (found := protocol.scan_line(self._unread, 0, len(self._unread), 0)):
            if self._clock.monotonic() > deadline_s:
                raise hal.DeviceError(
                    f"{self._address} does not answer; is it a SeedLink port without TLS?"
                )
            self._receive(0.05)
        del self._unread[: found[1]]
        return str(found[0])

    def _ask(self, command: str) -> protocol.SeedLinkResponse:
        self._send(command)
        return protocol.parse_reply(self._line())

    def _require(self, command: str) -> None:
        if not (reply := self._ask(command)):
            why = " ".join(filter(None, (reply.code, reply.message)))
            raise hal.DeviceError(f"{self._address} refuses {command}" + (why and f": {why}"))

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except (protocol.SeedLinkError, UnicodeError) as error:
            raise hal.DeviceError(f"{self._address}: {error}") from None
