"""The driver's end of the process that runs PortAudio."""

import contextlib
import fcntl
import json
import os
import select
import subprocess
import sys
from typing import Any

from acqd.errors import missing_extra
from acqd.hal import DeviceError, InputError
from drivers.soundcard import portaudio

ANSWER_S = 15
PIPE_BYTES = 1 << 20


class Capture:
    """Without a request, it only lists the inputs. `report` is the process's first line."""

    def __init__(self, request: dict[str, Any] | None = None) -> None:
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", portaudio.__file__, json.dumps(request)],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,  # ALSA complains of every device that it lacks
                env=os.environ | {"JACK_NO_START_SERVER": "1"},
                start_new_session=True,  # Ctrl-C is for the station, which then ends this
            )
        except OSError as error:
            raise DeviceError(f"cannot start a process for PortAudio: {error.strerror}") from None
        assert self._process.stdin
        assert self._process.stdout
        self._pipes = self._process.stdin, self._process.stdout
        self._output = self._process.stdout.fileno()
        self._poll = select.poll()
        self._poll.register(self._output, select.POLLIN)
        with contextlib.suppress(OSError):
            fcntl.fcntl(self._output, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        self._unread = b""
        try:
            self.report = self._report()
        except BaseException:
            self.close()
            raise

    def read(self, timeout_s: float, frame_bytes: int) -> bytes:
        """The whole frames that have come."""
        data = self._unread + self._receive(timeout_s)
        whole = len(data) - len(data) % frame_bytes
        self._unread = data[whole:]
        return data[:whole]

    def close(self) -> None:
        for pipe in self._pipes:
            pipe.close()
        try:
            self._process.wait(2)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _report(self) -> dict[str, Any]:
        while b"\n" not in self._unread:
            if not (data := self._receive(ANSWER_S)):
                raise DeviceError(f"PortAudio did not answer within {ANSWER_S} s")
            self._unread += data
        line, _, self._unread = self._unread.partition(b"\n")
        try:
            report: dict[str, Any] = json.loads(line)
        except ValueError:
            raise DeviceError(f"PortAudio says {line[:200].decode(errors='replace')!r}") from None
        if report.get("missing") == "sounddevice":
            raise InputError(missing_extra("a sound card", "soundcard"))
        if "missing" in report:
            raise InputError("a sound card needs PortAudio: run sudo apt install libportaudio2")
        return report

    def _receive(self, timeout_s: float) -> bytes:
        if not self._poll.poll(1000 * timeout_s):
            return b""
        if data := os.read(self._output, PIPE_BYTES):
            return data
        code = self._process.wait()
        if code == portaudio.OVERFLOWED:
            raise DeviceError("its buffer overflowed; the computer or the USB link did not keep up")
        if code == portaudio.ENDED:
            raise DeviceError("it stopped recording; check its cable and power")
        raise DeviceError(f"PortAudio ended with status {code}; check the card and ALSA's settings")
