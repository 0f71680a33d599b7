"""StationXML beside miniSEED: generated, and the data centres' own that mt_metadata ships."""

import importlib.util
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from acqd.dsp.recording import Channel, Layout
from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.formats.series.miniseed import encode
from acqd.formats.series.stationxml import read_epochs, response_of
from tests.formats.helpers import NAMES, START, Read, assert_true_earth, fields, replayed

CODES = dict(zip(NAMES, ("LFN", "LFE", "LFZ", "LQN", "LQE"), strict=True))
FLUXGATE = Response.low_pass(0.5) * Response(gain=100, delay_s=0.2)
RESPONSES = {"hx": FLUXGATE, "hy": FLUXGATE, "hz": FLUXGATE * -1}
RESPONSES |= dict.fromkeys(("ex", "ey"), Response(gain=40))


def channel_xml(name, gain=1, dates='startDate="2023-01-01T00:00:00"', unit=None):
    if name[0] == "h":
        stages = f"""<Stage number="1"><PolesZeros>
        <InputUnits><Name>{unit or "T"}</Name></InputUnits>
        <PzTransferFunctionType>LAPLACE (HERTZ)</PzTransferFunctionType>
        <NormalizationFactor>0.5</NormalizationFactor>
        <NormalizationFrequency>0</NormalizationFrequency>
        <Pole><Real>-0.5</Real><Imaginary>0</Imaginary></Pole></PolesZeros>
        <StageGain><Value>{gain}e11</Value><Frequency>0</Frequency></StageGain></Stage>
        <Stage number="2"><Coefficients><Numerator>1</Numerator></Coefficients>
        <Decimation><Delay>0.3</Delay><Correction>0.1</Correction></Decimation>
        <StageGain><Value>1</Value></StageGain></Stage>"""
    else:
        stages = f"""<Stage number="1"><Coefficients><InputUnits><Name>{unit or "V/M"}</Name>
        </InputUnits></Coefficients><StageGain><Value>{4 * gain}e7</Value></StageGain></Stage>"""
    return f"""<Channel code="{CODES[name]}" locationCode="" {dates}>
    <Azimuth>{90 * (name[1] == "y")}</Azimuth><Dip>{-90 * (name == "hz")}</Dip>
    <Sensor><Description>92.0 meters</Description></Sensor>
    <Response>{stages}</Response></Channel>"""


def write_site(folder, channels):
    layout = Layout(Fraction(1), tuple(map(Channel, NAMES)))
    ids = [f"FDSN:ZU_CAS04__{'_'.join(code)}" for code in CODES.values()]
    data = fields(4096, responses=RESPONSES).astype("f4")
    (folder / "site.mseed").write_bytes(encode("CAS04", layout, START, data, ids))
    (folder / "inventory.xml").write_text(
        '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1"><Network code="ZU">'
        '<Station code="CAS04"><Latitude>37.6</Latitude><Longitude>-121.4</Longitude>'
        f"{''.join(channels)}</Station></Network></FDSNStationXML>"
    )


def test_the_folder_needs_no_option(tmp_path):
    write_site(tmp_path, map(channel_xml, NAMES))
    assert_true_earth(replayed(tmp_path))
    read = Read(tmp_path / "site.mseed")
    assert (read.warnings, read.site.latitude_deg, read.channels["ex"].length_m) == ([], 37.6, 92)


def test_each_epoch_has_its_own_response_and_the_rest_is_named(tmp_path):
    early = 'startDate="2023-01-01T00:00:00Z" endDate="2023-11-14T22:20:00Z"'
    late = 'startDate="2023-11-14T22:20:00Z" endDate="2023-11-14T23:13:59Z"'
    ex = [channel_xml("ex", 2, late), channel_xml("ex", 1, early)]
    write_site(tmp_path, [*map(channel_xml, NAMES[:3]), *ex])
    read = Read(tmp_path)
    assert [layout.channels[3].response.gain for layout in read.layouts] == pytest.approx([40, 80])
    assert read.blocks[1].start == START + 360
    assert np.isfinite(read.data[3]).sum() == 3600
    for text in ("496 samples", "does not describe ZU.CAS04..LQE", "ey is in counts"):
        assert text in " ".join(read.warnings)


@pytest.mark.parametrize(
    ("name", "unit", "message"),
    [("hx", "M/S", "begins at 'M/S', which is no unit of hx"), ("ex", "V", "give --dipole ex=")],
)
def test_a_chain_that_does_not_begin_at_the_field_is_named(tmp_path, name, unit, message):
    write_site(tmp_path, [channel_xml(n, unit=unit if n == name else None) for n in NAMES])
    with pytest.raises(InputError, match=message):
        Read(tmp_path)


def test_a_gain_that_no_converter_has_is_pointed_out(tmp_path):
    write_site(tmp_path, [channel_xml(n, 1000, unit="mV/km" if n == "ex" else None) for n in NAMES])
    (warning,) = Read(tmp_path).warnings
    assert "4e+10 counts for one mV/km" in warning
    assert "give --gain ex=1e-06" in warning


# By ObsPy's evalresp, at 0.01 and 0.2 of the sampling rate.
OBSPY = {
    ("mtml_single_station.xml", 0): [99.995 - 1j, 98 - 19.9j],
    ("mtml_single_station.xml", 3): [4.5561e10 - 6.1612e08j, 4.3196e10 - 1.4501e10j],
    ("multiple_networks_example.xml", 3): [4.0954e10 - 6.6269e08j, 3.8828e10 - 1.304e10j],
    ("station_xml_with_fap_example.xml", 0): [2.1172e06 + 6.2973e06j, 2.1524e07 - 2.4421e06j],
    ("station_xml_with_fir_example.xml", 4): [3.2176e11 + 6.2035e12j, 6.283e13 + 6.04e13j],
}


@pytest.mark.parametrize(("file", "place"), OBSPY)
def test_data_centres_files_give_what_obspy_finds(file, place):
    if not (package := importlib.util.find_spec("mt_metadata")):
        pytest.skip("needs the files that come with mt_metadata")
    epoch = read_epochs(Path(package.origin).parent / "data/stationxml" / file)[place]
    rate_hz = epoch.number("SampleRate")
    response, hertz = response_of(epoch, rate_hz, lambda _: None), rate_hz * np.array([0.01, 0.2])
    # evalresp leaves out the stages that are only a delay.
    undelayed = response(hertz) * np.exp(2j * np.pi * hertz * response.delay_s)
    np.testing.assert_allclose(undelayed, OBSPY[file, place], rtol=2e-3)
