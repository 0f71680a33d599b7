"""Four SR560 preamplifiers that share a line, and never answer."""

import re

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_sim.devices.line import SerialDevice

HIGHEST = {
    "GAIN": 14, "FLTM": 5, "LFRQ": 15, "HFRQ": 11, "CPLG": 2, "SRCE": 2, "INVT": 1, "DYNR": 2,
    "UCAL": 1,
}  # fmt: skip
LEFT_AT_PANEL = {
    "GAIN": 9, "FLTM": 4, "LFRQ": 3, "HFRQ": 8, "CPLG": 2, "SRCE": 2, "INVT": 1, "DYNR": 1,
    "UCAL": 1,
}  # fmt: skip
"""As unsuitable as can be, so that any setting that the host forgets will show."""
SECTIONS = ("", "L", "LL", "H", "HH", "HL")
VERNIER = 0.63


def _corner_hz(code: int) -> float:
    return float((3, 10)[code % 2] * 10.0 ** (code // 2 - 2))


class Sr560Line(SerialDevice):
    def __init__(self) -> None:
        super().__init__()
        self.units = [dict(LEFT_AT_PANEL) for _ in range(4)]
        self.listeners = {0, 1, 2, 3}
        self.rejected: list[bytes] = []

    def response(self, unit: int, frequency_hz: ArrayLike) -> NDArray[np.complex128]:
        """From input A to the output, with input B grounded."""
        panel, jf = self.units[unit], 1j * np.asarray(frequency_hz, float)
        gain = (1, 2, 5)[panel["GAIN"] % 3] * 10.0 ** (panel["GAIN"] // 3)
        gain *= (-1) ** panel["INVT"] * VERNIER ** panel["UCAL"]
        response = np.full(jf.shape, gain * (panel["CPLG"] != 0 and panel["SRCE"] != 2), complex)
        sections = SECTIONS[panel["FLTM"]]
        if panel["CPLG"] == 2:
            response *= jf / (jf + 0.03)
            sections = sections[-1:]
        for kind in sections:
            p = jf / _corner_hz(panel[f"{kind}FRQ"])
            response *= (p if kind == "H" else 1) / (1 + p)
        return response

    def _obey(self, data: bytes) -> bytes:
        *lines, rest = data.split(b"\r\n")
        for line in lines:
            match = re.fullmatch(rb"([A-Z]{4}) ?(\d*)", line)
            name, code = (match[1].decode(), int(match[2] or -1)) if match else ("", -1)
            if name in ("LALL", "UNLS"):
                self.listeners = {0, 1, 2, 3} if name == "LALL" else set()
            elif name == "LISN" and 0 <= code <= 3:
                self.listeners.add(code)
            elif 0 <= code <= HIGHEST.get(name, -1):
                for unit in self.listeners:
                    self.units[unit][name] = code
            else:
                self.rejected.append(line)
        return rest
