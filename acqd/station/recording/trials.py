"""Tells a run that began by itself during the set-up from one that somebody wanted."""

from dataclasses import dataclass
from typing import Any

from acqd.station.config.settings import StationSettings
from acqd.station.recording.saved_state import LastRun
from acqd.station.recording.session import Session

LONGEST_S = 1800.0
SET_UP = {"site", "channels", "bands"}


@dataclass(frozen=True)
class Autostarted:
    session: Session
    set_up: dict[str, Any]
    own_name: str | None
    """None if its site had no name, or still that of the run before."""

    @classmethod
    def of(cls, session: Session, settings: StationSettings, last: LastRun | None) -> "Autostarted":
        stale = last is not None and last.site.name == settings.site.name
        return cls(
            session, settings.model_dump(include=SET_UP), None if stale else settings.site.name
        )

    def was_a_trial_for(self, settings: StationSettings) -> bool:
        """It was short, and the station has been set up since, at no other site than its own."""
        return (
            self.session.recorded_s < LONGEST_S
            and self.own_name in (None, settings.site.name)
            and self.set_up != settings.model_dump(include=SET_UP)
        )
