"""The Measurement Computing USB-1608FS-Plus."""

from drivers.mcc1608fs_plus.driver import Mcc1608FsPlus

__all__ = ["Mcc1608FsPlus"]
