"""Where a run stands in its job list. No I/O and no clock; times are Unix seconds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from acqd.bus.jobs import Job, streams_of


@dataclass(frozen=True)
class Schedule:
    """What is left of a job list."""

    jobs: tuple[Job, ...]
    ready_s: float | None = None
    """When the first of them became free to start; None until a sample has told the time."""
    begun: bool = False
    done: int = 0

    @property
    def job(self) -> Job | None:
        return self.jobs[0] if self.jobs else None

    @property
    def span(self) -> tuple[float, float]:
        if self.job is None or self.ready_s is None:
            return math.inf, math.inf
        return self.job.span(self.ready_s)

    def at(self, time_s: float) -> "Schedule":
        """Without the jobs that have ended by this time, even while the station was off."""
        now = self if self.ready_s is not None else replace(self, ready_s=time_s)
        while (end := now.span[1]) <= time_s:
            now = now.next(end)
        return replace(now, begun=now.begun or time_s >= now.span[0])

    def next(self, time_s: float) -> "Schedule":
        """End the present job at this time."""
        ready_s = time_s if self.ready_s is None else max(time_s, self.ready_s)
        return Schedule(self.jobs[1:], ready_s, done=self.done + 1)

    def shifted(self, step_s: float) -> "Schedule":
        """After a step of the clock, which must not use up a job's duration."""
        return self if self.ready_s is None else replace(self, ready_s=self.ready_s + step_s)

    def with_band(self, band: str) -> "Schedule":
        """The present job in this band alone."""
        job = self.jobs[0].model_copy(update={"bands": (band,), "dwell_s": 60})
        return replace(self, jobs=(job, *self.jobs[1:]))

    def wanted(self, stream: str, first_s: float, last_s: float) -> Iterator[tuple[float, float]]:
        """The parts of this stretch of a stream that belong to a job."""
        now = self
        while now.job:
            start, end = now.span
            # A job that has begun goes on even if the clock falls back behind its start.
            start = first_s if now.begun else max(start, first_s)
            if start < min(end, last_s) and any(stream in streams_of(b) for b in now.job.bands):
                yield start, min(end, last_s)
            if end >= last_s:
                return
            now = now.next(end)
