"""`acqd fetch` against a HAPI service of our own on loopback, and its file as a reference."""

import json
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest
from typer.testing import CliRunner

from acqd.cli import build_app
from acqd.errors import AcqdError, InputError
from acqd.formats.series.playback import Playback
from acqd.formats.series.setup import Setup
from acqd.formats.soundings.files import read_sounding
from acqd.store.edits import EditedRun
from acqd.survey.corrections import up_to_date
from acqd.survey.observatory import hapi
from tests.estimate.two_rates import START_S, deviations, fields, recorded
from tests.store.helpers import stored

SECONDS, NAME = 6000, "wic/best-avail/PT1S/xyzf"
LOCAL, FAR = fields(SECONDS, 10, 1, noise=0.3)


def iso(second):
    return f"{datetime.fromtimestamp(START_S + second, UTC):%Y-%m-%dT%H:%M:%SZ}"


class Service(BaseHTTPRequestHandler):
    """The data set is laid out like INTERMAGNET's."""

    def do_GET(self):
        url, server = urlsplit(self.path), self.server
        query = dict(parse_qsl(url.query))
        if not url.path.startswith("/hapi/"):
            return self.send_error(404)
        if query["id"] != NAME:
            return self.refuse(404, 1406, "unknown dataset id")
        if url.path == "/hapi/info":
            return self.answer(200, json.dumps(server.info))
        first, stop = (
            int(datetime.fromisoformat(query[key]).timestamp()) - START_S
            for key in ("time.min", "time.max")
        )
        if (
            query["time.min"] < server.info["startDate"]
            or query["time.max"] > server.info["stopDate"]
        ):
            return self.refuse(400, 1405, "time outside valid range")
        if stop - first > server.most_s:
            return self.refuse(400, 1408, "too much time or data requested")
        field = np.nan_to_num(server.field, nan=99999.0)
        rows = (
            f"{iso(n)},{field[0, n]:.2f},{field[1, n]:.2f},44000.00,99999.0\n"
            for n in range(first, min(stop + 1, SECONDS))
        )
        trouble = server.troubles.pop(0) if server.troubles else ""
        if trouble == "busy":
            return self.send_error(503)
        return self.answer(200, "".join(rows) + "<html>" * (trouble == "junk"), trouble == "cut")

    def refuse(self, http, code, message):
        self.answer(http, json.dumps({"HAPI": "3.1", "status": {"code": code, "message": message}}))

    def answer(self, status, text, cut=False):
        self.send_response(status)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text[: -3 if cut else None].encode())

    def log_message(self, *_):
        pass


def serve():
    server = HTTPServer(("127.0.0.1", 0), Service)
    server.url = f"http://127.0.0.1:{server.server_port}/hapi"
    server.field, server.most_s, server.troubles = FAR.copy(), 2000, []
    vector = {"size": [3], "units": ["nT"] * 3, "vectorComponents": ["x", "y", "z"]}
    server.info = {
        "HAPI": "3.1",
        "status": {"code": 1200, "message": "ok"},
        "startDate": iso(0),
        "stopDate": iso(SECONDS),
        "cadence": "PT1S",
        "x_latitude": 47.93,
        "x_longitude": 15.87,
        "x_elevation": 1088,
        "parameters": [
            {"name": "Time", "type": "isotime", "units": "UTC", "length": 20, "fill": None},
            {"name": "Field_Vector", "type": "double", "fill": "99999.0", **vector},
            {"name": "Field_Magnitude", "type": "double", "units": "nT", "fill": "99999.0"},
        ],
    }
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    return server


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(hapi, "PAUSES_S", (0, 0))
    with serve() as server:
        yield server
        server.shutdown()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "wic.sec"


def cli(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False).output


def fetch(service, out, *more, start=1000, end=3000):
    times = () if more else ("--start", iso(start), "--end", iso(end))
    return cli("fetch", "--hapi", service.url, "--dataset", NAME, "--out", out, *times, *more)


