"""A sensor that the observatory program MARTAS reads, and publishes over MQTT."""

from drivers.martas.driver import Martas

__all__ = ["Martas"]
