"""The `[gain]` table of a station file."""

from pydantic import Field

from acqd.hal.settings import Settings


class GainSettings(Settings):
    auto: bool = False
    """Measure the signals before each new run, and set gains and buck-outs to suit them."""
    headroom: float = Field(default=5.0, ge=1.5, le=1000)
    """How many times the largest signal seen must fit into the range."""
    rerange: bool = True
    """Lower a gain or move a buck-out when clipping persists."""
