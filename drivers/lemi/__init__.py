"""LEMI stations and magnetometers, which send one time-stamped frame a second."""

from drivers.lemi.binary import Lemi025, Lemi417
from drivers.lemi.lemi424 import Lemi424

__all__ = ["Lemi025", "Lemi417", "Lemi424"]
