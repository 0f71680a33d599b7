"""What the words around a calibration table say about its numbers."""

import re
from dataclasses import dataclass

from acqd.formats.text.cells import number
from acqd.formats.text.units import Unit, is_minus, parse_unit

_VOLTS = r"(?:[mµμun]|milli|micro)?v(?:olts?)?"
_RATIO = re.compile(
    rf"""(?<![a-z])(?P<out>{_VOLTS}\s*/\s*k?m(?=\W+(?:{_VOLTS}))|{_VOLTS}|counts?|nt)
    \)?(?:\s*/\s*|[ _]per[ _]|_)\(?\s*
    (?P<in>(?:[npµμu]|nano|pico|micro)?t(?:esla)?|gamma|a/m|{_VOLTS}\s*/\s*k?m|{_VOLTS})
    (?P<hz>[\s*·./×x_]*hz)?(?![a-z])""",
    re.VERBOSE,
)
_GAIN = re.compile(
    r"""(?<![a-z])(?P<key>static[ _]?gain|scale[ _]?factor|multiplier|gain|sensitivity)
    (?:[ _](?:factor|constant))?(?P<before>[ \t_]*[(\[].*?[)\]]|_\w*?per_nt)?
    [ \t,;:="]+(?:of |is )?(?P<value>[-+]?\d*[.,]?\d+(?:e[-+]?\d+)?)(?P<after>.*)""",
    re.VERBOSE,
)
_AMPLITUDE = r"amp|mag(?!net)|gain|abs|modul|sens(?!or)|resp"


@dataclass(frozen=True)
class Ratio:
    """An amplitude's unit, such as V/(nT·Hz)."""

    out: Unit
    per: Unit
    per_hz: bool = False


MV_PER_NT = Ratio(Unit("mV", 1), Unit("nT", 1))
METRONIX = Ratio(Unit("mV", 1e3), Unit("nT", 1), per_hz=True)


@dataclass(frozen=True)
class Gain:
    value: float
    unit: Ratio | None
    is_factor: bool
    """Whether its name says that it multiplies the table. A sensitivity may only describe it."""


@dataclass(frozen=True)
class Stated:
    """None wherever the file is silent."""

    unit: Ratio | None = None
    decibels: bool = False
    phase_deg: float | None = None
    """The size of the phase's unit."""
    axis: str | None = None
    """`hz`, `khz`, `rad/s` or `period`."""
    minus: bool | None = None
    """Whether time goes as exp(−iωt)."""
    chopper: str | None = None
    gains: tuple[Gain, ...] = ()


def ratio_in(text: str) -> Ratio | None:
    for found in _RATIO.finditer(text):
        if (out := parse_unit(found["out"])) and (per := parse_unit(found["in"])):
            return Ratio(out, per, bool(found["hz"]))
    return None


def phase_unit_in(text: str) -> float | None:
    degree = 57.29577951308232
    if found := re.search(r"(?<![a-z])(m|milli)?rad(?:ians?|s)?(?![a-z]|\s*/)", text):
        return degree / (1000 if found[1] else 1)
    return 1 if re.search(r"(?<![a-z])deg(?:rees?|s)?(?![a-z]|\W*c\b)|°(?!\s*c)", text) else None


def in_decibels(text: str) -> bool:
    return bool(re.search(r"(?<![a-z\d])(?<!\d )(db|decibels?)(?![a-z])", text))


def axis_in(text: str) -> str | None:
    if re.search(r"rad\w*\s*(/|per)\s*s|omega|ω(?!\s*t)", text):
        return "rad/s"
    if re.match(r"per|t($|[\W_])", text):
        return "period"
    return "khz" if "khz" in text else "hz" if re.match(r"f(req|$|[\W_])|hz", text) else None


def read_title(lines: list[str]) -> Stated:
    """From the lines that are neither rows nor the columns' headings, in any letter case."""
    gains, rest = [], []
    for line in map(str.lower, lines):
        if found := _GAIN.search(line):
            units = f"{found['before'] or ''} {found['after']}"
            value = number(found["value"].replace(",", "."))
            value = 10 ** (min(value, 400) / 20) if re.match(r"\W*db\b", units) else value
            is_factor = found["key"] not in ("gain", "sensitivity")
            gains.append(Gain(value, ratio_in(units), is_factor))
            line = line[: found.start()] + _RATIO.sub("", found["after"], count=1)
        rest.append(line)
    text = "\n".join(rest)

    def about(subject: str) -> str:
        return "\n".join(line for line in rest if re.search(subject, line))

    axis = re.search(
        r"\b(periods?)\W*(?:units?|in|are in)?\W*(?:s|sec|seconds)\b"
        r"|\bfreq\w*\W*(?:units?|in|are in)?\W*(k?hz|rad/s)",
        text,
    )
    sign = re.search(r"sign[ _]?convention[ \t]*[=:](.*)|\b((?:exp|e\^)\W*[ij].*)", text)
    chopper = re.search(r"chopper\W*(?:(on|true|yes|1)|off|false|no|0)\b", text)
    return Stated(
        unit=ratio_in(about(_AMPLITUDE + "|unit")) or ratio_in(text),
        decibels=in_decibels(about(_AMPLITUDE)),
        phase_deg=phase_unit_in(about("phase")) or phase_unit_in(about(r"rad|hz|unit|angle")),
        axis=axis and ("period" if axis[1] else axis[2]),
        minus=is_minus(sign[1] or sign[2] or "") if sign else None,
        chopper=chopper and ("on" if chopper[1] else "off"),
        gains=tuple(gains),
    )
