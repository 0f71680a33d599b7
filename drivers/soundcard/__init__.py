"""An audio interface as a converter, through PortAudio."""

from drivers.soundcard.driver import Soundcard

__all__ = ["Soundcard"]
