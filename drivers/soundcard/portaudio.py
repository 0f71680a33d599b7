"""A program that lists PortAudio's inputs, or records one to its standard output.

It is a process of its own because PortAudio finds cards only when it starts, aborts when a JACK
server goes away, and loses samples if its callback waits for a busy interpreter. It imports nothing
of acqd, so that it starts quickly.

Its first line is JSON. A recording follows as interleaved int32, until standard input is closed.
"""

import json
import os
import queue
import sys
import threading
from collections.abc import Callable
from typing import Any, NoReturn

OVERFLOWED, ENDED = 3, 4
"""Exit codes."""
LATENCY_S = 0.25
"""The card's own buffer, as far as it allows."""
BACKLOG_BYTES = 64 << 20


def _say(**report: object) -> None:
    print(json.dumps(report), flush=True)


def _leave(code: int, close: Callable[[], None] = lambda: None) -> NoReturn:
    """In good order if that is quick, since a JACK server waits for a client that just vanishes.

    Once the card or server has gone, PortAudio's own ending hangs or aborts.
    """
    if code == ENDED:
        os._exit(code)
    limit = threading.Timer(1, os._exit, [code])
    limit.daemon = True
    limit.start()
    close()
    sys.exit(code)


def _inputs(sounddevice: Any) -> list[dict[str, Any]]:
    systems = [system["name"].split()[0].lower() for system in sounddevice.query_hostapis()]
    return [
        {
            "index": device["index"],
            "system": systems[device["hostapi"]],
            "name": device["name"],
            "channels": device["max_input_channels"],
            "rate_hz": device["default_samplerate"],
        }
        for device in sounddevice.query_devices()
        if device["max_input_channels"]
    ]


def _record(sounddevice: Any, index: int, channels: int, rate_hz: int) -> NoReturn:
    blocks: queue.SimpleQueue[bytes | int] = queue.SimpleQueue()
    written, ending = threading.Event(), threading.Event()

    def received(data: Any, frames: int, time: Any, status: Any) -> None:
        if status.input_overflow or status.input_underflow:
            blocks.put(OVERFLOWED)
            raise sounddevice.CallbackAbort
        blocks.put(bytes(data))
        # Waiting here makes the card overflow, so a loss is reported in one way only.
        while blocks.qsize() * len(data) > BACKLOG_BYTES and not ending.is_set():
            written.wait(0.1)
            written.clear()

    def watch_parent() -> None:
        os.read(0, 1)
        blocks.put(0)

    stream = sounddevice.RawInputStream(
        rate_hz,
        device=index,
        channels=channels,
        dtype="int32",
        latency=LATENCY_S,
        callback=received,
        finished_callback=lambda: blocks.put(ENDED),
        dither_off=True,
    )
    threading.Thread(target=watch_parent, daemon=True).start()
    stream.start()
    _say(rate_hz=stream.samplerate)
    try:
        while isinstance(block := blocks.get(), bytes):
            sys.stdout.buffer.write(block)
            sys.stdout.buffer.flush()
            written.set()
    except BrokenPipeError:
        block = 0
    ending.set()
    _leave(block, stream.close)


def main(request: dict[str, Any] | None) -> None:
    try:
        import sounddevice
    except ImportError:
        _say(missing="sounddevice")
        return
    except OSError:
        _say(missing="PortAudio")
        return
    inputs = _inputs(sounddevice)
    if request is None:
        _say(inputs=inputs)
        return
    wanted = request["system"], request["name"]
    found = [each["index"] for each in inputs if (each["system"], each["name"]) == wanted]
    if not found:
        _say(error="it has gone, or another program has taken it")
        return
    try:
        _record(sounddevice, found[0], request["channels"], request["rate_hz"])
    except sounddevice.PortAudioError as error:
        _say(error=str(error), code=error.args[1] if len(error.args) > 1 else None)


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
    _leave(0)
