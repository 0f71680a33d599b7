"""The driver of the project's own controlled-source transmitter."""

from drivers.transmitter.driver import MtTransmitter

__all__ = ["MtTransmitter"]
