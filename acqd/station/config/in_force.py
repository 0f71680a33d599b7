"""The settings that hold now: the station file as it was last read, and the site given since."""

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

    @property
    def site(self) -> Site:
        return self.settings.site.site(self.settings.name)

    def set_site(self, site: SiteSettings) -> None:
        self.settings = self.file.model_copy(update={"site": site})

    def restore_site(self, given: SiteSettings, in_file: SiteSettings) -> None:
        """`given` was set while the file said `in_file`. What was edited since then wins."""
        now = self.file.site
        edited = {key: value for key, value in now if value != getattr(in_file, key)}
        if "name" in edited:
            given = now.model_copy(update=given.model_dump(include=OF_THE_SURVEY))
        self.set_site(given.model_copy(update=edited))


def site_after(site: SiteSettings, given: dict[str, Any], *, new: bool) -> SiteSettings:
    """A new site never inherits the position or the notes of the one before."""
    kept = site.model_dump(include=OF_THE_SURVEY if new else None)
    after = SiteSettings.model_validate(kept | given)
    if (after.latitude_deg is None) != (after.longitude_deg is None):
        raise InputError("site: a position needs both latitude_deg and longitude_deg")
    return after
