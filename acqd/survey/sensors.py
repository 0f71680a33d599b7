"""A magnetometer's response, from what a person calls it."""

import math
from contextlib import suppress

from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.formats.calibration import UnchosenTableError, read_response
from acqd.formats.series.setup import split_choice
from acqd.hal.sensors import MAGNETOMETERS
from acqd.store.edits.edit import Sensor


def sensor_from(text: str) -> Sensor:
    """A nominal sensor's name, a flat sensitivity in mV/nT, or FILE[#TABLE] in mV/nT."""
    if text.lower() in MAGNETOMETERS:
        sensitivity, shape = MAGNETOMETERS[text.lower()]
        return Sensor(source=f"a nominal {text.lower()}", response=shape * sensitivity)
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return Sensor(source=f"a flat {float(text):g} mV/nT", response=Response(float(text)))
    path, table = split_choice(text)
    if not path.is_file():
        others = f"a sensitivity in mV/nT, or one of {', '.join(MAGNETOMETERS)}"
        raise InputError(f"{path}: there is no such file; give a calibration file, {others}")
    try:
        response = read_response(path, table)
    except UnchosenTableError as error:
        raise InputError(f"{error}, as {path}#NAME") from None
    if path.suffix.lower() == ".rsp" and max(response.tables[0].amplitude) < 2:
        raise InputError(f"{path} holds relative amplitudes, but a sensor's must be in mV/nT")
    return Sensor(source=path.name + (f"#{table}" if table else ""), response=response)
