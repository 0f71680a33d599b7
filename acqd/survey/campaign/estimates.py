"""Sites' estimates against their references. Each is made once, and kept under a key."""

import shutil
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path

from acqd import __version__
from acqd.errors import AcqdError
from acqd.estimate.pairing.rates import pairing_rates
from acqd.survey.campaign import tasks
from acqd.survey.campaign.records import digest
from acqd.survey.campaign.sites import SurveySite
from acqd.survey.campaign.tasks import Estimate, Transformed
from acqd.survey.campaign.workers import Failure, Workers

Pair = tuple[SurveySite, SurveySite | None]
"""A site and its reference."""
Progress = Callable[[str, int, int, str], object]
"""Takes a stage, how many of how many tasks are done in it, and the last one's name."""


class Estimates:
    def __init__(self, folder: Path, workers: Workers, progress: Progress) -> None:
        self._folder, self._workers, self._progress = folder, workers, progress
        self.found: dict[Pair, Estimate | Failure] = {}
        self.transformed = self.estimated = 0
        """How many of each had to be made."""
        self._used: set[Path] = set()

    def key(self, pair: Pair) -> str:
        site, reference = pair
        theirs = reference and (reference.stem, self._transform_key(site, reference))
        return digest(__version__, [record.fingerprint for record in site.records], theirs)

    def make(self, pairs: Iterable[Pair]) -> None:
        wanted = [pair for pair in pairs if not self._recall(pair)]
        transforms: dict[Path, tuple[str, Callable[[], None]]] = {}
        for site, reference in wanted:
            if (
                reference
                and not ((to := self._transform_at(site, reference)) / tasks.DONE).exists()
            ):
                user = site.records[0]
                task = partial(tasks.transform, reference.records, user, site.rates_hz, to)
                transforms[to] = reference.stem, task
        failures = self._run("Transforming references", transforms)
        self.transformed += len(transforms)

        estimates: dict[Path, tuple[str, Callable[[], None]]] = {}
        for site, reference in wanted:
            theirs = None
            if reference:
                theirs = Transformed(reference.stem, self._transform_at(site, reference))
            to = self._folder / self.key((site, reference))
            if theirs and theirs.folder in failures:
                failures[to] = failures[theirs.folder]
            else:
                name = f"{site.stem} against {theirs.name}" if theirs else site.stem
                estimates[to] = name, partial(tasks.estimate, site.records, theirs, to)
        failures |= self._run("Processing sites", estimates)
        self.estimated += len(estimates)
        for pair in wanted:
            if failure := failures.get(self._folder / self.key(pair)):
                self.found[pair] = failure
            elif not self._recall(pair):
                self.found[pair] = Failure(
                    f"its result is not in {self._folder}: every worker must see the survey's "
                    "folders under the same paths"
                )

    def prune(self) -> None:
        """Drops what this survey had no use for."""
        for path in self._folder.iterdir():
            if path.is_dir() and path not in self._used:
                shutil.rmtree(path, ignore_errors=True)

    def _recall(self, pair: Pair) -> bool:
        folder = self._folder / self.key(pair)
        self._used |= {folder, self._transform_at(pair[0], pair[1])} if pair[1] else {folder}
        try:
            self.found[pair] = tasks.load_estimate(folder)
        except (AcqdError, OSError, ValueError):
            return False
        return True

    def _transform_key(self, site: SurveySite, reference: SurveySite) -> str:
        found = pairing_rates(reference.rates_hz, site.rates_hz)
        rates = sorted(f"{own} as {rate}" for own, rates_hz in found.items() for rate in rates_hz)
        fingerprints = [record.fingerprint for record in reference.records]
        return digest(__version__, fingerprints, site.records[0].as_reference, rates)

    def _transform_at(self, site: SurveySite, reference: SurveySite) -> Path:
        return self._folder / f"reference-{self._transform_key(site, reference)}"

    def _run(
        self, stage: str, named: Mapping[Path, tuple[str, Callable[[], None]]]
    ) -> dict[Path, Failure]:
        failures = {}
        if named:
            self._progress(stage, 0, len(named), "")
        results = self._workers.run({to: task for to, (_, task) in named.items()})
        for done, (to, result) in enumerate(results, 1):
            if isinstance(result, Failure):
                failures[to] = result
            self._progress(stage, done, len(named), named[to][0])
        return failures