def test_the_times_of_a_run_are_fetched_and_serve_as_its_reference(service, out, tmp_path):
    run = stored(tmp_path, "base", recorded(LOCAL[:, 1000:-1000], 10, start_s=START_S + 100)).path
    said = fetch(service, out, run)
    assert f"Wrote 5800 samples of {NAME}" in said
    assert "Warning" not in said
    cli(*said.splitlines()[-1].split()[1:])
    sounding = read_sounding(run / "reprocessed/1/sounding.edi")[0]
    np.testing.assert_array_equal(sounding.referenced, sounding.period_s > 4)
    assert abs(deviations(sounding)[0][:3].mean()) < 0.02

    cli("edit", run, "--remote", out)
    lasting = up_to_date(EditedRun(run)).sounding()
    assert lasting.reference == "WIC"
    service.field[:, 2000:4000] = np.nan
    assert "only 66 % of that time" in fetch(service, out, run)
    assert up_to_date(EditedRun(run)).sounding().windows[7] < 0.7 * lasting.windows[7]


def test_every_value_arrives_once_through_a_troubled_service(service, out):
    service.troubles, service.most_s = ["busy", "cut", "", "cut"], 700
    service.field[0, 1500] = np.nan
    fetch(service, out)
    assert {len(line) for line in out.read_text().splitlines()} == {70}
    warnings = []
    playback = Playback([str(out)], Setup(), warnings.append)
    _, *blocks = playback
    assert (blocks[0].start, warnings) == (START_S + 968, [])
    found = np.hstack([block.data[:2] for block in blocks])
    np.testing.assert_allclose(found, service.field[:, 968:3032], atol=0.0051)
    site = playback.site
    assert (site.name, site.latitude_deg, site.elevation_m) == ("WIC", 47.93, 1088)


def test_a_service_that_is_behind_gives_what_it_has_and_says_so(service, out):
    service.info["stopDate"] = iso(2000)
    said = fetch(service, out)
    assert "only 50 % of that time" in said
    assert "they end at 2027-01-15 08:33:19 UTC; fetch again" in said
    with pytest.raises(InputError, match="and so nothing of"):
        fetch(service, out, start=2500)


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda s: s.troubles.extend(["", "busy", "busy", "busy"]), "3 times in a row"),
        (lambda s: s.troubles.append("junk"), "a row that does not fit .*<html>"),
        (lambda s: s.field.fill(np.nan), "has no values for"),
        (lambda s: s.info["parameters"][1].update(units=["nT", "degrees", "nT"]), "end in xyzf"),
        (lambda s: s.info.pop("parameters"), "does not answer like a HAPI service"),
        (lambda s: s.info.update(status={"code": 1406, "message": "unknown id"}), "unknown id"),
        (lambda s: setattr(s, "most_s", 0), "too much time"),
        (lambda s: setattr(s, "url", s.url[:-1]), "404 .* check the address"),
        (lambda s: setattr(s, "url", s.url.removeprefix("http://")), "needs an address like"),
    ],
)
def test_a_failure_names_its_cause_and_leaves_the_earlier_file(service, out, spoil, complaint):
    out.write_text("earlier")
    spoil(service)
    with pytest.raises(AcqdError, match=complaint):
        fetch(service, out)
    assert [path.read_text() for path in out.parent.iterdir()] == ["earlier"]


def test_a_file_of_another_time_is_refused(service, out, tmp_path):
    fetch(service, out)
    run = stored(tmp_path, "base", recorded(LOCAL[:, :5000], 10, start_s=START_S + 9000)).path
    with pytest.raises(InputError, match="do not overlap"):
        cli("reprocess", run, "--remote", out)


@pytest.mark.parametrize(
    "text",
    ["2024-02", "2024-032Z", "2024-02-01T00Z", "2024-031T24:00Z", "2024-02-01T00:00:00.000000000Z"],
)
def test_times_may_take_any_form_that_the_specification_allows(text):
    assert hapi.parse_time(text) == datetime(2024, 2, 1, tzinfo=UTC)
