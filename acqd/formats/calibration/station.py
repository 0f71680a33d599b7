"""A calibration file as the sensor of a station's channel."""

from pathlib import Path

from acqd.errors import InputError
from acqd.formats.calibration.reader import UnchosenTableError, read_calibration
from acqd.hal.sensors import Measured


def read_sensor(path: Path, table: str | None) -> Measured:
    """To mV, or only a shape. Nothing is guessed, since nobody may be there to read a warning."""
    try:
        found = read_calibration(path, table)
    except UnchosenTableError as error:
        raise UnchosenTableError(f"{error}, as calibration_table") from None
    tables, unit = found.response.tables, found.unit
    if found.relative or unit is None:
        return Measured(tables=tables, relative=found.relative)
    if unit.out.quantity != "mV" or unit.per.quantity == "mV":
        raise InputError(
            f"{path} is in {unit.out.quantity} per {unit.per.quantity}, but a sensor's calibration "
            "leads from the field to a voltage"
        )
    return Measured(gain=unit.out.size, tables=tables, field=unit.per.quantity)
