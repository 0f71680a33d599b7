"""Follows a time source in a thread of its own, so that sampling never waits for it."""

import subprocess
import threading
from collections import deque
from contextlib import closing

from acqd.errors import AcqdError
from acqd.hal.clock import Clock
from acqd.hal.transport import is_local, open_transport
from acqd.station.clock.position import Position
from acqd.station.clock.receivers import GpsdReports, NmeaSentences, Reading, read_chrony
from acqd.station.config.settings import ClockSettings

READING_LIFE_S = 16.0
LEAST_DELAY_S = 120.0
"""Of the sentences in this time, the least delayed one counts."""
LOOK_AGAIN_S = 4.0
"""Between questions to chrony, and between attempts to open a receiver."""
SILENCE_S = 30.0
POSITION_LIFE_S = 60.0
"""A station that has had no fix for longer may have been carried elsewhere."""
LONGEST_LINE = 1 << 14
GPSD = "tcp://127.0.0.1:2947"


class Source:
    """The computer's clock against UTC, by the best recent reading."""

    def __init__(self, settings: ClockSettings, clock: Clock) -> None:
        self.problem = f"{settings.source} has given no time yet"
        """Why there is no reading, whenever there is none."""
        self._settings, self._clock = settings, clock
        self._readings: deque[tuple[float, Reading]] = deque(maxlen=400)
        self._address = settings.address or GPSD
        self._located: tuple[float, Position | None] = (0.0, None)
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="clock", daemon=True)

    @property
    def position(self) -> Position | None:
        time_s, position = self._located
        return position if self._clock.monotonic() - time_s <= POSITION_LIFE_S else None

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        self._thread.join()

    def add(self, reading: Reading) -> None:
        with self._lock:
            self._readings.append((self._clock.monotonic(), reading))
        self.problem = f"{self._settings.source} has fallen silent"

    def forget(self) -> None:
        """For when the computer's clock has jumped."""
        with self._lock:
            self._readings.clear()

    def best(self) -> Reading | None:
        now_s = self._clock.monotonic()
        with self._lock:
            aged = [(now_s - time_s, reading) for time_s, reading in self._readings]
        if not aged or aged[-1][0] > READING_LIFE_S:
            return None
        if exact := [r for age_s, r in aged if age_s <= READING_LIFE_S and not r.delayed]:
            return exact[-1]
        return max((r for age_s, r in aged if age_s <= LEAST_DELAY_S), key=lambda r: r.offset_s)

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                match self._settings.source:
                    case "chrony":
                        self._ask_chrony()
                    case "gpsd":
                        self._listen(GpsdReports(local=is_local(self._address)), GpsdReports.WATCH)
                    case _:
                        self._listen(NmeaSentences())
            except AcqdError as error:
                self.problem = str(error)
            self._clock.wait(LOOK_AGAIN_S, self._stop)

    def _ask_chrony(self) -> None:
        command = ["chronyc", "-n", "-c", "tracking"]
        try:
            done = subprocess.run(
                command, capture_output=True, errors="replace", timeout=5, check=False
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise AcqdError(f"cannot run chronyc: {error}") from None
        self.add(read_chrony(done.stdout or done.stderr, self._clock.utc_ns() / 1e9))

    def _listen(self, receiver: GpsdReports | NmeaSentences, hello: bytes = b"") -> None:
        address, rest = self._address, b""
        with closing(open_transport(address, baud=self._settings.baud)) as link:
            if hello:
                link.write(hello)
            heard_s = self._clock.monotonic()
            while not self._stop.is_set():
                *lines, rest = (rest[-LONGEST_LINE:] + link.read(0.2)).split(b"\n")
                host_s = self._clock.utc_ns() / 1e9
                for line in lines:
                    try:
                        if not (reading := receiver.read(line, host_s)):
                            continue
                        if is_local(address):  # another computer may stand anywhere
                            self._located = self._clock.monotonic(), receiver.position
                        self.add(reading)
                    except AcqdError as error:
                        self.problem = str(error)
                    heard_s = self._clock.monotonic()
                if self._clock.monotonic() - heard_s > SILENCE_S:
                    raise AcqdError(f"{address} sends no time: check the receiver and its baud")
