"""The one sentence that a crew needs: is it recording, and can we leave?"""

from typing import NamedTuple

from acqd.bus.health import Status, TargetStatus
from acqd.client.watch import duration
from acqd.web.health import Level, tiles

_LEAVE = "You can leave"
_OF_THE_RUN = ("Disk", "Reference")
_OTHER_STATES: dict[str, tuple[Level, str, str]] = {
    "fault": ("bad", "Not recording", "There is a fault: read the warnings."),
    "offline": ("bad", "Not recording", "The station is offline."),
    "testing": ("warn", "Not recording", "The station is testing itself or setting its gains."),
    "waiting": ("warn", "Not recording yet", "The job waits for its start."),
    "paused": ("warn", "Processing is paused", "Samples are still stored."),
    "stopping": ("plain", "Finishing the run", "Leave the power on."),
}


class Headline(NamedTuple):
    level: Level
    text: str
    detail: str = ""


def headline(status: Status, sounded: tuple[str, str | None] | None) -> Headline:
    """`sounded` names the run and the site of the newest sounding."""
    if status.state in _OTHER_STATES:
        return Headline(*_OTHER_STATES[status.state])
    target, idle = status.target, status.state == "idle"
    # An idle station still reports its last run, which may be another site's.
    here = status.site and sounded == (status.run, status.site.name)
    if target is None or target.longest_period_s is None or (idle and not here):
        if idle:
            return Headline("bad", "Not recording", "Nothing is stored until a run is started.")
        return Headline("good", "Recording", "No target is set.")
    goal = f"{100 * target.error:g} % error up to {target.longest_period_s:g} s"
    if idle and target.remaining_s == 0:
        return _reached(status, target, goal)
    if idle:
        done = f"{target.periods_reached} of {target.periods} periods are done"
        return Headline("bad", "Not recording", f"The run ended short of {goal}: {done}.")
    if target.remaining_s is None:
        wait = "It is too early to tell how long that takes."
    elif target.remaining_s:
        wait = f"About {duration(target.remaining_s)} remain."
    else:  # the station ends a job itself once nothing is missing
        wait = "The error is down, but the job waits for its reference or its other bands."
    return Headline("good", "Recording", f"The target is {goal}. {wait}")


def _reached(status: Status, target: TargetStatus, goal: str) -> Headline:
    doubts = []
    if lacking := target.periods - (target.periods_good or 0):
        doubts.append(f"{lacking} of its {target.periods} periods are not good (see Quality)")
    if status.selftest and status.selftest.verdict == "fault":
        doubts.append("the self test found a fault")
    # Clipping after the run, as when a sensor is lifted, says nothing about the run.
    troubled = [t.label for t in tiles(status) if t.level == "bad" and t.label in _OF_THE_RUN]
    doubts += [f"{label} shows trouble" for label in troubled]
    if doubts:
        detail = f"The target of {goal} is reached, but {' and '.join(doubts)}."
        return Headline("bad", "Not recording: do not leave yet", detail)
    warned = status.warnings or (status.selftest and status.selftest.findings)
    first = " Read the warnings first." if warned else ""
    done = f"The target of {goal} is reached, and its {target.periods} periods are good."
    return Headline("good", _LEAVE, done + first)


def may_leave(said: Headline | None) -> bool:
    return said is not None and said.text == _LEAVE
