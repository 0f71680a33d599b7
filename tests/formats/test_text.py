"""Files as people save them."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from acqd.errors import InputError
from acqd.formats.atomic import replacing
from acqd.formats.text import table
from acqd.formats.text.encoding import MAX_DOCUMENT_BYTES, read_text
from acqd.formats.text.fixed_point import parse_fixed_point
from tests.formats.helpers import NAMES, START, Read, fields

DATA = np.round(900 * fields(40), 2)
ROWS = [",".join(f"{x:.2f}" for x in row) for row in DATA.T]
BODY = "\n".join(ROWS) + "\n"
CLEAN = "hx,hy,hz,ex,ey\n" + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
REVERSED = "".join(",".join(row.split(",")[::-1]) + "\n" for row in ROWS)


def read(tmp_path, content, **setup):
    path = tmp_path / "record.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Read(path, rate_hz=1, **setup)


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end_gives_the_same_text(tmp_path, codec, newline):
    content = 'name = "Mühle €"\nrate = 1\n'
    (tmp_path / "a").write_bytes(content.replace("\n", newline).encode(codec))
    assert read_text(tmp_path / "a") == content


VARIANTS = {
    "no header": BODY,
    "blanks": BODY.replace(",", "   "),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": GERMAN,
    "blanks and decimal commas": GERMAN.replace(";", " "),
    "quoted decimal commas": "".join(f'"{x}"\n'.replace(";", '","') for x in GERMAN.split()),
    "UTF-16": GERMAN.replace("\n", "\r\n").encode("utf-16"),
    "title in a code page": ("Mühle, 12.05.2024\n2024\n\n" + CLEAN).encode("cp1252"),
    "title of five words": "Recorded at the old mill\n" + BODY.replace(",", " "),
    "padded title": "Site 12,,,,\n" + CLEAN,
    "other names and order": "EY (mV/km),Ex_mV_km,BZ [nT],By,Bx\n" + REVERSED,
    "names in a sentence": "# The columns are ey ex hz hy hx, as recorded\n" + REVERSED,
    "row of units": "ey,ex,hz,hy,hx\nmV/km,mV/km,nT,nT,nT\n" + REVERSED,
    "blank rows": CLEAN.replace("\n", "\n\n"),
    "a spreadsheet's blank rows": CLEAN.replace(ROWS[9], ",,,,\n" + ROWS[9]) + ",,,,\n" * 3,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "column of text": CLEAN.replace("\n", ",checked\n"),
    "comments": CLEAN.replace(ROWS[9], "# battery changed at 12:00\n" + ROWS[9]),
    "repeated header": CLEAN.replace(ROWS[9], "hx,hy,hz,ex,ey\n" + ROWS[9]),
    "typographic minus": CLEAN.replace("-", "−"),
    "Fortran exponents": "\n".join(" ".join(f"{x:.7E}" for x in r) for r in DATA.T).replace(
        "E", "D"
    ),
    "no last line end": CLEAN.rstrip(),
    "cut within a row": CLEAN + "1.25,2.5",
    "cut within the last number": CLEAN + "1.25,2.50,3.75,4.00,51",
    "cut, and saved again": CLEAN + "1.25,2.\n",
    "a row number in front": "".join(f"{n or ''},{x}\n" for n, x in enumerate(CLEAN.split())),
    "NULs after a power cut": CLEAN + "\0" * 5000,
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_gives_the_clean_samples(tmp_path, name):
    found = read(tmp_path, VARIANTS[name])
    np.testing.assert_array_equal(found.data, DATA)
    assert [channel.response.gain for channel in found.channels.values()] == [1] * 5


def stamped(header, row):
    """Each row as a pattern of its {number}, {second}, {tenth} and {cells}."""
    rows = [
        row.format(number=n, second=f"{n // 2:02}", tenth=n % 2 * 5, cells=cells)
        for n, cells in enumerate(ROWS)
    ]
    return "\n".join([header, *rows, ""])


UNITS = "hx,hy,hz,ex (V/m),ey"
ISO = "2023-11-14T22:14:{second}.{tenth}"
DOTTED = stamped(f"Datum,Zeit,{UNITS}", "14/11/2023,22:14:{second}.{tenth},{cells}")
STAMPED = {
    "in the last column": stamped(f"{UNITS},time", "{cells}," + ISO),
    "after a row number": stamped(f",time,{UNITS}", "{number}," + ISO + ",{cells}"),
    "under any name": stamped(f"orario,{UNITS}", ISO + ",{cells}"),
    "trailing separators": stamped(f"time,{UNITS}", ISO + ",{cells},"),
    "twelve hours": stamped(f"time,{UNITS}", "2023-11-14 10:14:{second}.{tenth} PM,{cells}"),
    "twelve hours, in a zone": stamped(
        f"time,{UNITS}", "2023-11-15 12:44:{second}.{tenth} AM UTC+02:30,{cells}"
    ),
    "west of Greenwich": stamped(f"time,{UNITS}", "2023-11-14T18:44:{second}.{tenth}-0330,{cells}"),
    "German": DOTTED.replace(",", ";").replace(".", ",").replace("/11/", ".11."),
}


@pytest.mark.parametrize("name", STAMPED)
def test_a_time_stamp_in_any_usual_form_gives_the_same_times(tmp_path, name):
    (tmp_path / "a.csv").write_text(STAMPED[name])
    found = Read(tmp_path / "a.csv")
    np.testing.assert_array_equal(found.data, DATA)
    np.testing.assert_array_equal(found.numbers, 2 * START + np.arange(40))
    assert (found.channels["ex"].response.gain, found.warnings) == (1e-6, [])


def test_times_that_are_not_understood_can_be_skipped(tmp_path):
    either = DOTTED.replace("14/11/2023", "04/11/2023")
    with pytest.raises(InputError, match=r"line 2: '04/11/2023' .* skip the column"):
        read(tmp_path, either)
    for text in (either, DOTTED):
        np.testing.assert_array_equal(read(tmp_path, text, columns=["-", "-", *NAMES]).data, DATA)


def test_a_count_that_lost_its_last_digits_is_left_out(tmp_path):
    rows = "1234 2345 3456 4567 5678\n1235 2346 3457 4568 5679\n" * 10 + "1234 2345 3456 4567 "
    assert [read(tmp_path, rows + last).data.shape[1] for last in ("5", "5678")] == [20, 21]


CELLS = st.integers(-(10**17), 10**17).map(lambda n: f"{n // 100}.{n % 100:02}") | st.sampled_from(
    ["7", "-.25", "1.5", "2.125", "1.25.50", "1.25e1", "nan", "3.", "9" * 30]
)


@given(st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=3))
@example([("1.25", "2.5"), ("1", "1.25")])
@example([("1.25.50", "7")])
@example([("7", "7"), ("7", "1.5")])
@example([("7", "9" * 30)])
def test_the_fixed_point_parser_is_exact_or_declines(rows):
    found = parse_fixed_point([" ".join(row) for row in rows], None)
    assert found is None or found.tolist() == [[float(cell) for cell in row] for row in rows]


def test_the_fixed_point_parser_takes_counts_and_equal_decimals():
    assert parse_fixed_point(["1 -20"], None).tolist() == [[1, -20]]
    np.testing.assert_array_equal(parse_fixed_point(ROWS, ",").T, DATA)


def test_the_size_of_the_pieces_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "_PIECE_CHARACTERS", 150)
    np.testing.assert_array_equal(read(tmp_path, GERMAN + "1,2").data, DATA)


def test_units_in_the_header_are_converted(tmp_path):
    found = read(tmp_path, "hx (pT),hy (T),hz,ex (V/m),ey (µV/m)\n" + BODY)
    assert [c.response.gain for c in found.channels.values()] == [1e3, 1e-9, 1, 1e-6, 1]


def test_a_voltage_needs_its_dipole(tmp_path):
    content = "hx,hy,hz,ex (mV),ey (mV)\n" + BODY
    with pytest.raises(InputError, match="holds ex in mv; give --dipole ex=METRES"):
        read(tmp_path, content)
    found = read(tmp_path, content, dipoles_m={"ex": 50, "ey": 200})
    assert [found.channels[name].response.gain for name in ("ex", "ey")] == [0.05, 0.2]


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "#DIV/0!", "99999", "-99999.9", "1e32"])
@pytest.mark.parametrize("row", [0, 20])
def test_empty_cells_and_fill_values_keep_their_place_as_missing(tmp_path, cell, row):
    expected = DATA.copy()
    expected[0, row] = np.nan
    content = CLEAN.replace(ROWS[row], cell + ROWS[row][ROWS[row].index(",") :])
    np.testing.assert_array_equal(read(tmp_path, content).data, expected)


def test_several_emptied_rows_are_missing_samples(tmp_path):
    found = read(tmp_path, CLEAN.replace("\n".join(ROWS[10:13]), "\n".join([",,,,"] * 3)))
    np.testing.assert_array_equal(np.isnan(found.data).all(axis=0).nonzero()[0], [10, 11, 12])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace(ROWS[5], "1,2,3"), "line 7: '1,2,3' has 3 cells"),
        (CLEAN.replace(ROWS[5], "1,2,3,4,5,6"), "line 7: .* has 6 cells"),
        (CLEAN.replace(ROWS[5], "1,2,x,4,5"), "line 7: 'x' is not a number"),
        (CLEAN.replace(ROWS[0], "(1),(2),3,4,5"), r"line 2: '\(1\)' is not a number"),
        (GERMAN + "1.5;2;3;4;5\n", "line 42: '1.5' is not a number with the decimal mark ','"),
        ("1.234;987;5;2.500;7\n" * 9, "line 1: .* decimal mark or a thousands separator"),
        ("01/02/2024 12:00:00,1,2,3,4,5\n" * 9, "line 1: .* a time like 2024-02-01"),
        ("1 2 3 4\n" * 9, "4 unnamed columns; say what they hold"),
        ("hx,hy,bx,ex,ey\n" + BODY, "two columns are named hx"),
        ("", "holds no numbers"),
        (b"PK\x03\x04 workbook", "spreadsheet or an archive"),
        (bytes(range(256)) * 9, "binary data"),
        (CLEAN + "1" * 2**17 + "\n", "line 42: longer than"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"record.txt.*{cause}"):
        read(tmp_path, content)


def test_a_huge_document_is_refused_unread(tmp_path):
    with (tmp_path / "a.edi").open("wb") as file:
        file.truncate(MAX_DOCUMENT_BYTES + 1)
    with pytest.raises(InputError, match="limit of 64 MB"):
        read_text(tmp_path / "a.edi")


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    def fail():
        with replacing(tmp_path / "a") as draft:
            draft.write_text("half")
            raise OSError(28, "No space left on device")

    (tmp_path / "a").write_text("old")
    with pytest.raises(OSError, match=r"No space.*/a'"):
        fail()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
