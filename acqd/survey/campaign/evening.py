"""A survey from its folder to its files."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from acqd.errors import AcqdError, InputError
from acqd.formats.atomic import make_folder, replacing
from acqd.formats.soundings.files import write_sounding
from acqd.store import index
from acqd.survey.campaign import references
from acqd.survey.campaign.choice import outcome_of
from acqd.survey.campaign.estimates import Estimates, Progress
from acqd.survey.campaign.records import LeftOut, Record, digest, label_of
from acqd.survey.campaign.search import readings
from acqd.survey.campaign.sheet import with_hint
from acqd.survey.campaign.sites import SurveySite, name_key, sites_of
from acqd.survey.campaign.table import write_table
from acqd.survey.campaign.tasks import Estimate
from acqd.survey.campaign.verdicts import Outcome, judge
from acqd.survey.campaign.workers import Failure, Workers

CACHE = ".acqd-survey"
_WRITTEN = "written.json"


@dataclass(frozen=True)
class Survey:
    name: str
    outcomes: list[Outcome]
    left_out: list[LeftOut]
    transformed: int
    estimated: int
    """How many references, and how many pairs of a site and a reference, were not yet known."""

    @property
    def only_trials(self) -> list[str]:
        """The names under which nothing was recorded for long enough."""
        known = {name_key(each.site.name) for each in self.outcomes}
        short = (each.name for each in self.left_out if each.short)
        return [name for name in dict.fromkeys(short) if name_key(name) not in known]

    @property
    def failures(self) -> list[tuple[str, str]]:
        unread = [(each.label, each.why) for each in self.left_out if each.failed]
        return unread + [(each.site.stem, each.error) for each in self.outcomes if each.error]


def process_survey(
    folder: Path,
    out: Path,
    workers: Workers,
    *,
    named_references: Sequence[str] = (),
    shortest_s: float | None = None,
    longest_period_s: float | None = None,
    progress: Progress = lambda *_: None,
) -> Survey:
    """Writes an EDI file a site and sites.csv in `out`, and nothing in `folder`."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    root, out = folder.resolve(), out.resolve()
    if any(map(index.is_run, (out, *out.parents))):
        raise InputError(f"{out} is in a run folder: choose another for the results")
    records, left_out = _records(root, out, workers, progress)
    sites, uncounted = sites_of(records, shortest_s)
    left_out = sorted(left_out + uncounted)
    if not (sites or any(each.failed for each in left_out)):
        whys = [f"{each.label}: {each.why}" for each in left_out[:10]]
        raise InputError(
            "\n  ".join([f"{folder} holds no run and no logger's files to use", *whys])
        )
    named = [site for name in named_references for site in _called(name, sites)]
    make_folder(out)
    make_folder(out / CACHE)

    estimates = Estimates(out / CACHE, workers, progress)
    tried = _try_references(_to_sound(sites, named), sites, named, estimates)
    outcomes = [
        outcome_of(site, {each: estimates.found[site, each] for each in tried[site]})
        if site in tried
        else Outcome(site, error="" if {"hx", "hy"} <= site.channels else "it lacks hx or hy")
        for site in sites
    ]
    keys = {
        site: digest(site.site, site.doubts, [estimates.key((site, each)) for each in others])
        for site, others in tried.items()
    }
    _write_soundings(out, outcomes, keys)
    judge(outcomes, longest_period_s)
    write_table(out / "sites.csv", outcomes)
    estimates.prune()
    return Survey(root.name, outcomes, left_out, estimates.transformed, estimates.estimated)


def _records(
    root: Path, out: Path, workers: Workers, progress: Progress
) -> tuple[list[Record], list[LeftOut]]:
    found: list[Record | LeftOut] = []
    tasks = readings(root, out)
    for done, (path, result) in enumerate(workers.run(tasks), 1):
        if isinstance(result, Failure):
            found.append(LeftOut(label_of(path, root), with_hint(result.message), failed=True))
        else:
            found += result
        progress("Reading folders", done, len(tasks), "")
    records = [each for each in found if isinstance(each, Record)]
    return records, [each for each in found if isinstance(each, LeftOut)]


def _called(name: str, sites: Sequence[SurveySite]) -> list[SurveySite]:
    found = [s for s in sites if name_key(name) in (name_key(s.name), name_key(s.stem))]
    if not found:
        known = ", ".join(site.stem for site in sites[:20]) + ", ..." * (len(sites) > 20)
        raise InputError(f"--reference: no site is called {name}; there are {known}")
    if not all({"hx", "hy"} <= site.channels for site in found):
        raise InputError(f"--reference: {name} has no hx and hy")
    return found


def _to_sound(sites: Sequence[SurveySite], named: Sequence[SurveySite]) -> list[SurveySite]:
    """A station without electrodes is a reference, unless the whole survey is one of tippers."""
    electric = [site for site in sites if site.electric]
    return electric or [site for site in sites if "hz" in site.channels and site not in named]


def _try_references(
    wanted: Sequence[SurveySite],
    sites: Sequence[SurveySite],
    named: Sequence[SurveySite],
    estimates: Estimates,
) -> dict[SurveySite, list[SurveySite | None]]:
    """For each site, the references that it has an estimate with. None stands for its own."""
    tried: dict[SurveySite, list[SurveySite | None]] = {site: [] for site in wanted}

    def attempt(plan: dict[SurveySite, list[SurveySite | None]]) -> None:
        estimates.make((site, each) for site, others in plan.items() for each in others)
        for site, others in plan.items():
            tried[site] += others

    def made(site: SurveySite) -> list[Estimate]:
        found = (estimates.found[site, each] for each in tried[site])
        return [each for each in found if isinstance(each, Estimate)]

    first: dict[SurveySite, list[SurveySite | None]] = {}
    later: dict[SurveySite, list[SurveySite | None]] = {}
    for site in wanted:
        settled = any(record.settled for record in site.records)
        best, rest = ([], []) if settled else references.candidates(site, sites, named)
        live = bool(best) and any(record.referenced_live for record in site.records)
        first[site], later[site] = [*best] or [None], [*rest, *[None] * live]
    attempt(first)
    sound = {
        site
        for site in wanted
        if any(references.is_sound(each.sounding) and not each.offset for each in made(site))
    }
    attempt({site: later[site] for site in wanted if site not in sound})
    attempt({site: [None] for site in wanted if not made(site) and None not in tried[site]})
    return tried


def _write_soundings(out: Path, outcomes: Sequence[Outcome], keys: dict[SurveySite, str]) -> None:
    """Also removes an earlier survey's files that no longer hold, as after a change of name."""
    before: dict[str, str] = {}
    with suppress(OSError, ValueError):
        before = dict(json.loads((out / CACHE / _WRITTEN).read_bytes()))
    now = {f"{each.site.stem}.edi": keys[each.site] for each in outcomes if each.sounding}
    for path in out.glob("*.edi"):
        if path.name in before and path.name not in now:
            path.unlink()
    for each in (each for each in outcomes if each.sounding):
        assert each.sounding
        path = out / f"{each.site.stem}.edi"
        each.unchanged = before.get(path.name) == now[path.name] and path.exists()
        try:
            if not each.unchanged:
                write_sounding(path, each.sounding, each.site.site, each.channels)
        except (AcqdError, OSError) as error:
            each.sounding, each.error, now[path.name] = None, str(error), ""
    with replacing(out / CACHE / _WRITTEN) as draft:
        draft.write_text(json.dumps(now), encoding="utf-8")
