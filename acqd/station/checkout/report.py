"""What a self test finds. Runs store it, so it carries a version."""

from typing import Literal, Self

from pydantic import AwareDatetime

from acqd.analysis.wiring import wiring
from acqd.estimate.sounding import Sounding
from acqd.hal.settings import Settings

Verdict = Literal["ok", "skipped", "warning", "fault"]


class Check(Settings):
    name: str
    channels: tuple[str, ...]
    """Those to inspect; none if it concerns the whole station."""
    verdict: Verdict
    message: str

    @classmethod
    def of(cls, name: str, verdict: Verdict, message: str, *channels: str) -> Self:
        return cls(name=name, channels=channels, verdict=verdict, message=message)

    @property
    def is_trouble(self) -> bool:
        return self.verdict in ("warning", "fault")


class ChannelReport(Settings):
    """A figure is None where this equipment cannot measure it."""

    name: str
    verdict: Verdict
    advice: str
    offset: float | None
    offset_unit: str
    noise: float | None
    """All that the channel carries, natural signal included, in `unit`/√Hz at `noise_hz`."""
    noise_hz: float
    unit: str
    peak: float | None
    """As a share of the range. It and `clipped` are the worst of the bands, at the gains set."""
    clipped: float
    mains: float | None
    """The amplitude in `unit`, before any notch; 0 if no line stands out."""
    mains_hz: float | None
    contact_ohms: float | None


class SelfTest(Settings):
    version: Literal[1] = 1
    time: AwareDatetime
    verdict: Verdict
    summary: str
    channels: tuple[ChannelReport, ...]
    checks: tuple[Check, ...]


def worst(checks: list[Check]) -> Verdict:
    verdicts = {check.verdict for check in checks}
    return "fault" if "fault" in verdicts else "warning" if "warning" in verdicts else "ok"


def polarity_checks(sounding: Sounding) -> list[Check]:
    return [Check.of("polarity", f.verdict, f.message, *f.channels) for f in wiring(sounding)]
