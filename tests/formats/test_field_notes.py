"""Who recorded a site and with what, as acqd and mt_metadata read it back."""

import numpy as np
import pytest

from acqd import read_sounding
from acqd.dsp.recording import Channel
from acqd.estimate.sounding import Site, Sounding
from acqd.formats.soundings.edi_writer import edi_text
from acqd.formats.soundings.emtf_xml import xml_text

SITE = Site(name="L1-02", operator="Muñoz, J.", project="Great Basin: 2027")
CHANNELS = [Channel("hx", serial="712"), Channel("ex", length_m=80, contact_ohms=2345.6)]


@pytest.fixture(params=["edi", "xml"])
def file(request, tmp_path):
    z = np.tile([[0.1, 1 + 1j], [-1 - 1j, 0.1]], (3, 1, 1))
    sounding, path = Sounding.of(np.array([1.0, 2, 4]), z=z), tmp_path / f"a.{request.param}"
    edi = edi_text(sounding, SITE, CHANNELS, False)
    path.write_text(edi if request.param == "edi" else xml_text(sounding, SITE, CHANNELS), "utf-8")
    return path


def test_they_come_back(file):
    site = read_sounding(file)[1]
    assert (site.operator, site.project) == (SITE.operator, SITE.project)
    assert "2346" in file.read_text("utf-8")


def test_mt_metadata_finds_the_operator_and_the_serial_number(file):
    io = pytest.importorskip("mt_metadata.transfer_functions.io")
    if file.suffix == ".edi":
        theirs = io.EDI(fn=file)
        assert theirs.Header.acqby == SITE.operator
        assert theirs.Measurement.measurements["hx"].sensor == "712"
    else:
        theirs = io.EMTFXML(fn=file)
        assert theirs.site.acquired_by == SITE.operator
        assert theirs.field_notes._run_list[0].magnetometer[0].id == "712"
