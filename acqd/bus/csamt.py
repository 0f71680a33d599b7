"""A controlled-source station's current sounding."""

from pydantic import AwareDatetime, Field

from acqd.bus.messages import Message, now
from acqd.bus.topics import Name
from acqd.csamt.sounding import CsamtSounding


class Csamt(CsamtSounding, Message):
    """Retained. With a silent transmitter or a wrong schedule it has problems and no curves."""

    station: Name
    run: Name
    time: AwareDatetime = Field(default_factory=now)
