"""LEMI stations and magnetometers, which send one time-stamped frame a second."""

from drivers.lemi.driver import Lemi025, Lemi417

__all__ = ["Lemi025", "Lemi417"]
