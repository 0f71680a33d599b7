"""Descriptions of files without samples: soundings, calibrations and settings."""

from fractions import Fraction
from pathlib import Path

from acqd.analysis.descriptions import printable
from acqd.errors import InputError
from acqd.formats.calibration import makers, read_calibration
from acqd.formats.calibration.columns import read_columns
from acqd.formats.series import stationxml
from acqd.formats.series.dataloggers import mtu5a_setup
from acqd.formats.series.source import Hints
from acqd.formats.soundings.csamt_avg import stations_in
from acqd.formats.soundings.files import read_sounding
from acqd.formats.text.encoding import read_text
from acqd.formats.text.table import TextTable
from acqd.survey.info.lines import Description, channel_text, counted, period_lines, site_line


def of_sounding(path: Path, hints: Hints) -> Description:
    sounding, site = read_sounding(path)
    for warning in sounding.warnings:
        hints.warn(f"{path}: {warning}")
    lines = [site_line(site)]
    if site.start and site.end:
        lines.append(
            f"times      {site.start:%Y-%m-%d %H:%M:%S} to {site.end:%Y-%m-%d %H:%M:%S} UTC"
        )
    return Description(str(path), "sounding, Z in (mV/km)/nT", [*lines, *period_lines(sounding)])


def of_csamt(path: Path) -> Description:
    lines = [
        f"{printable(station):<11}{printable(component)}, {len(rows)} frequencies, "
        f"{min(hertz := [cells['freq'] for _, cells in rows]):g} to {max(hertz):g} Hz"
        for station, components in stations_in(path).items()
        for component, rows in components.items()
    ]
    return Description(str(path), "controlled-source stations, for acqd csamt", lines)


def _table_names(path: Path) -> list[str]:
    if (text := read_text(path)).lstrip().startswith("{"):
        return list(makers.phoenix(path, text)) or [""]
    if any(map(makers.CHOPPER.match, text.split("\n"))):
        return list(makers.metronix(path, text)) or [""]
    return list(read_columns(table := TextTable(path), table.read())[0])


def of_calibration(path: Path, choice: str | None, hints: Hints) -> Description:
    lines = []
    for name in [choice] if choice else _table_names(path):
        calibration = read_calibration(path, name, hints.warn)
        table, unit = calibration.response.tables[0], "in no stated unit"
        if calibration.relative:
            unit = "relative"
        elif ratio := calibration.unit:
            scaled = f"{ratio.out.size:g} × " * (ratio.out.size != 1)
            unit = f"in {scaled}{ratio.out.quantity} per {ratio.per.quantity}"
        lines.append(f"{f'#{name}' if name else 'table':<11}{len(table.amplitude)} rows, {unit}")
        for row in sorted({0, len(table.amplitude) // 2, len(table.amplitude) - 1}):
            lines.append(
                f"{table.frequency_hz[row]:>18.4g} Hz {table.amplitude[row]:>11.5g} "
                f"{table.phase_deg[row]:>8.2f}°"
            )
    return Description(str(path), "calibration", lines)


def of_mtu_table(path: Path) -> Description:
    settings = mtu5a_setup.read_table(path)
    lines = [site_line(mtu5a_setup.site_of(settings, path)), "channels"]
    for label in ("Hx", "Hy", "Hz", "Ex", "Ey"):
        if settings.get(f"CH{label.upper()}"):
            channel, raw = mtu5a_setup.input_of(settings, path, label, label.lower())
            lines.append(
                f"  {channel.name:<9}{channel_text(channel, Fraction(1), raw.get(channel.name))}"
            )
    return Description(str(path), "settings of a Phoenix MTU-5A, without samples", lines)


def of_stationxml(path: Path, hints: Hints) -> Description:
    lines = []
    for epoch in stationxml.read_epochs(path):
        stages = len(epoch.channel.findall("Response/Stage"))
        dates = " to ".join(epoch.channel.get(key, "any time") for key in ("startDate", "endDate"))
        chain = f"{counted(stages, 'stage')} from {epoch.input_unit or 'no unit'}"
        lines.append(printable(f"{'.'.join(epoch.codes):<18}{dates}, {chain}"))
        try:
            stationxml.response_of(epoch, epoch.number("SampleRate") or 1, hints.warn)
        except InputError as error:
            hints.warn(str(error))
    return Description(str(path), "StationXML, for the miniSEED files beside it", lines)
