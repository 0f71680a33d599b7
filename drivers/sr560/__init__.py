"""The Stanford Research Systems SR560 preamplifier."""

from drivers.sr560.driver import Sr560

__all__ = ["Sr560"]
