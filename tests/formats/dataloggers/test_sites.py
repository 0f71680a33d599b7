"""A site's folder gives the known Earth, and says what it lacks."""

import json
import shutil

import numpy as np
import pytest

from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.formats.series.dataloggers.gps import leap_seconds
from acqd.formats.series.files import read_sources
from acqd.formats.series.source import Hints
from tests.formats.dataloggers import writers
from tests.formats.helpers import START, Read, assert_true_earth, replayed

WHOLE = [
    writers.phoenix_continuous,
    writers.phoenix_bursts,
    writers.phoenix_native,
    writers.z3d,
    writers.atss,
]
PARTLY = {writers.mtu5a: {}, writers.lemi423: writers.LENGTHS_M, writers.pr624: writers.LENGTHS_M}
TRIALS = 40
FLAT = {"gains": dict.fromkeys(("hx", "hy", "hz"), 1)}


def named(writer):
    return writer.__name__


def sources(folder, **hints):
    warnings = []
    found = read_sources([str(folder)], Hints(warn=warnings.append, **hints))
    return [(source, list(source.blocks())) for source in found], warnings


@pytest.mark.parametrize("write", WHOLE, ids=named)
def test_a_folder_that_says_it_all_needs_no_option(write, tmp_path):
    start_s = write(tmp_path)
    assert_true_earth(replayed(tmp_path))
    read = Read(tmp_path)
    assert read.warnings == []
    assert read.site.start.timestamp() == start_s
    assert (read.site.latitude_deg, read.site.longitude_deg) == (writers.NORTH, writers.EAST)
    assert read.site.name == (tmp_path.name if write is writers.atss else "L1-07")


@pytest.mark.parametrize("write", PARTLY, ids=named)
def test_a_missing_coil_or_length_is_named_and_can_be_given(write, tmp_path):
    (site := tmp_path / "site").mkdir()
    start_s, dipoles_m = write(site), PARTLY[write]
    responses = dict.fromkeys(("hx", "hy", "hz"), (str(writers.coil_file(tmp_path)),))
    with pytest.raises(InputError, match=r"holds h. in .V; give --response h.=FILE"):
        Read(site, dipoles_m=dipoles_m)
    if dipoles_m:
        with pytest.raises(InputError, match=r"holds ex in µV; give --dipole ex=METRES"):
            Read(site, responses=responses)
    assert_true_earth(replayed(site, responses=responses, dipoles_m=dipoles_m))
    read = Read(site, responses=responses, dipoles_m=dipoles_m)
    assert read.site.start.timestamp() == start_s
    assert (np.diff(read.numbers) == 1).all()
    assert read.site.latitude_deg == (None if write is writers.pr624 else writers.NORTH)


def test_nims_has_the_response_that_the_data_centre_gives(tmp_path):
    def chain(gain, poles, delay_s):
        poles = (*poles, *(np.conj(p) for p in poles if p.imag))
        return Response(gain * abs(np.prod(poles)), poles=poles, delay_s=delay_s)

    h_poles, e_poles = (
        (-6.2832 + 10.8825j, -12.5664),
        (-3.883 + 11.9519j, -10.1662 + 7.3865j, -12.5664),
    )
    responses = {
        f"h{x}": chain(100, h_poles, s)
        for x, s in zip("xyz", (0.2455, 0.2365, 0.2275), strict=True)
    }
    responses |= {name: chain(-409.6 * m, e_poles, 0.1525) for name, m in writers.LENGTHS_M.items()}
    writers.nims(tmp_path, responses)
    sounding, site = replayed(tmp_path), Read(tmp_path).site
    assert_true_earth(sounding.take(sounding.period_s >= 1))  # below the filters' corner
    assert "nominal values are used" in sounding.warnings[0]
    assert (site.name, site.start.timestamp(), site.declination_deg) == ("L107", START, 7.5)
    assert (site.latitude_deg, site.longitude_deg, site.elevation_m) == (-31.5, 140.25, 123)


def test_nims_keeps_time_across_repeated_lost_and_broken_blocks(tmp_path):
    writers.nims(tmp_path)
    whole, data = Read(tmp_path), (tmp_path / "DATA.BIN").read_bytes()
    at = [data.index(b"\x01\x83") + 131 * block for block in range(1000)]
    damaged = data[: at[181]] + data[at[180] : at[380]] + data[at[383] : at[580] + 50]
    (tmp_path / "DATA.BIN").write_bytes(damaged + data[at[581] :])
    read = Read(tmp_path)
    assert len(read.numbers) == 8 * 996
    np.testing.assert_array_equal(read.data, whole.data[:, read.numbers - whole.numbers[0]])


