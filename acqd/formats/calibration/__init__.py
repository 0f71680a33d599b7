"""Calibration tables: plain columns, LEMI, Metronix text and Phoenix JSON."""

from acqd.formats.calibration.reader import (
    Calibration,
    UnchosenTableError,
    read_calibration,
    read_response,
)

__all__ = ["Calibration", "UnchosenTableError", "read_calibration", "read_response"]
