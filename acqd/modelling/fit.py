"""A section, its response, and how well that fits a line of soundings."""

from dataclasses import dataclass

import numpy as np

from acqd.analysis.descriptions import length, printable
from acqd.dsp.arrays import Complexes, Reals
from acqd.modelling.mesh import Mesh
from acqd.modelling.survey_line import Line


@dataclass(frozen=True, eq=False)
class Fit:
    line: Line
    mesh: Mesh
    resistivity: Reals
    shift: Reals
    """TE and TM × sites: the static shift of ln Z."""
    response: Complexes
    """Like the line's values, with the shift."""
    target: float = 1.0
    sensitivity: Reals | None = None
    """By cell: the errors by which the data move if ρ changes e-fold in a square half its depth."""
    history: tuple[tuple[float, float], ...] = ()
    """Misfit and roughness after each step."""
    l_curve: tuple[tuple[float, float, float], ...] = ()
    """Weight, misfit and roughness, as the last linearisation predicts them."""

    @property
    def residuals(self) -> Complexes:
        """In errors; NaN where there is no datum."""
        return np.asarray((self.line.values - self.response) * (1 / self.line.errors))

    @property
    def misfit(self) -> float:
        return float(np.sqrt(np.nanmean(np.abs(self.residuals) ** 2) / 2))

    @property
    def site_misfits(self) -> Reals:
        squares, counts = np.nansum(np.abs(self.residuals) ** 2, (0, 1)), self.line.used.sum((0, 1))
        return np.asarray(np.sqrt(squares / np.where(counts, 2 * counts, np.nan)))

    @property
    def roughness(self) -> float:
        return float(sum((np.diff(np.log(self.resistivity), axis=k) ** 2).sum() for k in (0, 1)))

    @property
    def fits(self) -> bool:
        return self.misfit <= 1.05 * self.target

    def is_worse_than(self, other: "Fit") -> bool:
        """Whether this fits worse than the other by more than chance, at 95 %."""
        data = 2 * self.line.used.sum()
        return bool(self.misfit**2 > other.misfit**2 * (1 + 1.645 * np.sqrt(2 / data)))

    @property
    def cautions(self) -> list[str]:
        """What must be shown beside the section."""
        found = list(self.line.cautions)
        if not self.fits:
            found.insert(
                0,
                f"no section was found that fits: the misfit is {self.misfit:.2f}, not "
                f"{self.target:g}, so do not trust its details. The errors may be too small, the "
                "sites shifted by local distortion, or the Earth 3-D",
            )
        if far := [
            n
            for n, m in zip(self.line.names, self.site_misfits, strict=True)
            if m > 2 * self.misfit
        ]:
            found.append(f"{', '.join(map(printable, far))}: fitted far worse than the other sites")
        spacing_m = float(np.median(np.diff(self.line.distance_m)))
        if spacing_m > 3 * (shallowest_m := self.line.skin_depths_m[0]):
            found.append(
                f"the sites are {length(spacing_m)} apart, and their shortest periods reach "
                f"{length(shallowest_m)}, so the top of the section is known only below each site"
            )
        return found
