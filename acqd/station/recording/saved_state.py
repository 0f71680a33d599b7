"""What a station remembers across restarts, apart from its runs."""

import asyncio
import contextlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Literal

import structlog
from pydantic import BaseModel, Field, ValidationError

from acqd.bus.messages import Reply
from acqd.bus.site import SiteSettings
from acqd.formats.atomic import replacing
from acqd.station.config.settings import StationSettings

REMEMBERED_IDS = 256
PATIENCE_S = 1.0
"""A stalled disk holds up a command no longer than this."""

log = structlog.get_logger()


class Answer(BaseModel):
    digest: str
    reply: Reply


class GivenSite(BaseModel):
    site: SiteSettings
    in_file: SiteSettings
    """What the station file said at the time."""


class LastRun(BaseModel):
    name: str
    site: SiteSettings
    ended_s: float
    """By the computer's clock."""

    def name_is(self, settings: StationSettings) -> bool:
        return (self.site.name or settings.name) == (settings.site.name or settings.name)


class _Content(BaseModel):
    version: Literal[1] = 1
    stopped_with: str | None = None
    answers: dict[str, Answer] = Field(default_factory=dict)
    site: GivenSite | None = None
    last_run: LastRun | None = None


class SavedState:
    def __init__(self, folder: Path) -> None:
        self._path = folder / ".memory.json"
        self._disk = ThreadPoolExecutor(1, "memory")
        self._content = _Content()
        with contextlib.suppress(OSError, ValidationError):
            self._content = _Content.model_validate_json(self._path.read_bytes())
        self.answers = self._content.answers
        """The replies to the latest commands that changed something, by id."""

    @property
    def stopped_with(self) -> str | None:
        """While the station is deliberately idle: the fingerprint of its settings."""
        return self._content.stopped_with

    async def stopped(self, fingerprint: str | None) -> None:
        if fingerprint != self._content.stopped_with:
            self._content.stopped_with = fingerprint
            await self.save()

    @property
    def site(self) -> GivenSite | None:
        """What the `site` command last set."""
        return self._content.site

    async def site_given(self, site: SiteSettings, in_file: SiteSettings) -> None:
        self._content.site = GivenSite(site=site, in_file=in_file)
        await self.save()

    @property
    def last_run(self) -> LastRun | None:
        return self._content.last_run

    async def ended(self, run: LastRun) -> None:
        self._content.last_run = run
        await self.save()

    async def answered(self, key: str, digest: str, reply: Reply) -> None:
        self.answers[key] = Answer(digest=digest, reply=reply)
        if len(self.answers) > REMEMBERED_IDS:
            del self.answers[next(iter(self.answers))]
        await self.save()

    def close(self) -> None:
        self._disk.shutdown()

    async def save(self) -> None:
        text = self._content.model_dump_json(by_alias=True)
        written = asyncio.get_running_loop().run_in_executor(self._disk, self._write, text)
        await asyncio.wait([written], timeout=PATIENCE_S)

    def _write(self, text: str) -> None:
        try:
            with replacing(self._path) as draft:
                draft.write_text(text, encoding="utf-8")
        except OSError as error:
            log.warning("cannot write", path=str(self._path), reason=str(error))
