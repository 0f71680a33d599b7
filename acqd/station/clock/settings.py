"""The [clock] table of a station file."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator


class ClockSettings(BaseModel):
    """A device's own GPS pulses are always used. The other sources serve a device without."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    source: Literal["device", "chrony", "gpsd", "nmea"] = "device"
    address: str | None = None
    """For nmea, the receiver's port. For gpsd, tcp://HOST:PORT if it is not on this computer."""
    baud: int = Field(default=9600, ge=300, le=4_000_000)

    @model_validator(mode="after")
    def _check_address(self) -> Self:
        if self.source == "nmea" and not self.address:
            raise ValueError('nmea needs the receiver\'s address, such as "/dev/ttyACM0"')
        if self.source in ("device", "chrony") and self.address:
            raise ValueError(f"{self.source} takes no address: choose source nmea or gpsd")
        if self.source == "gpsd" and not (self.address or "tcp://").startswith("tcp://"):
            raise ValueError("the address of gpsd has the form tcp://HOST:PORT")
        return self
