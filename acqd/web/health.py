"""A status as a few tiles that can be read at a glance."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from acqd.bus.health import Status
from acqd.bus.reference import SILENT_S
from acqd.client.watch import duration

Level = Literal["plain", "good", "warn", "bad"]
LEVELS: tuple[Level, ...] = ("plain", "good", "warn", "bad")
NEARLY_CLIPPING = 0.9

_STATES: dict[str, Level] = {
    "acquiring": "good",
    "idle": "bad",
    "waiting": "warn",
    "testing": "warn",
    "paused": "warn",
    "fault": "bad",
    "offline": "bad",
}
_DISKS: dict[str, Level] = {"ok": "good", "low": "warn", "full": "bad"}


class Tile(NamedTuple):
    label: str
    level: Level
    value: str
    detail: str = ""


def staleness(status: Status | None, age_s: float | None) -> str | None:
    """Why what is shown of a station may no longer hold, if it may not."""
    if status is None or age_s is None:
        return "This station has sent no status."
    if status.state == "offline":
        return "The station is offline: it has stopped, or lost the broker."
    if status.is_stale(age_s):
        return f"Nothing has been heard from the station for {duration(age_s)}."
    return None


def worst(status: Status, *, done: bool = False) -> Level:
    levels: list[Level] = ["warn"] if status.warnings else []
    if (test := status.selftest) and test.findings:
        levels.append("bad" if test.verdict == "fault" else "warn")
    levels += (tile.level for tile in tiles(status, done=done))
    return max(levels, key=LEVELS.index)


def tiles(status: Status, *, done: bool = False) -> Iterator[Tile]:
    """An idle station is in trouble, unless its work is `done`."""
    yield _state(status)._replace(level="good", value="finished") if done else _state(status)
    if clock := status.clock:
        error = "" if clock.error_s is None else f", ±{1000 * clock.error_s:.3g} ms"
        sound = clock.quality == "locked" and not clock.warnings
        yield Tile("Clock", "good" if sound else "warn", clock.quality, clock.source + error)
    if status.channels:
        yield _clipping(status)
    if status.gaps:
        yield Tile("Gaps", "warn", str(status.gaps), f"{status.gap_s:.3g} s in all")
    elif status.run:
        yield Tile("Gaps", "good", "none")
    if disk := status.storage:
        level = "bad" if disk.error else _DISKS[disk.disk]
        value = "error" if disk.error and disk.disk == "ok" else disk.disk
        yield Tile("Disk", level, value, disk.error or f"{disk.free_mb / 1000:.1f} GB free")
    if status.state != "offline":
        yield _reference(status)
    if (target := status.target) and (done or status.state != "idle"):
        at = f"{target.periods_reached} of {target.periods} periods done"
        label = f"Time to {100 * target.error:g} % error"
        if target.remaining_s is None:
            yield Tile(label, "plain", "not yet known", at)
        elif target.remaining_s > 0:
            yield Tile(label, "plain", duration(target.remaining_s), at)
        elif target.periods_reached < target.periods:
            yield Tile(label, "warn", "not by waiting", f"{at}: see Quality")
        elif target.longest_period_s is None:
            yield Tile(label, "plain", "no target", f"{at} so far")
        elif target.periods_good != target.periods:
            yield Tile(label, "warn", "reached", f"{target.periods_good} periods good: see Quality")
        else:
            yield Tile(label, "good", "reached", at)


def _state(status: Status) -> Tile:
    facts = [f"{duration(status.recorded_s)} recorded"] if status.run else []
    facts += [f"{rate:g}\N{NO-BREAK SPACE}Hz" for rate in status.rates_hz.values()]
    if (job := status.job) and job.of > 1:
        facts.append(f"job {job.number} of {job.of}")
    if job and job.start and status.state == "waiting":
        facts.append(f"starts at {job.start:%H:%M:%S} UTC")
    value = "not recording" if status.state == "idle" else status.state
    return Tile("State", _STATES.get(status.state, "plain"), value, ", ".join(facts))


def _clipping(status: Status) -> Tile:
    if clipped := dict.fromkeys(c.name for c in status.channels if c.clipped):
        return Tile("Clipping", "bad", ", ".join(clipped), "lower the gain")
    top = max(status.channels, key=lambda channel: channel.peak or 0)
    if top.peak is None:
        return Tile("Clipping", "plain", "unknown", "the range is not known")
    level: Level = "warn" if top.peak > NEARLY_CLIPPING else "good"
    return Tile("Clipping", level, "none", f"{top.name} peaks at {100 * top.peak:.0f} % of range")


def _reference(status: Status) -> Tile:
    link = status.reference
    if link is None:
        return Tile("Reference", "plain", "none", "single-site")
    if link.reference is None:
        return Tile("Reference", "plain", "sending", link.summary)
    heard = link.silent_s is not None and link.silent_s <= SILENT_S
    sound = heard and link.paired_windows and not link.lost_messages
    level: Level = "bad" if link.time_offset_s is not None else "good" if sound else "warn"
    return Tile("Reference", level, link.reference, link.summary)
