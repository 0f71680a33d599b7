"""What the receiving side is doing, in figures and in words."""

from acqd.bus.reference import SILENT_S, LinkHealth
from acqd.dsp.coefficients import Band
from acqd.station.reference.receiver import Receiver
from acqd.store.coefficients import REMOTE


def describe(receiver: Receiver, health: LinkHealth, now_s: float) -> str:
    """Fills in the receiver's figures, and puts them in words."""
    following, name = receiver.following, health.reference
    heard_s = following.asking.heard_s
    health.missing_messages, health.lost_messages = following.missing(), following.progress.lost
    health.silent_s = None if heard_s is None else round(now_s - heard_s, 1)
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
    if ours and not ours & theirs:
        here, there = (max(Band.from_key(key).rate_hz for key in keys) for keys in (ours, theirs))
        return (
            f"no band in common with {name} yet ({here} Hz here, {there} Hz there): rates must "
            "differ by a power of two, and the schemes must match"
        )
    if health.time_offset_s is not None:
        return f"the clock is {health.time_offset_s:+.4g} s off that of {name}"
    if not receiver.paired:
        return f"no window in common with {name} yet: check both clocks if this lasts"
    return f"pairing with {name}"
