"""A profile's current 2-D section, from a collector."""

from pydantic import AwareDatetime, Base64Bytes, Field

from acqd.bus.messages import Message, now
from acqd.bus.topics import topic

TOPIC = topic("collector", "section")


class Section(Message):
    time: AwareDatetime = Field(default_factory=now)
    """When its soundings were last looked at."""
    sites: list[str] = Field(default_factory=list)
    """In order of distance."""
    misfit: float | None = None
    cautions: list[str] = Field(default_factory=list)
    """Show these beside the picture."""
    problem: str | None = None
    """Why there is no section, if there is none."""
    png: Base64Bytes | None = None
