"""One connection to MARTAS's broker. It only listens, and does not reconnect."""

import ssl
import threading
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from acqd.hal import DeviceError, InputError

PORTS = {"mqtt": 1883, "mqtts": 8883}
TOPICS = ("data", "dict", "meta")
EVERY_SENSOR = "+/+/meta"
ANSWER_S = 5
KEEPALIVE_S = 30
MOST_MESSAGES = 10_000
MOST_OTHERS = 20


@dataclass(frozen=True)
class Address:
    tls: bool
    host: str
    port: int
    sensor: str
    """`STATION/SENSOR`, the stem of its topics."""

    @classmethod
    def parse(cls, address: str) -> "Address":
        # No message repeats the address: a malformed one may hold a password.
        if "@" in address:
            raise InputError("the address must not hold a login: set username and password_file")
        try:
            parts = urlsplit(address)
            port = PORTS[parts.scheme] if parts.port is None else parts.port
            levels = unquote(parts.path).strip("/").split("/")
            if len(levels) == 3 and levels[2] in TOPICS:
                levels.pop()
            plain = all(levels) and not set("+#?") & set(address + "".join(levels))
            if parts.scheme in PORTS and parts.hostname and port and len(levels) == 2 and plain:
                parts.hostname.encode("idna")
                # MARTAS puts its station's name in lower case, whatever its settings say.
                sensor = f"{levels[0].lower()}/{levels[1]}"
                return cls(parts.scheme == "mqtts", parts.hostname, port, sensor)
        except (KeyError, ValueError):
            pass
        raise InputError(
            "the address must name MARTAS's broker, station and sensor, as in "
            "mqtt://HOST:1883/wic/LEMI036_1_0002, or mqtts:// for TLS"
        )


class _ClosingSocket(ssl.SSLSocket):
    """paho leaves the socket open when a handshake fails."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


class Subscription:
    def __init__(
        self, address: Address, username: str | None, password: str | None, ca_file: Path | None
    ) -> None:
        self.arrived = threading.Event()
        self.others: list[str] = []
        """Other sensors on the broker, which are noted until this one is heard."""
        self._address, self._searching = address, True
        self._inbox: deque[tuple[str, str]] = deque(maxlen=MOST_MESSAGES)
        self._answered = threading.Event()
        self._fault: str | None = None
        client = self._client = paho.Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        client.connect_timeout = ANSWER_S
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_disconnect = self._on_message, self._on_disconnect
        if username:
            client.username_pw_set(username, password)
        if address.tls:
            try:
                context = ssl.create_default_context(cafile=ca_file)
            except OSError as error:
                raise InputError(f"cannot load certificates from {ca_file}: {error}") from None
            context.sslsocket_class = _ClosingSocket
            client.tls_set_context(context)

    def open(self) -> None:
        try:
            self._client.connect(self._address.host, self._address.port, KEEPALIVE_S)
        except ssl.SSLCertVerificationError as error:
            cause = error.verify_message
            raise DeviceError(f"its broker is not trusted ({cause}); check ca_file") from None
        except OSError as error:
            raise DeviceError(f"cannot reach its broker: {error.strerror or error}") from None
        self._client.loop_start()
        if not self._answered.wait(ANSWER_S):
            raise DeviceError("no MQTT broker answers on that port")
        if self._fault:
            raise DeviceError(self._fault)

    def take(self) -> list[tuple[str, str]]:
        """The last level of each topic and its text. A fault is raised once all are taken."""
        self.arrived.clear()
        fault = self._fault
        messages = [self._inbox.popleft() for _ in range(len(self._inbox))]
        if fault and not messages:
            raise DeviceError(fault)
        return messages

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()
        # Its callbacks refer to this object, and paho closes its sockets only when it is freed.
        self._client.on_connect = self._client.on_subscribe = None
        self._client.on_message = self._client.on_disconnect = None

    def _fail(self, fault: str) -> None:
        self._fault = self._fault or fault
        self._answered.set()
        self.arrived.set()

    def _on_connect(self, client: paho.Client, _: Any, flags: Any, reason: Any, __: Any) -> None:
        if reason.is_failure:
            self._fail(f"its broker refuses acqd ({reason}); check username and password_file")
        else:
            topics = [*(f"{self._address.sensor}/{topic}" for topic in TOPICS), EVERY_SENSOR]
            client.subscribe([(topic, 0) for topic in topics])

    def _on_subscribe(self, client: paho.Client, _: Any, mid: int, reasons: Any, __: Any) -> None:
        if any(reason.is_failure for reason in reasons[: len(TOPICS)]):
            self._fail("its broker does not let this user read those topics")
        self._answered.set()

    def _on_disconnect(self, *_: Any) -> None:
        if self._answered.is_set():
            self._fail("the connection to its broker was lost")
        else:
            self._fail("the broker hung up; check the port, and whether it needs mqtts://")

    def _on_message(self, client: paho.Client, _: Any, message: paho.MQTTMessage) -> None:
        sensor, _, topic = message.topic.rpartition("/")
        if sensor != self._address.sensor:
            if sensor not in self.others and len(self.others) < MOST_OTHERS:
                self.others.append(sensor)
            return
        if self._searching:
            self._searching = False
            client.unsubscribe(EVERY_SENSOR)
        self._inbox.append((topic, message.payload.decode(errors="replace")))
        self.arrived.set()
