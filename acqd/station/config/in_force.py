"""The settings that hold now: the station file as it was last read, and the site given since."""

from dataclasses import replace
from typing import Any

from acqd.bus.site import SiteSettings
from acqd.errors import InputError
from acqd.estimate.sounding import Site
from acqd.station.config.settings import StationSettings

OF_THE_SURVEY = {"declination_deg", "operator", "project"}
"""What a new site takes over from the one before."""


class InForce:
    """Changed on the event loop. Any thread may read it."""

    def __init__(self, file: StationSettings) -> None:
        self.file = self.settings = file
        self.by_gps: dict[str, Any] = {}
        """The site's position, for want of one that somebody gave."""

    @property
    def site(self) -> Site:
        site = self.settings.site.site(self.settings.name)
        if site.latitude_deg is not None:
            return site
        return replace(site, **{k: v for k, v in self.by_gps.items() if getattr(site, k) is None})

    def set_site(self, site: SiteSettings) -> None:
        self.settings = self.file.model_copy(update={"site": site})

    def set_file(self, file: StationSettings) -> None:
        before, self.file = self.file, file
        self.restore_site(self.settings.site, before.site)

    def restore_site(self, given: SiteSettings, in_file: SiteSettings) -> None:
        """`given` was set while the file said `in_file`. What was edited since then wins."""
        now = self.file.site
        edited = {key: value for key, value in now if value != getattr(in_file, key)}
        if "name" in edited:
            given = now.model_copy(update=given.model_dump(include=OF_THE_SURVEY))
        elif edited.keys() & {"latitude_deg", "longitude_deg"}:
            edited |= now.model_dump(include={"latitude_deg", "longitude_deg"})
        self.set_site(given.model_copy(update=edited))


def is_another(site: SiteSettings, name: str | None) -> bool:
    """The first name that a site is given does not make it another one."""
    return site.name is not None and name != site.name


def site_after(site: SiteSettings, given: dict[str, Any]) -> SiteSettings:
    """Another name never inherits the position or the notes of the one before."""
    new = is_another(site, given.get("name", site.name))
    after = SiteSettings(**site.model_dump(include=OF_THE_SURVEY if new else None) | given)
    if (after.latitude_deg is None) != (after.longitude_deg is None):
        raise InputError("site: a position needs both latitude_deg and longitude_deg")
    return after


def with_edits(in_force: Any, before: Any, after: Any) -> Any:
    """Tables as they are in force, with only those keys replaced that were edited in the file."""
    if before == after:
        return in_force
    tables = in_force, before, after
    if not all(isinstance(t, dict) for t in tables) or len({t.get("kind") for t in tables}) > 1:
        return after
    kept = {key: value for key, value in in_force.items() if key not in before}
    return kept | {
        key: with_edits(in_force.get(key, value), before.get(key), value)
        for key, value in after.items()
    }
