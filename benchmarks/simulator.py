"""The simulator's own CPU time: python -m benchmarks.simulator"""

import time
from fractions import Fraction

from drivers.mt_boards.frames import Frame
from drivers.mt_boards.messages import FilterState, Kind, PathScan
from firmware_sim.firmware import Firmware
from firmware_sim.scenario import load_scenario

CASES = [  # scenario, inputs, rate in Hz, simulated seconds
    ("base", 5, 16, 20_000),
    ("noisy", 5, 16, 2_000),
    ("wired", 7, 24_000, 10),
    ("ten", 8, 50_000, 10),
    ("base", 5, 100_000, 5),
]


def cpu_seconds(scenario: str, inputs: int, rate_hz: int, seconds: int) -> float:
    firmware = Firmware(load_scenario(scenario), Fraction(1_700_000_000))
    filters = (FilterState(n, 1, knee_millihertz=250 * rate_hz) for n in range(inputs))
    requests = [
        Frame(Kind.IDENTIFY, 1),
        *(Frame(Kind.FILTER, 1, state.pack()) for state in filters),
        Frame(Kind.START, 1, PathScan(1, 2**inputs - 1, rate_hz, 1).pack()),
    ]
    firmware.receive(b"".join(request.encode() for request in requests), firmware.time_s)
    assert firmware.running
    began, end_s = time.process_time(), firmware.time_s + seconds
    while firmware.time_s < end_s:
        firmware.transmit(end_s)
    return time.process_time() - began


if __name__ == "__main__":
    for case in CASES:
        scenario, inputs, rate_hz, seconds = case
        print(
            f"{scenario}, {inputs} × {rate_hz} Hz: {seconds / cpu_seconds(*case):.1f} × real time"
        )
