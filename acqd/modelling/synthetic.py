"""The soundings that a profile over a 2-D model would record."""

import math
from collections.abc import Callable
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from acqd.analysis.profile import metres_a_degree
from acqd.analysis.rotation import rotate
from acqd.analysis.tensors import size
from acqd.dsp.arrays import Complexes, Reals
from acqd.estimate.sounding import Site, Sounding
from acqd.modelling.earth import Earth, Metres
from acqd.modelling.forward import KINDS, Forward

Period = Annotated[float, Field(ge=1e-6, le=1e6)]
_LEAST_ERROR = 0.005
"""What the mesh allows."""


def response(
    earth: Earth,
    distance_m: Reals,
    period_s: Reals,
    progress: Callable[[float], object] = lambda share: None,
) -> Complexes:
    """Periods × sites × (Zxy, Zyx, Tzy). Each period has a mesh of its own."""
    found = np.empty((len(period_s), len(distance_m), 3), dtype=complex)
    for k, period in enumerate(period_s.tolist()):
        mesh = earth.mesh(distance_m, period)
        answers = Forward(mesh, mesh.nearest_nodes(distance_m)).solve(earth.on(mesh), period, KINDS)
        values = {kind: each for kind, each, _ in answers}
        found[k] = np.transpose([np.exp(values["te"]), -np.exp(values["tm"]), values["tipper"]])
        progress((k + 1) / len(period_s))
    return found


class Model(Earth):
    """A model file: the Earth, and the profile across it."""

    sites_m: tuple[Metres, ...] = Field(min_length=1, max_length=500)
    periods_s: tuple[Period, ...] = Field(min_length=1, max_length=200)
    periods_a_decade: int | None = Field(default=None, ge=1, le=16)
    """Fills the range between the shortest and the longest of `periods_s`."""
    strike_deg: float = Field(default=0, ge=-360, le=360)
    latitude_deg: float = Field(default=45, ge=-80, le=80)
    longitude_deg: float = Field(default=0, ge=-180, le=180)
    """Of distance 0. Distance grows towards the strike + 90°."""
    noise_percent: float = Field(default=0, ge=0, le=50)
    """The error of each complex element, relative to the tensor's size."""
    seed: int = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _has_distinct_sites(self) -> Self:
        if len(set(np.round(self.sites_m, 2))) < len(self.sites_m):
            raise ValueError("two of sites_m are the same")
        return self

    @property
    def period_s(self) -> Reals:
        given = np.unique(self.periods_s)
        if self.periods_a_decade is None:
            return given
        count = round(self.periods_a_decade * math.log10(given[-1] / given[0])) + 1
        return np.geomspace(given[0], given[-1], count)

    def transfer(self, progress: Callable[[float], object]) -> Complexes:
        """Periods × sites × (Ex, Ey, Hz) × (Hx, Hy), with x along the strike."""
        values = response(self, np.array(self.sites_m), self.period_s, progress)
        mix = np.zeros((*values.shape, 2), dtype=complex)
        mix[..., [0, 1, 2], [1, 0, 1]] = values
        return mix

    def soundings(self, transfer: Complexes) -> list[tuple[Sounding, Site]]:
        """With noise and errors, in geographic axes."""
        period_s, rng = self.period_s, np.random.default_rng(self.seed)
        noise, found = self.noise_percent / 100, []
        for k, mix in enumerate(transfer.swapaxes(0, 1).copy()):
            scale = np.ones(mix.shape)
            scale[:, :2] = size(mix[:, :2])[:, None, None]
            mix += noise * scale * (rng.standard_normal((*mix.shape, 2)) @ [1, 1j]) / math.sqrt(2)
            error = max(noise, _LEAST_ERROR) * scale
            sounding = Sounding.of(
                period_s,
                z=mix[:, :2],
                z_err=error[:, :2],
                tipper=mix[:, 2],
                tipper_err=error[:, 2],
                rotation_deg=self.strike_deg,
            )
            found.append((rotate(sounding, -self.strike_deg), self._site(k)))
        return found

    def _site(self, index: int) -> Site:
        distance_m = self.sites_m[index]
        across = np.radians(self.strike_deg + 90)
        direction, origin = np.array([np.cos(across), np.sin(across)]), self.latitude_deg
        middle = origin + np.mean(self.sites_m) * direction[0] / metres_a_degree(origin)[0]
        north, east = (distance_m * direction / metres_a_degree(middle)).tolist()
        return Site(
            name=f"S{index + 1:0{max(2, len(str(len(self.sites_m))))}}",
            latitude_deg=origin + north,
            longitude_deg=(self.longitude_deg + east + 180) % 360 - 180,
            elevation_m=float(self.elevation_m(np.array(distance_m))),
            notes=f"Synthetic: at {distance_m:g} m on a model.",
        )
