"""From sensors as they were laid out, at right angles or not, to the station's x and y."""

from collections.abc import Sequence

import numpy as np

from acqd.dsp.arrays import Complexes, Reals
from acqd.dsp.recording import Channel
from acqd.errors import InputError

_LEAST_ANGLE_DEG = 10


class Axes:
    """Resolves the pairs among `rows`. Raises `InputError` for a pair that is nearly parallel."""

    def __init__(self, channels: Sequence[Channel], rows: Sequence[str]) -> None:
        self.askew: list[str] = []
        """Channels that lie off their axis and have no partner to be resolved with."""
        self._pairs: list[tuple[list[int], Reals]] = []
        bearings = {channel.name: channel.bearing_deg % 360 for channel in channels}
        for kind in "her":
            x, y = f"{kind}x", f"{kind}y"
            turned = [n for n, axis in ((x, 0), (y, 90)) if bearings.get(n, axis) != axis]
            if x not in bearings or y not in bearings:
                self.askew += turned
            elif turned:
                angles = np.radians([bearings[x], bearings[y]])
                if abs(np.sin(angles[1] - angles[0])) < np.sin(np.radians(_LEAST_ANGLE_DEG)):
                    raise InputError(
                        f"{x} at {bearings[x]:g}° and {y} at {bearings[y]:g}° are nearly parallel: "
                        "correct their azimuths"
                    )
                matrix = np.linalg.inv(np.column_stack([np.cos(angles), np.sin(angles)]))
                for suffix in ("", "_slope"):
                    if x + suffix in rows:
                        self._pairs.append(
                            ([rows.index(x + suffix), rows.index(y + suffix)], matrix)
                        )

    def resolve(self, values: Complexes) -> None:
        """In place, along the first axis."""
        for rows, matrix in self._pairs:
            measured = values[rows]
            for row, shares in zip(rows, matrix, strict=True):
                # Leaving out zero terms keeps one dead sensor from spoiling its partner.
                values[row] = sum(
                    s * m for s, m in zip(shares, measured, strict=True) if abs(s) > 1e-12
                )
