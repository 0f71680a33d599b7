"""Guards against a station that has been moved while its site stayed the same."""

import math
import time
from collections.abc import Callable
from dataclasses import asdict
from datetime import UTC, datetime

from acqd.analysis.distance import distance_m
from acqd.dsp.recording import is_dated
from acqd.station.clock.position import Position
from acqd.station.config.in_force import InForce
from acqd.station.recording.recorder import Recorder
from acqd.station.recording.saved_state import LastRun, SavedState
from acqd.station.recording.session import Session

MOVED_M = 50.0
"""Well above a plain receiver's scatter."""
ELSEWHERE_M = 200.0
"""The receiver need not stand at the centre of the layout, whose position the crew gives."""
STEADY_S = 20.0
"""A receiver's first fixes, and stray ones, may be far off."""
LONG_BREAK_S = 900.0
"""Enough to carry a station to its next site."""


class Whereabouts:
    """A run's `position` records hold its first GPS fix, and its `move` records any doubt."""

    def __init__(
        self,
        in_force: InForce,
        recorder: Recorder,
        saved: SavedState,
        position: Callable[[], Position | None],
    ) -> None:
        self._in_force, self._recorder, self._saved = in_force, recorder, saved
        self._position = position
        self._home: Position | None = None
        self._doubt: str | None = None
        """That the run may hold two sites."""
        self._last: LastRun | None = None
        """The run before, until somebody says that the site is as it should be."""
        self._unsettled: tuple[str, float] = ("", 0.0)
        """What GPS has been showing, and since when."""
        self._at_home_s = math.nan
        """The run's time when the station was last known to be at its site."""
        self._moved, self._began_s = False, 0.0
        self._just_named = False

    def begin(self, session: Session) -> None:
        """For a new run or a resumed one."""
        run = session.writer.run
        home, move = run.latest("position"), run.latest("move") or {}
        self._home = Position(**home) if home else None
        self._doubt, self._moved = move.get("doubt"), move.get("by_gps", False)
        self._unsettled, self._at_home_s = ("", 0.0), session.until_s
        if self._home:
            self._in_force.by_gps = asdict(self._home)
        self._last = None if session.recorded_s else self._saved.last_run
        if self._just_named and self._last and self._last.name_is(self._in_force.settings):
            self._last = None
        self._began_s, self._just_named = time.time(), False

    def warnings(self) -> list[str]:
        doubts = (self._doubt, self._like_the_last_site()) if self._recorder.session else ()
        found = [doubt for doubt in doubts if doubt]
        site, here = self._in_force.settings.site, self._position()
        if here and site.latitude_deg is not None and site.longitude_deg is not None:
            off_m = distance_m(here, Position(site.latitude_deg, site.longitude_deg)) or 0
            if off_m > ELSEWHERE_M:
                found.append(
                    f"GPS puts the station {_length(off_m)} from the position of "
                    f"{self._in_force.site.name}, at latitude_deg={here.latitude_deg:.5f} "
                    f"longitude_deg={here.longitude_deg:.5f}: send `site` with the right one"
                )
        return found

    def confirm(self, how: str) -> None:
        """The site is the right one for all of the run."""
        if self._doubt and (session := self._recorder.session):
            self._recorder.record("move", {})
            self._recorder.note(session, f"{how} confirmed the site as {self._in_force.site.name}.")
        self._doubt = None

    def named(self) -> None:
        """Somebody has given the site its name, or given it again."""
        self.confirm("The operator")
        if self._recorder.session and self._last and self._last.name_is(self._in_force.settings):
            self._last = None
        self._just_named = self._recorder.session is None

    def interrupted(self, at_s: float, seconds: float | None) -> None:
        """Recording goes on after a break from `at_s`, of a length that may be unknown."""
        if (seconds is None or seconds >= LONG_BREAK_S) and not self._doubt:
            length = "of unknown length" if seconds is None else f"of {_duration(seconds)}"
            name = self._in_force.site.name
            self._raise(
                f"the run goes on after a break {length}. If the station is still at {name}, "
                f'send `site name="{name}"`. If it was moved, this run mixes two sites',
                at_s,
            )

    def follow(self, now_s: float) -> None:
        session, here = self._recorder.session, self._position()
        if session is None:
            self._in_force.by_gps = asdict(here) if here else {}
        elif here is None:
            self._unsettled = ("", now_s)
        elif self._home is None:
            # After a break, a first fix says nothing of where the run began.
            if self._lasts("a fix", now_s) and not self._doubt:
                self._settle(here)
        elif (off_m := distance_m(here, self._home) or 0) <= MOVED_M:
            self._at_home_s = session.until_s
            if self._lasts("home", now_s) and self._doubt and not self._moved:
                self.confirm("GPS")
        elif self._lasts("away", now_s) and not self._moved:
            self._moved = True
            what = f"GPS shows that the station has moved by {_length(off_m)}"
            self._raise(f"{what}, so this run mixes two sites", self._at_home_s)

    def _lasts(self, what: str, now_s: float) -> bool:
        if self._unsettled[0] != what:
            self._unsettled = what, now_s
        return now_s - self._unsettled[1] >= STEADY_S

    def _settle(self, here: Position) -> None:
        before, self._home = self._in_force.site, here
        self._in_force.by_gps = asdict(here)
        self._recorder.record("position", asdict(here))
        if self._in_force.site != before:
            self._recorder.site_changed()

    def _raise(self, what: str, at_s: float) -> None:
        """As a note too, so that it goes into the EDI file and the report."""
        remedy = "send `stop`, `site` and `start`"
        if math.isfinite(at_s) and is_dated(at_s):
            when = datetime.fromtimestamp(math.ceil(at_s), UTC)
            remedy += f", and part them with `acqd edit RUN --split {when:%Y-%m-%dT%H:%M:%SZ}`"
        self._doubt = f"{what}: {remedy}"
        self._recorder.record("move", {"doubt": self._doubt, "by_gps": self._moved})
        self._recorder.announce("warning", self._doubt)
        self._recorder.record("note", {"text": f"Warning: {self._doubt}."})

    def _like_the_last_site(self) -> str | None:
        """The usual slip is to forget a part of `[site]` after a move."""
        site, last, name = self._in_force.settings.site, self._last, self._in_force.site.name
        if last is None:
            return None
        place = site.latitude_deg, site.longitude_deg
        if not last.name_is(self._in_force.settings):
            same = None not in place and place == (last.site.latitude_deg, last.site.longitude_deg)
            if not same or last.site.name is None:
                return None
            return (
                f"{site.name} has the very position of the last site, {last.site.name}: "
                "send `site` with its own latitude_deg and longitude_deg"
            )
        if 0 <= self._began_s - last.ended_s < LONG_BREAK_S:
            return None
        return (
            f"run {last.name} was also recorded as {name}. If the station is still there, "
            f'send `site name="{name}"`; if not, `site name=NEW correction=true`'
        )


def _length(metres: float) -> str:
    return f"{metres:.0f} m" if metres < 1000 else f"{metres / 1000:.1f} km"


def _duration(seconds: float) -> str:
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.0f} hours"
