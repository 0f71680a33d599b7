"""The commands that measure, as the models of their arguments."""

from typing import Annotated, ClassVar

from pydantic import Field

from acqd.station.arguments import Arguments, OneOrMore
from acqd.station.checkout.settings import Headroom


class Measure(Arguments):
    patience_s: ClassVar[float] = 3600

    bands: Annotated[tuple[str, ...], OneOrMore] = Field(default=(), max_length=64)
    """By default, those of the jobs and the one that is running."""


class RunSelfTest(Measure):
    """Test the installation, and say what to inspect. A run is interrupted meanwhile."""

    seconds: float = Field(default=20, ge=5, le=600)
    """How long to listen. Longer finds slower drift and weaker signals."""


class AutoGain(Measure):
    """Set gains and buck-outs to suit the signals. A run is interrupted meanwhile."""

    headroom: Headroom | None = None
    """In place of the station file's."""


class Calibrate(Measure):
    """Measure the electronics with injected tones, and correct for them from now on."""

    clear: bool = False
    """Measure nothing, and return to the nominal responses in all bands."""


COMMANDS: dict[str, type[Arguments]] = {
    "selftest": RunSelfTest,
    "autogain": AutoGain,
    "calibrate": Calibrate,
}
