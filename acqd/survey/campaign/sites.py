"""Which records count, and which of them belong to one site."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from fractions import Fraction
from functools import cached_property
from itertools import combinations, count
from statistics import median

from acqd.analysis.descriptions import length
from acqd.analysis.distance import distance_m
from acqd.estimate.sounding import Site
from acqd.formats.site import identifier
from acqd.survey.campaign.records import LeftOut, Record
from acqd.survey.campaign.times import Times, length_s, shared_s, union

SAME_PLACE_M = 50.0
"""Beyond the scatter of a GPS position, and about the length of a dipole."""
SAME_FIGURES_M = 1.0
"""Two sites this close were given one position."""
FEWEST_SAMPLES = 500
TRIAL_SHARE = 0.05
"""A record that is shorter than this share of the usual one is a trial."""
_LONGEST_STEM = 64
_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)
"""Windows has no files of these names."""


@dataclass(eq=False)
class SurveySite:
    records: list[Record]
    """In order of time."""
    stem: str = ""
    """The name of its files, which is safe on any system and unique in the survey."""
    doubts: list[str] = field(default_factory=list)
    """What seems wrong with its name or position."""

    @property
    def name(self) -> str:
        return self.records[0].site.name

    @cached_property
    def times(self) -> Times:
        return union(span for record in self.records for span in record.times)

    @cached_property
    def channels(self) -> set[str]:
        return {name for record in self.records for name in record.channels}

    @property
    def rates_hz(self) -> list[Fraction]:
        return sorted({rate for record in self.records for rate in record.rates_hz})

    @property
    def electric(self) -> bool:
        return bool(self.channels & {"ex", "ey"})

    @cached_property
    def site(self) -> Site:
        """In the axes of its first record, and at the position of its longest."""
        best = max(self.records, key=lambda r: (r.site.latitude_deg is not None, length_s(r.times)))
        notes = dict.fromkeys(record.site.notes for record in self.records if record.site.notes)
        start, end = (datetime.fromtimestamp(s, UTC) for s in (self.times[0][0], self.times[-1][1]))
        site = replace(best.site, start=start, end=end, notes="\n".join(notes))
        return replace(site, name=self.name, declination_deg=self.records[0].site.declination_deg)


def sites_of(
    records: Iterable[Record], shortest_s: float | None = None
) -> tuple[list[SurveySite], list[LeftOut]]:
    """The sites in the order of their names, and the records that do not count."""
    left_out: list[LeftOut] = []
    counted = _long_enough(_without_copies(records, left_out), shortest_s, left_out)
    by_name: dict[str, list[SurveySite]] = defaultdict(list)
    for record in sorted(counted, key=lambda record: (record.times[0], record.label)):
        namesakes = by_name[name_key(record.site.name)]
        if home := next((site for site in namesakes if _belongs(record, site.records)), None):
            home.records.append(record)
        else:
            namesakes.append(SurveySite([record]))
    sites = [site for namesakes in by_name.values() for site in namesakes]
    _name_files(sites)
    for site, doubt in _doubts(sites):
        site.doubts.append(doubt)
    return sorted(sites, key=lambda site: _natural(site.stem)), left_out


def name_key(name: str) -> str:
    return " ".join(name.split()).casefold()


def _without_copies(records: Iterable[Record], left_out: list[LeftOut]) -> list[Record]:
    """Of a run that was fetched twice, the longer copy counts, or else the one edited last."""
    kept: dict[str, Record] = {}
    for record in sorted(records, key=lambda r: (-r.stored, -r.edited_s, r.label)):
        first = kept.setdefault(record.identity, record)
        if first is not record:
            why = f"it is a copy of {first.label}"
            if record.edited_s > first.edited_s:
                why += ", which is longer, but lacks the edits made here"
            left_out.append(LeftOut(record.label, why, first.site.name))
    return list(kept.values())


def _long_enough(
    records: Sequence[Record], shortest_s: float | None, left_out: list[LeftOut]
) -> Iterator[Record]:
    # Each rate has its own usual length. A reference, which records for weeks, sets none.
    longest: dict[float, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for record in (record for record in records if record.channels & {"ex", "ey"}):
        at_rate, key = longest[record.rate_hz], name_key(record.site.name)
        at_rate[key] = max(at_rate[key], length_s(record.times))
    for record in records:
        others_s = sorted(longest[record.rate_hz].values())
        # With few sites, the longest may be a reference that has electrodes.
        usual_s = median(others_s[:-1] or others_s or [0])
        least_s = TRIAL_SHARE * usual_s if shortest_s is None else shortest_s
        least_s = max(least_s, FEWEST_SAMPLES / record.rate_hz if record.rate_hz else math.inf)
        if (held_s := length_s(record.times)) >= least_s:
            yield record
            continue
        why = f"it holds {held_s:.0f} s, and a record needs {least_s:.0f} s to count"
        why = why if held_s else "it is empty"
        left_out.append(LeftOut(record.label, why, record.site.name, short=True))


def _belongs(record: Record, others: Sequence[Record]) -> bool:
    """Two stations that record at once are at two sites, whatever they were told."""

    def at_once(other: Record) -> bool:
        if not record.setup:
            return shared_s(record.times, other.times) > 0
        # A logger's times are estimates, and its bands may each have a folder.
        least_s = 0.1 * min(length_s(record.times), length_s(other.times))
        return record.rate_hz == other.rate_hz and shared_s(record.times, other.times) > least_s

    return not any(
        (distance_m(record.site, other.site) or 0) > SAME_PLACE_M
        or bool(record.setup) != bool(other.setup)
        or at_once(other)
        for other in others
    )


def _name_files(sites: Sequence[SurveySite]) -> None:
    """A name that is safe as it is keeps it. Among the rest, the earlier site comes first."""

    def safe(name: str) -> str:
        plain = re.fullmatch(r"[^\W_][\w.-]*\w", name)
        stem = name if plain else "_".join(re.findall(r"\w[\w-]*", name)) or identifier(name)
        stem = stem.encode()[: 3 * _LONGEST_STEM].decode(errors="ignore")[:_LONGEST_STEM]
        return f"site_{stem}" if _DEVICES.fullmatch(stem.partition(".")[0]) else stem

    taken: set[str] = set()
    for site in sorted(sites, key=lambda site: (safe(site.name) != site.name, site.times[0])):
        if (stem := safe(site.name)).casefold() not in taken:
            site.stem = stem
            taken.add(stem.casefold())
    # Not NAME-2, which would pass for the next site of a line.
    for site in sorted((site for site in sites if not site.stem), key=lambda site: site.times[0]):
        stems = (f"{safe(site.name)}_other{n if n > 1 else ''}" for n in count(1))
        site.stem = next(stem for stem in stems if stem.casefold() not in taken)
        taken.add(site.stem.casefold())


def _doubts(sites: Sequence[SurveySite]) -> Iterator[tuple[SurveySite, str]]:
    for pair in combinations(sites, 2):
        apart_m = distance_m(pair[0].site, pair[1].site)
        for site, other in (pair, pair[::-1]):
            theirs = other.records[0].label
            if name_key(site.name) == name_key(other.name):
                moved = apart_m and apart_m > SAME_PLACE_M
                where = f"{length(apart_m or 0)} away" if moved else "by another station"
                yield site, f"{theirs} has the same name, but was recorded {where}: rename one"
            elif apart_m is not None and apart_m < SAME_FIGURES_M:
                yield site, f"{other.name} has the same position: correct one of them"
    for site in sites:
        if site.site.latitude_deg is None and site.electric:
            yield site, "it has no position"
        if site.records[1:] and any(each.site.latitude_deg is None for each in site.records):
            labels = ", ".join(each.label for each in site.records)
            yield site, f"only their name says that these are of one place: {labels}"


def _natural(name: str) -> list[tuple[str, int]]:
    """L2 before L10."""
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", name.lower())]
