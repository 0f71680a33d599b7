"""The kinds of plot, and which of them the data allow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from acqd.analysis.profile import Profile
from acqd.analysis.rotation import rotate_to
from acqd.analysis.site import SiteAnalysis
from acqd.errors import InputError
from acqd.plots import curves, dimensionality, model, plan_views, sections
from acqd.plots.page import Page


@dataclass(frozen=True)
class Kind:
    title: str
    draw: Callable[..., None]
    possible: Callable[[Any], bool]
    needs: str


def _has_curves(one: SiteAnalysis) -> bool:
    return one.has_impedance or curves.has_tipper(one) or curves.has_interstation(one)


def _on_a_line(test: Callable[[SiteAnalysis], Any]) -> Callable[[Profile], bool]:
    return lambda profile: len(profile.sites) > 1 and any(map(test, profile.sites))


OF_A_SITE = {
    "sounding": Kind("Sounding", curves.draw, _has_curves, "an impedance or a tipper"),
    "dimensionality": Kind(
        "Dimensionality",
        dimensionality.draw,
        dimensionality.can_draw,
        "a full impedance tensor or a tipper",
    ),
    "model": Kind(
        "1-D model", model.draw, lambda one: bool(one.model), "three periods of fair impedance"
    ),
}
OF_A_PROFILE = {
    "pseudosections": Kind(
        "Pseudosections",
        sections.pseudosections,
        _on_a_line(lambda one: one.has_impedance),
        "two sites, and impedances",
    ),
    "ellipses": Kind(
        "Phase tensors",
        sections.ellipses,
        _on_a_line(dimensionality.has_tensor),
        "two sites, and full impedance tensors",
    ),
    "arrows": Kind(
        "Induction arrows",
        sections.arrows,
        _on_a_line(lambda one: one.arrows.known.any()),
        "two sites, and tippers",
    ),
    "events": Kind(
        "Hypothetical event",
        sections.events,
        sections.has_events,
        "two sites with tippers in the same band",
    ),
    "strike": Kind(
        "Strike",
        plan_views.strike,
        lambda profile: any(map(dimensionality.can_draw, profile.sites)),
        "a full impedance tensor or a tipper",
    ),
    "map": Kind(
        "Maps",
        plan_views.maps,
        lambda profile: (
            profile.azimuth_deg is not None and any(map(dimensionality.can_draw, profile.sites))
        ),
        "sites at two places or more, with full impedance tensors or tippers",
    ),
}
KINDS = OF_A_SITE | OF_A_PROFILE


def turned(profile: Profile, azimuth_deg: float) -> Profile:
    return Profile(
        [replace(s, sounding=rotate_to(s.sounding, s.site, azimuth_deg)) for s in profile.sites]
    )


def strike_deg(profile: Profile) -> float:
    """Of the two directions, the one that lies more across the real arrows, or else the line."""
    if profile.strike is None:
        raise InputError("no strike stands out; give --rotate an angle, or try other --periods")
    hints = [deg for one in profile.sites if (deg := one.arrows.strike_deg) is not None]
    hints = hints or ([] if profile.azimuth_deg is None else [profile.azimuth_deg + 90])
    agreement = np.cos(2 * np.radians(np.subtract(hints, profile.strike.azimuth_deg))).sum()
    return profile.strike.azimuth_deg + (90 if agreement < 0 else 0)


def pages(profile: Profile, kinds: Sequence[str], event_deg: float | None = None) -> list[Page]:
    """Those of these kinds that the data allow: the profile's first, and then site by site."""
    order = np.argsort(profile.distance_m, kind="stable")
    sites = [profile.sites[k] for k in order]
    subject = sites[0].site.name if len(sites) == 1 else f"{len(sites)} sites"
    # Side by side, xy must mean the same at every site.
    mixed = np.ptp([one.x_azimuth_deg for one in sites]) > 0.05
    aligned = turned(profile, 0) if mixed else profile
    found = []
    for name in kinds:
        shown = aligned if name == "pseudosections" else profile
        if (kind := OF_A_PROFILE.get(name)) and kind.possible(shown):
            options = {"azimuth_deg": event_deg} if name == "events" else {}
            found.append(Page(subject, kind.title, partial(kind.draw, profile=shown, **options)))
    return found + [
        Page(one.site.name, kind.title, partial(kind.draw, one=one))
        for one in sites
        for name in kinds
        if (kind := OF_A_SITE.get(name)) and kind.possible(one)
    ]
