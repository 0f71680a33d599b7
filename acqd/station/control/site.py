"""The command that says where the station stands, and what the status shows of that."""

from dataclasses import asdict
from typing import Any

from acqd.bus import commands
from acqd.bus.site import SiteStatus
from acqd.errors import AcqdError
from acqd.station.checkout.service import Checkout
from acqd.station.config.in_force import InForce, is_another, site_after
from acqd.station.control.gate import Handlers
from acqd.station.recording.recorder import Recorder
from acqd.station.recording.saved_state import SavedState
from acqd.station.recording.trials import LONGEST_S
from acqd.station.recording.whereabouts import Whereabouts


class SiteCommands:
    def __init__(
        self,
        in_force: InForce,
        recorder: Recorder,
        checkout: Checkout,
        saved: SavedState,
        whereabouts: Whereabouts,
    ) -> None:
        self._whereabouts = whereabouts
        self._in_force, self._recorder = in_force, recorder
        self._checkout, self._saved = checkout, saved
        self.handlers: Handlers = {commands.SetSite: self._site}

    async def _site(self, arguments: commands.SetSite) -> Any:
        in_force, session = self._in_force, self._recorder.session
        before, given = in_force.settings.site, arguments.given
        if before.name is None and given.get("name") == in_force.settings.name:
            given = given | {"name": None}  # which it bears already
        new = is_another(before, given.get("name", before.name))
        new = new and not arguments.correction
        if new and session:
            raise AcqdError(
                f"run {session.writer.name} is recording {before.name}: send `stop` first if this "
                "is a new site, or add correction=true to rename the one that is being recorded"
            )
        if (site := site_after(before, given)) != before:
            in_force.set_site(site)
            await self._saved.site_given(site, in_force.file.site)
            # A long run under no name was a site too.
            last = None if session else self._recorder.latest
            if new or (site.name != before.name and last and last.recorded_s >= LONGEST_S):
                self._checkout.forget()
            self._recorder.site_changed()
        if "name" in given:
            self._whereabouts.named()
        return site_status(in_force).model_dump() | {"run": session and session.writer.name}


def site_status(in_force: InForce) -> SiteStatus:
    given = in_force.settings.site
    status = SiteStatus.model_validate(asdict(in_force.site) | {"named": given.name is not None})
    if given.latitude_deg is not None:
        status.position_from = "operator"
    elif status.latitude_deg is not None:
        status.position_from = "gps"
    return status
