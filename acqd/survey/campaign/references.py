"""Which other sites may serve as a site's reference, and in what order they are tried."""

from collections.abc import Collection, Sequence

import numpy as np

from acqd.analysis.distance import distance_m
from acqd.dsp.arrays import Reals
from acqd.estimate.sounding import Sounding
from acqd.survey.campaign.sites import SurveySite
from acqd.survey.campaign.times import length_s, shared_s

LEAST_SHARE = 0.2
"""Only shared time is used, so a reference with less of it costs more than it gives."""
AMPLE_SHARE = 0.8
NEAR_M = 2000.0
"""A station that is nearer than this may well share the site's noise."""
MOST_TRIED = 3
_AT_ONCE = 2
_CLEAN_SHARE = 0.7
_H, _E, _R, _E_AND_R = slice(0, 2), slice(3, 5), slice(5, 7), slice(3, 7)
"""Rows of a sounding's spectra."""


def share(site: SurveySite, other: SurveySite) -> float:
    """Of the site's time, how much the other recorded too."""
    return shared_s(site.times, other.times) / length_s(site.times)


def is_near(site: SurveySite, other: SurveySite) -> bool:
    apart_m = distance_m(site.site, other.site)
    return apart_m is not None and apart_m < NEAR_M


def candidates(
    site: SurveySite, sites: Sequence[SurveySite], named: Collection[SurveySite]
) -> tuple[list[SurveySite], list[SurveySite]]:
    """Those to try, and those to add if the result is weak. Only `named` ones count, if any are."""

    def rank(other: SurveySite) -> tuple[bool, bool, bool]:
        return shares[other] < AMPLE_SHARE, is_near(site, other), other.electric

    # A lone named reference needs one too.
    allowed = [other for other in named if other is not site] or sites
    shares = {
        other: found
        for other in allowed
        if other is not site and {"hx", "hy"} <= other.channels
        if (found := share(site, other)) >= LEAST_SHARE
    }
    # Among equals, those that recorded longest serve the most sites, and are transformed anyway.
    ranked = sorted(shares, key=lambda o: (rank(o), -round(shares[o], 1), -length_s(o.times)))
    first = [other for other in ranked[:_AT_ONCE] if rank(other) == rank(ranked[0])]
    return first, ranked[len(first) : MOST_TRIED]


def is_sound(sounding: Sounding) -> bool:
    """Whether the reference has done its job, so that no other need be tried."""
    verdicts = zip(sounding.referenced.tolist(), sounding.reason, strict=True)
    judged = [referenced and not why for referenced, why in verdicts if why != "few windows"]
    return 4 * sum(judged) >= 3 * len(judged) > 0 and not _is_noisy(sounding)


def _is_noisy(sounding: Sounding) -> bool:
    """Whether E follows the reference's field much less than it follows the local one."""
    spectra = sounding.spectra[sounding.referenced]
    spectra = spectra[np.isfinite(spectra[:, _E_AND_R, _E_AND_R]).all(axis=(1, 2))]
    if not len(spectra):
        return False

    def explained(by: slice) -> Reals:
        cross = spectra[:, _E, by]
        power = cross @ np.linalg.pinv(spectra[:, by, by]) @ cross.conj().swapaxes(1, 2)
        return np.asarray(power.trace(axis1=1, axis2=2).real)

    return bool(np.mean(explained(_R) < _CLEAN_SHARE * explained(_H)) > 0.25)