def test_nims_leaves_out_what_lies_between_stamps_that_disagree(tmp_path):
    writers.nims(tmp_path)
    whole, data = Read(tmp_path), (tmp_path / "DATA.BIN").read_bytes()
    first = data.index(b"\x01\x83")
    blocks = np.frombuffer(data[first:-2], np.uint8).reshape(-1, 131)
    blocks = np.delete(blocks, 390, axis=0)
    blocks[:, 4] = np.arange(999) % 256  # the counter does not show the loss
    (tmp_path / "DATA.BIN").write_bytes(data[:first] + blocks.tobytes())
    read = Read(tmp_path)
    assert any("199 s lie between GPS stamps that disagree" in text for text in read.warnings)
    np.testing.assert_array_equal(read.data, whole.data[:, read.numbers - whole.numbers[0]])


@pytest.mark.parametrize(
    ("day", "count"),
    [("1980-06-01", 0), ("2009-08-20", 15), ("2016-12-31", 17), ("2017-01-02", 18)],
)
def test_leap_seconds(day, count):
    assert leap_seconds(int(np.datetime64(day, "s").astype(int))) == count


@pytest.mark.parametrize("before_s", [10, 1])
def test_z3d_runs_on_into_the_next_gps_week(tmp_path, before_s):
    start_s = writers.z3d(tmp_path, 315_964_800 + 2290 * 604_800 - 18 - before_s + 1)
    read = Read(tmp_path)
    np.testing.assert_array_equal(read.numbers, start_s * 256 + np.arange(20 * 256))


def test_z3d_loses_only_the_second_that_is_damaged(tmp_path):
    writers.z3d(tmp_path)
    whole, path = Read(tmp_path), tmp_path / "l107_256_EX.Z3D"
    data = path.read_bytes()
    path.write_bytes(data[:10_000] + data[10_006:])
    read = Read(tmp_path)
    assert read.warnings == [f"{path}: 1 seconds do not fit their GPS stamps, and are left out"]
    assert np.isnan(read.data).sum() == 256
    np.testing.assert_array_equal(
        read.data[np.isfinite(read.data)], whole.data[np.isfinite(read.data)]
    )


def test_z3d_with_a_sorted_table_needs_the_antenna_file(tmp_path):
    writers.z3d(tmp_path, coil_phase=np.sort)
    with pytest.raises(InputError, match=r"coil 2314 has a table in .* whose phase only rises"):
        Read(tmp_path)
    lines = []
    for base_hz in 2.0 ** np.arange(-10, 8):
        values = [
            f"{abs(v):g} {1000 * np.angle(v):g}" for v in writers.COIL([6 * base_hz, 8 * base_hz])
        ]
        lines += [f"AMT antenna {base_hz:.3g}", "2000 1 0 1 0", f"2314 {' '.join(values)}", ""]
    (tmp_path / "amtant.cal").write_text("\n".join(lines))
    assert_true_earth(replayed(tmp_path))


def test_a_missing_phoenix_file_is_a_gap_and_shifts_nothing(tmp_path):
    writers.phoenix_continuous(tmp_path)
    whole = Read(tmp_path)
    next(tmp_path.glob("1/*00000002.td_150")).unlink()
    expected = whole.data.copy()
    expected[3, 1350:2850] = np.nan
    np.testing.assert_array_equal(Read(tmp_path).data, expected)


def test_phoenix_names_a_missing_coil_and_finds_it_further_up(tmp_path):
    writers.phoenix_continuous(site := tmp_path / "site")
    (tmp_path / "Calibrations").mkdir()
    moved = shutil.move(site / "502_5FA23A8E.scal.json", tmp_path / "Calibrations")
    assert Read(site).warnings == []
    (tmp_path / moved).unlink()
    with pytest.raises(InputError, match=r"502_\*\.scal\.json"):
        Read(site)


def test_phoenix_prefers_corrected_settings_and_can_do_without_any(tmp_path):
    writers.phoenix_continuous(tmp_path)
    meta = json.loads((tmp_path / "recmeta.json").read_text())
    meta["chconfig"]["chans"][1] |= {"length2": 50, "polInv": True}
    meta["chconfig"]["chans"][0]["serial"] = 500.0
    (tmp_path / "empower_recmeta.json").write_text(json.dumps(meta))
    assert Read(tmp_path).channels["ex"].response(1) == pytest.approx(-1e-4)
    for path in tmp_path.glob("*recmeta.json"):
        path.unlink()
    with pytest.raises(InputError, match="the channels found are ch0, ch1, ch2"):
        Read(tmp_path)
    found, _ = sources(tmp_path, columns=["hx=ch2", "ex=ch1"])
    assert {(s.channels[0].name, *s.raw.values()) for s, _ in found} == {("hx", "mV"), ("ex", "µV")}


def test_one_wrong_time_costs_only_its_own_record(tmp_path):
    writers.mtu5a(tmp_path)
    whole, path = Read(tmp_path, **FLAT), tmp_path / "1690B14A.TS4"
    data, size = bytearray(path.read_bytes()), 32 + 150 * 15
    data[5 * size + 2] += 1  # an hour ahead
    data[9 * size + 1] -= 1  # a minute back
    data[20 * size + 14] = 4  # the receiver's own verdict
    path.write_bytes(data)
    read = Read(tmp_path, **FLAT)
    assert len(read.numbers) == 27 * 150
    np.testing.assert_array_equal(read.data, whole.data[:, read.numbers - whole.numbers[0]])
    assert any("300 samples are left out" in text for text in read.warnings)


