"""What a live station costs: CPU, memory and latency, with raw storage and a real Mosquitto.

    python -m benchmarks.live [--channels 7] [--rate 24000] [--seconds 60] [--speed 1]
        [--reference remote|wired|none] [--gather 0.1]

The boards, the broker and `acqd run` are separate processes, and only the last is measured. A
remote reference has boards and a daemon of its own, and sends every level.
CPU and memory are taken over --seconds; then come 300 commands in 30 s. A set's latency runs
from the moment its last sample is taken to its arrival at a subscriber.
With --speed, the boards' time runs faster, which shows the memory of a long run sooner.
Exits with 1 if a sample or a spectra message is lost.
"""

import argparse
import json
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import tomli_w

from acqd.dsp.cascade import REACH
from acqd.hal.simulation import load_simulation
from tests.bus.helpers import Listener, Mosquitto, free_port, wait_until
from tests.station.helpers import Process, runs_of, station_file, tables_for

WARM_UP_S = 10
COMMANDS = (("status", {}), ("note", {"text": "All is well."}))
"""One that only asks, and one that must reach the disk first."""
WIRED, OTHERS = ("rx", "ry"), ("hz2", "ex2", "ey2", "hx2", "hy2")
NOISE = {"magnetic": 0.25, "electric": 0.05, "reference": 0.03}


def set_latencies_s(
    listener: Listener, rate_hz: float, since_s: float, referenced: bool
) -> Iterator[float]:
    to_unix_s = time.time() - time.monotonic()
    for message in listener.messages:
        if message.topic.endswith("/spectra/live") and message.timestamp > since_s:
            for band in json.loads(message.payload)["bands"]:
                if band["referenced"] != referenced:
                    continue
                filters_s = REACH * (2 ** band["level"] - 1) / rate_hz
                for window in band["last_window"]:
                    finished_s = (window + 2) * band["hop_s"] + filters_s
                    yield message.timestamp + to_unix_s - finished_s


def reply_latencies_s(listener: Listener, sent_s: dict[int, float]) -> Iterator[float]:
    for message in listener.messages:
        if message.topic.endswith("/reply"):
            reply = json.loads(message.payload)
            assert reply["ok"], reply
            if reply["id"] in sent_s:
                yield message.timestamp - sent_s[reply["id"]]


def percentiles(what: str, latencies_s: Iterator[float]) -> str:
    values = 1e3 * np.array(list(latencies_s))
    median, p99 = np.percentile(values, [50, 99])
    return f"{what}: median {median:.0f} ms, 99th percentile {p99:.0f} ms, of {len(values)}"


def wake_ups(daemon: psutil.Process) -> int:
    """How often its threads have gone to sleep."""
    threads = Path(f"/proc/{daemon.pid}/task").iterdir()
    return sum(psutil.Process(int(each.name)).num_ctx_switches().voluntary for each in threads)


def measure(daemon: psutil.Process, listener: Listener, options: Any) -> None:
    def totals_s() -> tuple[float, float, int]:
        status = listener.command("live", "status")["result"]
        return sum(daemon.cpu_times()[:2]), status["recorded_s"], wake_ups(daemon)

    time.sleep(WARM_UP_S)
    began_s, before, peaks_mb = time.monotonic(), totals_s(), []
    for _ in range(10):
        sizes = []
        for _ in range(20):
            time.sleep(options.seconds / 200)
            sizes.append(daemon.memory_info().rss)
        peaks_mb.append(f"{max(sizes) / 1e6:.0f}")
    used_s, span_s, woken = np.subtract(totals_s(), before)
    print(f"{options.channels} × {options.rate} S/s, {span_s:.0f} s of samples")
    print(f"CPU: {100 * used_s / span_s:.2f} % of one core; {woken / span_s:.1f} wake-ups a second")
    print(f"memory, the peak of each tenth: {', '.join(peaks_mb)} MB")

    sent_s = {}
    for number, pause_s in enumerate(np.random.default_rng(0).uniform(0.05, 0.15, 300)):
        command, arguments = COMMANDS[number % len(COMMANDS)]
        sent_s[number] = time.monotonic()
        listener.publish("mt/live/cmd", {"id": number, "command": command, "args": arguments})
        time.sleep(pause_s)
    totals_s()  # by its reply, the others have come
    if options.speed == 1 and options.rate >= 100:  # slower ones finish too few sets
        for kind in ("single-site", "referenced")[: 1 + (options.reference != "none")]:
            latencies_s = set_latencies_s(listener, options.rate, began_s, kind == "referenced")
            print(percentiles(f"{kind} set to subscriber", latencies_s))
    print(percentiles("command to reply", reply_latencies_s(listener, sent_s)))


def start(
    stack: ExitStack, folder: Path, url: str, name: str, options: Any, **reference: Any
) -> Process:
    """A station's boards, and its daemon."""
    scenario, port = folder / f"{name}-scenario.toml", free_port()
    extra = (WIRED + OTHERS if options.reference == "wired" else OTHERS)[: options.channels - 5]
    tables = {"seed": len(name), "noise": NOISE, "inputs": {each: {} for each in extra}}
    scenario.write_text(tomli_w.dumps(tables))
    boards = Process(folder, "simulate", scenario, "--port", port, "--speed", options.speed)
    wait_until(stack.enter_context(boards).log.read_text)
    address, bands = f"tcp://127.0.0.1:{port}", {"all": {"rate_hz": options.rate}}
    site = load_simulation(scenario)
    tables = tables_for(
        name, site, address, url, bands, publish={"gather_s": options.gather}, reference=reference
    )
    return stack.enter_context(Process(folder, "run", station_file(folder, tables)))


def run(folder: Path, options: Any) -> bool:
    """Returns whether nothing was lost."""
    with ExitStack() as stack:
        program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        broker = stack.enter_context(Mosquitto(program, folder))
        listener, role = stack.enter_context(Listener(broker.port)), {}
        if options.reference == "remote":
            start(stack, folder, broker.url, "far", options, send=True)
            role = {"station": "far"}
        daemon = start(stack, folder, broker.url, "live", options, **role)
        listener.wait("mt/live/status", lambda status: status["recorded_s"])
        measure(psutil.Process(daemon.popen.pid), listener, options)
        if role:
            print(
                "reference:", listener.command("live", "status")["result"]["reference"]["summary"]
            )
        daemon.end()
        listener.wait("mt/live/status", lambda status: status["state"] == "offline")
    (stored,) = runs_of(folder, "live")
    gaps = len(stored.spans()) - 1
    numbers = {message["number"] for message in listener.json("mt/live/spectra/live")}
    missing = (stored.message_range("spectra")[1] or 0) - len(numbers)
    print(f"{gaps} gaps in the samples, {missing} spectra messages missing")
    return not (gaps or missing)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, choices=range(5, 11), default=7)
    parser.add_argument("--rate", type=int, default=24_000)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--gather", type=float, default=0.1, help="publish.gather_s")
    parser.add_argument("--speed", type=float, default=1)
    parser.add_argument("--reference", choices=("remote", "wired", "none"), default="remote")
    with tempfile.TemporaryDirectory() as name:
        sys.exit(not run(Path(name), parser.parse_args()))
