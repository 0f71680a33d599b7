"""Channels and times under the names and spellings that other programs give them."""

from datetime import UTC, datetime, timedelta
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from acqd.errors import InputError
from acqd.formats.series.columns import read_text_columns
from acqd.formats.series.names import check_labels, name_channels
from acqd.formats.series.source import Hints
from acqd.formats.text.table import TextTable
from tests.formats.helpers import START, assert_true_earth, fields, replayed, write_stamped
from tests.formats.test_series import miniseed_2, write_iaga

DATA = np.round(fields(3000), 4)


def named(labels, columns="", reference=False):
    warnings = []
    hints = Hints(columns=columns.split(), warn=warnings.append, reference=reference)
    found = name_channels(Path("a"), labels.split(), hints)
    check_labels("a", hints)
    return " ".join(f"{name}={label}" for label, name in found.items()), "\n".join(warnings)


@pytest.mark.parametrize(
    ("labels", "columns", "expected", "warning"),
    [
        ("H1 H2 H3 E1 E2", "", "hx=H1 hy=H2 hz=H3 ex=E1 ey=E2", ""),
        ("BX BY e3 e4", "", "hx=BX hy=BY ex=e3 ey=e4", "e3 is taken as ex"),
        ("e1 e2 e3 e4", "", "ex=e1 ey=e2", "not used: e3, e4"),
        ("e1 e2 e3 e4", "ey=E3 ex=E4", "ey=e3 ex=e4", "not used: e1, e2"),
        ("hx hy t1", "-=t1 hx=hy hy=hx", "hy=hx hx=hy", ""),
    ],
)
def test_labels_are_mapped_or_named(labels, columns, expected, warning):
    found, said = named(labels, columns)
    assert found == expected
    assert warning in said if warning else not said


def test_the_reference_takes_rx_and_ry():
    assert named("a b c", "hx=a rx=c ry=b", reference=True)[0] == "hy=b hx=c"


@pytest.mark.parametrize(
    ("columns", "cause"),
    [("ex=e9", "names e9, but a has hx, q"), ("q=ex", "channel first"), ("ex=q hy", "throughout")],
)
def test_a_wrong_naming_is_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        named("hx q", columns)


def test_headings_are_named_by_label_and_keep_their_units(tmp_path):
    data = DATA * np.array([[1], [1], [1], [1e-3], [1]])
    write_stamped(tmp_path / "a.csv", "north,east,down,ch4 (mV/m),ch5", data)
    columns = ["ey=ch5", "ex=ch4", "hx=north", "hy=east", "hz=down"]
    assert_true_earth(replayed(tmp_path / "a.csv", columns=columns))


def test_dipoles_numbered_2_and_3_must_be_named_even_in_files_of_their_own(tmp_path):
    files = [tmp_path / f"{code}.mseed" for code in ("LFN", "LFE", "LFZ", "LQ2", "LQ3")]
    for path, values in zip(files, np.rint(DATA * 1000).astype(np.int32), strict=True):
        path.write_bytes(miniseed_2("A1", "_".join(path.stem), START, values))
    with pytest.raises(InputError, match="--columns ex=LQ2,ey=LQ3"):
        replayed(*files)
    assert_true_earth(replayed(*files, columns=["ex=LQ2", "ey=LQ3"]))


def test_an_observatorys_sensor_axes_are_used_with_a_warning(tmp_path):
    write_iaga(tmp_path / "a.sec", "UVWF", DATA[:3], 1)
    sounding = replayed(tmp_path / "a.sec")
    np.testing.assert_allclose(sounding.tipper[0], [0.25, -0.1], atol=0.01)
    assert "U is taken as north" in sounding.warnings[0]


def timed(tmp_path, times, heading="time", **hints):
    rows = "".join(f"{time};{n};{n + 1};{n + 2}\n" for n, time in enumerate(times))
    (tmp_path / "a.csv").write_text(f"{heading};hx;hy;hz\n{rows}")
    source = read_text_columns(TextTable(tmp_path / "a.csv"), Hints(warn=lambda _: None, **hints))
    assert [block.stop for block in source.blocks()] == [len(times)]
    return source.start_s, source.rate_hz


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d-%m-%Y",
        "%d-%b-%Y",
        "%d-%b-%y",
        "%d %B %Y",
        "%b %d, %Y",
        "%Y-%b-%d",
    ],
)
@pytest.mark.parametrize("first", [(2, 13, 12, 0), (2, 3, 23, 59)], ids=["13th", "midnight"])
def test_a_date_with_one_reading_is_read(tmp_path, form, first):
    start = datetime(2024, *first, tzinfo=UTC)
    times = [f"{start + timedelta(seconds=n):{form} %H:%M:%S}".upper() for n in range(90)]
    assert timed(tmp_path, times) == (start.timestamp(), 1)


@pytest.mark.parametrize("rate_hz", [Fraction(1), Fraction(8), Fraction(1, 10)])
def test_a_spreadsheets_days_are_dates(tmp_path, rate_hz):
    days = [f"{45335.5 + float(n / rate_hz) / 86400:.10f}" for n in range(500)]
    assert timed(tmp_path, days) == (datetime(2024, 2, 13, 12, tzinfo=UTC).timestamp(), rate_hz)


def test_seconds_of_the_day_stay_seconds_and_doubt_is_asked_about(tmp_path):
    assert timed(tmp_path, [45335 + n / 128 for n in range(500)]) == (45335, 128)
    assert timed(tmp_path, [n / 2 for n in range(50)], "time (min)") == (0, Fraction(1, 30))
    either = [45335 + n / 1440 for n in range(500)]
    with pytest.raises(InputError, match="may be seconds, at 1440 Hz, or a spreadsheet's days"):
        timed(tmp_path, either)
    assert timed(tmp_path, either, rate_hz=Fraction(1, 60))[0] > 10**9
    with pytest.raises(InputError, match="too few decimals"):
        timed(tmp_path, [f"{45335 + n / 86400:.5f}" for n in range(500)])
