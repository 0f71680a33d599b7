"""What the receiving side is doing, in figures and in words."""

from acqd.bus.reference import SILENT_S, LinkHealth
from acqd.dsp.coefficients import Band
from acqd.station.reference.reach import behind_s, hop_s, odd_hz
from acqd.station.reference.receiver import Receiver
from acqd.store.coefficients import REMOTE

LATE_S = 600.0
"""A reference is called late beyond this, and beyond the delay of its shortest windows."""


def describe(receiver: Receiver, health: LinkHealth, now_s: float) -> str:
    """Fills in the receiver's figures, and puts them in words."""
    following, name = receiver.following, health.reference
    heard_s = following.asking.heard_s
    health.missing_messages, health.lost_messages = following.missing(), following.progress.lost
    health.silent_s = None if heard_s is None else round(now_s - heard_s, 1)
    health.behind_s = None if (late_s := behind_s(receiver.bands)) is None else round(late_s, 1)
    health.up_to_date = receiver.level and receiver.joined and not health.missing_messages
    health.up_to_date &= not following.blocked
    health.twin = following.twins.present(now_s) or (following.shared and following.blocked)
    if health.twin and following.shared and following.blocked:
        return (
            f"not pairing: two stations named {name} have run from copies of one card; rename "
            "one, and start a new run here if this lasts"
        )
    health.twin &= not following.shared
    if health.twin:
        return (
            f"{_activity(receiver, health)}; a second station named {name} is ignored until "
            "this run ends: rename one of them"
        )
    return _activity(receiver, health)


def _activity(receiver: Receiver, health: LinkHealth) -> str:
    name = health.reference
    theirs = {key for stream, key in receiver.bands if stream == REMOTE}
    ours = {key for stream, key in receiver.bands if stream != REMOTE}
    if health.silent_s is None:
        return f"nothing heard from {name} yet"
    if health.silent_s > SILENT_S:
        return f"{name} has been silent for {health.silent_s:.0f} s"
    if health.missing_messages:
        return f"fetching {health.missing_messages} missed messages from {name}"
    if receiver.following.blocked:
        return f"checking the log of {name} after a break"
    if not theirs:
        return f"{name} has sent nothing yet for the time of this run"
    late = _lateness(health.behind_s or 0, theirs)
    if ours and not ours & theirs:
        here, there = (max(Band.from_key(key).rate_hz for key in keys) for keys in (ours, theirs))
        if {*map(odd_hz, ours)} & {*map(odd_hz, theirs)}:
            cause = "the schemes must match, and the periods overlap"
        elif receiver.following.twins.process == 0:
            cause = "upgrade its acqd, since 1.0.0 serves only rates a power of two from its own"
        else:
            cause = "it has been asked to resample"
        return (
            f"no band in common with {name} yet ({here} Hz here, {there} Hz there){late}: {cause}"
        )
    if health.time_offset_s is not None:
        return f"the clock is {health.time_offset_s:+.4g} s off that of {name}"
    if not receiver.paired:
        return f"no window in common with {name} yet{late}: check both clocks if this lasts"
    return f"pairing with {name}{late}"


def _lateness(late_s: float, theirs: set[str]) -> str:
    if late_s < max(LATE_S, 4 * min(map(hop_s, theirs))):
        return ""
    return f", whose data are {late_s / 3600:.1f} h behind"