def test_mtu5a_takes_the_whole_response_from_syscal(tmp_path):
    writers.mtu5a(tmp_path)
    lines = ["2023/11/14,1690,1,5"]
    for hertz in np.geomspace(0.01, 100, 30):
        ex, ey = (40 / 6.4 * length + 0j for length in writers.LENGTHS_M.values())
        h = 12 * 0.233 / 6.4 * writers.COIL(hertz) * 1e6
        values = ",".join(f"{v.real:e},{v.imag:e}" for v in (ex, ey, h, h, h))
        lines += [f"{hertz},4,{values}", f"{hertz},3{',1' * 10}"]
    (tmp_path / "1690b14a.cts").write_text("\r\n".join(lines))
    assert_true_earth(replayed(tmp_path))
    assert Read(tmp_path).warnings == []
    (tmp_path / "1690b14a.cts").write_text("\n".join(lines).replace("5.000000e+02", "1e3"))
    with pytest.raises(InputError, match="gives ex 2 times the gain"):
        Read(tmp_path)


def test_series_without_their_settings_are_refused(tmp_path):
    for write, pattern, message in (
        (writers.mtu5a, "*.TBL", r"1690B14A\.TBL, with the channels and gains, is not beside it"),
        (writers.mtu5a, "*.TS4", "holds only settings"),
        (writers.atss, "*/*Ex*.json", "with the start and unit, is not beside it"),
    ):
        (folder := tmp_path / pattern[-3:]).mkdir()
        write(folder)
        next(folder.glob(pattern)).unlink()
        with pytest.raises(InputError, match=message):
            Read(folder)


def test_atss_squares_sensors_that_all_point_north(tmp_path):
    writers.atss(tmp_path)
    for path in tmp_path.glob("*/*.json"):
        path.write_text(path.read_text().replace('"angle": 90.0', '"angle": 0'))
    read = Read(tmp_path)
    assert [read.channels[name].bearing_deg for name in ("ex", "ey", "hy")] == [0, 90, 90]
    assert "the files point hy along hx" in read.warnings[0]


def test_pr624_takes_its_rate_from_the_settings_or_asks(tmp_path):
    writers.pr624(tmp_path)
    for path in tmp_path.glob("*/*221600.*"):
        path.unlink()
    with pytest.raises(InputError, match="give --rate"):
        sources(tmp_path)
    (tmp_path / "config").mkdir()
    (tmp_path / "config/recorder.ini").write_text("[recorder]\r\nchannel_0_samplerate=25\r\n")
    assert sources(tmp_path)[0][0][0].rate_hz == 25


def test_an_impossible_position_is_none_and_is_named(tmp_path):
    writers.atss(tmp_path)
    for path in tmp_path.glob("*/*.json"):
        path.write_text(path.read_text().replace("-31.5", "999"))
    read = Read(tmp_path)
    assert read.site.latitude_deg is None
    assert "has no possible position" in read.warnings[0]


def test_files_from_another_place_are_pointed_out(tmp_path):
    writers.atss(tmp_path)
    path = next(tmp_path.glob("*/*Hz_*.json"))
    path.write_text(path.read_text().replace("-31.5", "-31.6"))
    assert "was recorded 11119 m from" in Read(tmp_path).warnings[0]


@pytest.mark.parametrize("write", [*WHOLE, writers.mtu5a, writers.lemi423, writers.nims], ids=named)
def test_damaged_files_are_read_in_order_or_refused(write, tmp_path):
    write(tmp_path)
    files = [p for p in sorted(tmp_path.rglob("*.*")) if p.stat().st_size > 128]
    series = [p for p in files if p.suffix not in (".json", ".TBL")]
    rng, refused = np.random.default_rng(16), 0
    for trial in range(TRIALS):
        path = series[trial % len(series)]
        victim = path if trial % 3 else files[rng.integers(len(files))]
        data = bytearray(whole := victim.read_bytes())
        reach = min(len(data), rng.choice([40, 160, 3000, 10**9]))
        for at in rng.integers(reach, size=rng.integers(1, 6)):
            new = rng.choice([rng.bytes(4), b"\xff" * 4, b"9999", b"-e.,"], 1)[0].ljust(4, b"\0")
            size = rng.integers(1, 5)
            data[at : at + size] = new[: size if trial % 7 else 0]
        victim.write_bytes(data[: None if trial % 5 else reach - 1])
        try:
            for source, blocks in sources(path)[0]:
                edges = [0, *(edge for block in blocks for edge in (block.start, block.stop))]
                assert edges == sorted(edges)
                assert all(len(block.data) == len(source.channels) for block in blocks)
                assert 0 < source.start_s + edges[-1] / source.rate_hz < 10**10
        except InputError:
            refused += 1
        victim.write_bytes(whole)
    assert refused < 0.8 * TRIALS
