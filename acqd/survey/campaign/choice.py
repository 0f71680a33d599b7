"""A site's one sounding, from its estimates against several references."""

import math
from collections.abc import Mapping
from dataclasses import replace

from acqd.analysis.descriptions import length
from acqd.analysis.distance import distance_m
from acqd.analysis.wiring import wiring
from acqd.store.edits import EditedRun
from acqd.survey.campaign import references
from acqd.survey.campaign.sheet import with_hint
from acqd.survey.campaign.sites import SurveySite
from acqd.survey.campaign.tasks import Estimate
from acqd.survey.campaign.verdicts import Outcome
from acqd.survey.campaign.workers import Failure
from acqd.survey.combine import best_by_period


def outcome_of(site: SurveySite, tried: Mapping[SurveySite | None, Estimate | Failure]) -> Outcome:
    """`tried` is by reference, in order of preference."""
    made = {key: each for key, each in tried.items() if isinstance(each, Estimate)}
    if not made:
        failures = [each.message for each in tried.values() if isinstance(each, Failure)]
        return Outcome(site, error=with_hint(failures[-1]))
    referenced = {key: each for key, each in made.items() if each.sounding.referenced.any()}
    # If one reference keeps time with the site, the others' clocks are the wrong ones.
    timely = {key: each for key, each in referenced.items() if not each.offset}
    # A near one may win by the very noise that it shares.
    far = {key: e for key, e in timely.items() if not (key and references.is_near(site, key))}
    used = far or timely or referenced or dict([next(iter(made.items()))])
    names = {key: key.stem if key else each.sounding.reference or "" for key, each in used.items()}
    sounding, _ = best_by_period({names[key]: each.sounding for key, each in used.items()})
    given = [key for key in used if names[key] in (sounding.reference or "").split(", ")]
    if len(used) == 1:
        given = list(referenced.keys() & used.keys())

    warnings = [text for key in given if key for text in _drawbacks(site, key)]
    for key, each in tried.items():
        if key and isinstance(each, Failure):
            warnings.append(f"the reference {key.stem} was not used: {each.message}")
    logger = bool(site.records[0].setup)
    remedy = "see `invert` in site.toml" if logger else "see acqd edit --invert"
    faults = [found.message for found in wiring(sounding, remedy) if found.verdict == "fault"]
    late = [(key, each.offset) for key, each in made.items() if each.offset]
    if late and not timely:
        key, (ahead_s, error_s) = late[0]
        seconds = f"{ahead_s:.{max(0, 1 - math.floor(math.log10(error_s)))}f}"
        remedy = "" if logger else f"; if it is this one, give acqd edit --clock-ahead={seconds}"
        theirs = key.stem if key else "its reference"
        faults.append(
            f"its clock is {seconds.lstrip('-')} s {'ahead of' if ahead_s > 0 else 'behind'} that "
            f"of {theirs}, so one of the two is wrong{remedy}"
        )
    sounding = replace(sounding, warnings=(*sounding.warnings, *warnings, *faults))
    for record in site.records if not logger else ():
        sounding = EditedRun(record.folder).annotated(sounding)
    if not len(sounding):
        return Outcome(site, error="its edits mask every period")
    channels = next(iter(used.values())).channels
    return Outcome(site, sounding, channels, [names[key] for key in given], faults)


def _drawbacks(site: SurveySite, reference: SurveySite) -> list[str]:
    found = []
    if (share := references.share(site, reference)) < references.AMPLE_SHARE:
        found.append(f"the reference {reference.stem} covers only {100 * share:.0f} % of the time")
    if references.is_near(site, reference):
        apart = length(distance_m(site.site, reference.site) or 0)
        found.append(f"the reference {reference.stem} is {apart} away, and may share the noise")
    return found
