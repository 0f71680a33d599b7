"""A real Mosquitto on a free loopback port, and an ordinary client to watch it with."""

import asyncio
import getpass
import json
import socket
import subprocess
import threading
import time
import uuid

import paho.mqtt.client as paho
import pytest

from acqd.bus.settings import BrokerSettings

DEADLINE_S = 60


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, deadline_s=DEADLINE_S):
    """Returns the condition's first true value."""
    end = time.monotonic() + deadline_s
    while not (value := condition()):
        assert time.monotonic() < end, "timed out"
        time.sleep(0.01)
    return value


async def until(condition, deadline_s=DEADLINE_S):
    end = time.monotonic() + deadline_s
    while not (value := condition()):
        assert time.monotonic() < end, "timed out"
        await asyncio.sleep(0.01)
    return value


class Mosquitto:
    """Keeps only its port across restarts. `config` replaces the default listener."""

    def __init__(self, program, folder, config=None, port=None):
        self.port = port or free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.settings = BrokerSettings(url=self.url)
        self.log = folder / f"mosquitto-{self.port}.log"
        path = folder / f"mosquitto-{self.port}.conf"
        default = f"listener {self.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true"
        # Started as root, it would otherwise become a user who cannot read the test's folder.
        path.write_text(f"user {getpass.getuser()}\n{config or default}\n")
        self._command = [program, "-c", str(path)]
        self._process = None

    def start(self):
        with self.log.open("wb") as log:
            self._process = subprocess.Popen(self._command, stdout=log, stderr=log)
        wait_until(lambda: " running" in self.log.read_text() or self._process.poll() is not None)
        assert self._process.poll() is None, self.log.read_text()

    @property
    def pid(self):
        return self._process.pid

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def restart(self):
        self.stop()
        self.start()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


@pytest.fixture
def mosquitto(tool, tmp_path_factory):
    with Mosquitto(tool("mosquitto"), tmp_path_factory.mktemp("broker")) as broker:
        yield broker


class Listener:
    """A plain paho client in its own thread, which shares no code with acqd. It reconnects."""

    def __init__(self, port, pattern="mt/#", login=None):
        self.messages = []
        self._subscribed = threading.Event()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        if login:
            client.username_pw_set(*login)
        client.reconnect_delay_set(0.1, 0.5)
        client.on_connect = lambda *_: client.subscribe(pattern, qos=1)
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_message = lambda _client, _data, message: self.messages.append(message)
        client.connect_async("127.0.0.1", port)

    def __enter__(self):
        self._client.loop_start()
        if not self._subscribed.wait(DEADLINE_S):
            self.__exit__()
            pytest.fail("could not subscribe")
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
        self._client._reset_sockets()

    def payloads(self, pattern):
        return [m.payload for m in list(self.messages) if paho.topic_matches_sub(pattern, m.topic)]

    def json(self, pattern):
        return [json.loads(payload) for payload in self.payloads(pattern)]

    def wait(self, pattern, accept=lambda _: True, deadline_s=DEADLINE_S):
        """The newest JSON payload on `pattern` that is accepted, once there is one."""
        seen = 0

        def found():
            nonlocal seen
            fresh = self.messages[seen:]
            seen += len(fresh)
            matching = (m for m in reversed(fresh) if paho.topic_matches_sub(pattern, m.topic))
            return next(filter(accept, (json.loads(m.payload) for m in matching)), None)

        return wait_until(found, deadline_s)

    def publish(self, topic, payload, retain=False):
        data = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        self._client.publish(topic, data, qos=1, retain=retain).wait_for_publish(DEADLINE_S)

    def command(self, station, command, **args):
        """Sends a command once and returns the reply."""
        key = uuid.uuid4().hex
        self.publish(f"mt/{station}/cmd", {"id": key, "command": command, "args": args})
        return self.wait(f"mt/{station}/reply", lambda reply: reply["id"] == key)
