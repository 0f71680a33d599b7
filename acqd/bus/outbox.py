"""Messages that wait for the link.

They leave in order while the link keeps up. Once it lags, topics share it equally by bytes, so
that a reply or reference data is not stuck behind spectra. A retained topic holds only its
newest message. When the outbox is full, the topic with the most bytes loses its oldest.
"""

import math
from collections import deque
from dataclasses import dataclass, field

LAG_S = 2.0
LEAST_FLIGHT_BYTES, MOST_FLIGHT_BYTES = 512, 16 << 10
_OVERHEAD_BYTES = 100  # so that empty payloads count too


@dataclass(frozen=True)
class Packet:
    topic: str
    payload: bytes
    retain: bool = False

    @property
    def size(self) -> int:
        return len(self.payload) + _OVERHEAD_BYTES


@dataclass
class _TopicQueue:
    served: int
    """Bytes sent, counted from where the other topics stood when this one opened."""
    size: int = 0
    queue: deque[tuple[int, float, Packet]] = field(default_factory=deque)
    """Serial number, time queued, packet."""


class Outbox:
    def __init__(self, limit_bytes: int) -> None:
        self.limit_bytes = limit_bytes
        self.size = 0
        self.dropped = 0
        self._serial = 0
        self._topics: dict[str, _TopicQueue] = {}

    def put(self, packet: Packet, now_s: float) -> None:
        served = min((waiting.served for waiting in self._topics.values()), default=0)
        if packet.retain and packet.topic in self._topics:
            served = self._topics[packet.topic].served
            self._pop(packet.topic)
        waiting = self._topics.setdefault(packet.topic, _TopicQueue(served))
        self._serial += 1
        waiting.queue.append((self._serial, now_s, packet))
        waiting.size += packet.size
        self.size += packet.size
        while self.size > self.limit_bytes:
            self._pop(max(self._topics, key=lambda topic: self._topics[topic].size))
            self.dropped += 1

    def take(self, now_s: float) -> Packet | None:
        if not self._topics:
            return None
        _, since_s, packet = min(waiting.queue[0] for waiting in self._topics.values())
        if now_s - since_s > LAG_S:
            waiting = min(self._topics.values(), key=lambda x: x.served + x.queue[0][2].size)
            packet = waiting.queue[0][2]
            waiting.served += packet.size
        return self._pop(packet.topic)

    def _pop(self, topic: str) -> Packet:
        waiting = self._topics[topic]
        packet = waiting.queue.popleft()[2]
        waiting.size -= packet.size
        self.size -= packet.size
        if not waiting.queue:
            del self._topics[topic]
        return packet


class InFlight:
    """What is sent but not acknowledged. Nothing can overtake it, so a slow link gets little."""

    def __init__(self) -> None:
        self.size = 0
        self._sizes: list[int] = []
        self._limit_bytes = LEAST_FLIGHT_BYTES
        self._round_trip_s = math.inf

    @property
    def has_room(self) -> bool:
        return self.size < self._limit_bytes

    def largest(self) -> int:
        return max(self._sizes, default=0)

    def sent(self, packet: Packet) -> None:
        self._sizes.append(packet.size)
        self.size += packet.size

    def acknowledged(self, packet: Packet, took_s: float) -> None:
        self._sizes.remove(packet.size)
        self.size -= packet.size
        # A link that is only far away, as by satellite, is not held back.
        self._round_trip_s = min(self._round_trip_s, took_s)
        lags = took_s - self._round_trip_s > LAG_S
        limit = self._limit_bytes // 2 if lags else self._limit_bytes + packet.size
        self._limit_bytes = min(max(limit, LEAST_FLIGHT_BYTES), MOST_FLIGHT_BYTES)
