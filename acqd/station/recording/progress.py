"""How far a sounding is from its job's target."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from acqd.bus.health import TargetStatus
from acqd.bus.jobs import Job, Target
from acqd.estimate.sounding import Sounding


def progress(
    sounding: Sounding | None, job: Job | None, periods_s: Mapping[str, list[float]]
) -> TargetStatus | None:
    """`periods_s` are those of each stream."""
    return _progress(sounding, job, tuple((name, tuple(own)) for name, own in periods_s.items()))


@lru_cache(maxsize=2)  # it is asked for with every batch and status, and changes far less often
def _progress(
    sounding: Sounding | None, job: Job | None, periods_s: tuple[tuple[str, tuple[float, ...]], ...]
) -> TargetStatus | None:
    if job and sounding:
        sounding = job.improves(sounding, {name: list(own) for name, own in periods_s})
    if not sounding:
        return None
    longest_s = min(float(sounding.period_s[-1]), 1e9)
    target = (job and job.target) or Target(longest_period_s=longest_s)
    wanted = target.within(sounding)
    reached = (wanted.relative_error <= target.error) & (wanted.ceiling == "good")
    return TargetStatus(
        error=target.error,
        remaining_s=target.remaining_s(sounding),
        periods_reached=int(np.count_nonzero(reached)),
        periods=len(wanted),
        periods_good=int(np.count_nonzero(reached & (np.array(wanted.quality, str) == "good"))),
        longest_period_s=target.longest_period_s if job and job.target else None,
    )
