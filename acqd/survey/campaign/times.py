"""Sets of times, as ascending intervals in seconds since the epoch."""

from collections.abc import Iterable

Times = tuple[tuple[float, float], ...]


def union(intervals: Iterable[tuple[float, float]]) -> Times:
    merged: list[tuple[float, float]] = []
    for start, end in sorted(intervals):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], end)
        elif start < end:
            merged.append((start, end))
    return tuple(merged)


def length_s(times: Times) -> float:
    return sum(end - start for start, end in times)


def shared_s(ours: Times, theirs: Times) -> float:
    if not (ours and theirs) or ours[-1][1] <= theirs[0][0] or theirs[-1][1] <= ours[0][0]:
        return 0.0
    return length_s(ours) + length_s(theirs) - length_s(union(ours + theirs))
