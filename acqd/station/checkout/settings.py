"""The `[checkout]` table of a station file."""

from typing import Annotated

from pydantic import Field

from acqd.hal.settings import Settings

Headroom = Annotated[float, Field(ge=1.5, le=1000)]


class CheckoutSettings(Settings):
    autogain: bool = False
    """Before each new run, set gains and buck-outs to suit the signals."""
    selftest: bool = False
    """Before each new run, test the installation. The run begins whatever is found."""
    headroom: Headroom = 5.0
    """How many times the largest signal seen must fit into the range."""
    rerange: bool = True
    """During a run, move a buck-out or lower a gain when clipping persists."""
