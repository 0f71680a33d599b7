import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

from acqd.cli import build_app
from acqd.cli.plots import choose_pages
from acqd.errors import InputError
from acqd.formats.soundings.files import write_sounding
from acqd.plots.page import save
from acqd.store.csamt import save_csamt
from tests.csamt.helpers import half_space_sounding
from tests.paths import ROOT
from tests.plots.surveys import across, recorded


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder = tmp_path_factory.mktemp("line")
    for one in across([-3, 3]).sites:
        write_sounding(folder / f"{one.site.name}.edi", one.sounding, one.site)
    return folder


def titles(*arguments, **options):
    return [page.title for page in choose_pages(*arguments, **options)]


def test_another_programs_file_as_a_picture(acqd, reference_data, tmp_path):
    file = reference_data / "edi/tf_edi_phoenix.edi"
    done = acqd("plot", file, "--dpi", 40, cwd=tmp_path)
    assert (done.stdout, done.stderr) == (
        "Wrote plot.png: Sounding, Dimensionality, 1-D model\n",
        "",
    )
    picture = imread(tmp_path / "plot.png")
    assert picture.shape[:2] == (352, 828)
    assert all(third.mean() < 0.99 for third in picture.reshape(352, 3, -1).swapaxes(0, 1))


def test_the_manuals_examples(line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(line, "line1")
    recorded(tmp_path / "data")
    docs = ROOT / "docs"
    text = (docs / "guides/plots.md").read_text() + (docs / "reference/analysis.md").read_text()
    commands = re.findall(r"(?m)^    acqd (.*)", text)
    assert len(commands) > 5
    for command in commands:
        build_app()(shlex.split(command, comments=True), standalone_mode=False)
    assert len(re.findall(rb"/Type /Page\b", Path("sections.pdf").read_bytes())) == 2
    assert "L1-01" in Path("curves.svg").read_text()
    assert "Hill 7" in Path("base-20270115T080000Z.html").read_text()
    capsys.readouterr()
    for program in re.findall(r"(?s)```python\n(.*?)```", text):
        exec(program, {})
    assert capsys.readouterr().out.startswith("2D 10.")


def test_what_is_drawn_unless_asked(line, capsys):
    assert len(titles([line])) == 6
    assert len(titles([line], ["all"])) == 6 + 2 * 3
    assert titles([line / "L1-01.edi"], ["Model, map", "strike"]) == ["Strike", "1-D model"]
    assert "the map plot needs sites at two places" in capsys.readouterr().err


def test_a_controlled_source_run(tmp_path):
    run, sounding = recorded(tmp_path), half_space_sounding()
    save_csamt(run.path, sounding)
    assert titles([tmp_path]) == titles([run.path / "csamt.json"]) == ["CSAMT xy", "CSAMT yx"]
    save_csamt(run.path, sounding.model_copy(update={"curves": []}))
    with pytest.raises(InputError, match="has no CSAMT curve"):
        choose_pages([run.path])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"asked": ["rose"]}, "no 'rose'; choose from sounding, "),
        ({"asked": ["model"], "periods": "1,2"}, "needs three periods"),
        ({"rotate": "north"}, "--rotate needs a number"),
        ({"rotate": "strike", "periods": "0.01,0.02"}, "no strike stands out"),
        ({"event": "nan"}, "--event needs a number"),
    ],
)
def test_wrong_options_are_named(line, options, message):
    with pytest.raises(InputError, match=message):
        choose_pages([line], **options)


@pytest.mark.parametrize(
    ("name", "copies", "dpi", "message"),
    [
        ("a.jpg", 1, 150, "must end in one of"),
        ("a.svg", 20, 150, "120 plots are too many"),
        ("a.png", 1, 1200, "lower --dpi"),
        ("absent/a.png", 1, 150, "there is no folder"),
    ],
)
def test_files_that_cannot_be_written_are_refused(line, tmp_path, name, copies, dpi, message):
    with pytest.raises(InputError, match=message):
        save(choose_pages([line]) * copies, tmp_path / name, dpi)
    assert not list(tmp_path.iterdir())


def test_a_missing_matplotlib_says_what_to_install(line):
    program = "import sys; sys.modules['matplotlib'] = None; from acqd.cli import main; main()"
    command = [sys.executable, "-c", program, "plot", line]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert done.stderr == (
        "acqd: plotting needs an extra: run pip install '.[plot]' in acqd's checkout\n"
    )


def test_a_runs_samples_are_drawn_when_named(line, tmp_path):
    run, both = recorded(tmp_path).path, ["series,spectrogram"]
    assert titles([run], both) == ["Time series", "Spectrogram"]
    pages = choose_pages([run], both, between="8:10/8:20")
    save(pages, tmp_path / "samples.svg")
    assert (tmp_path / "samples.svg").read_text().count("UTC, from 2027-01-15 08:10:00") == 2
    for words, (path, kinds, between) in {
        "needs a run folder": (line, both, None),
        "no samples in that stretch": (run, both, "2020-01-01/2020-01-02"),
        "must end at least": (run, both, "8:20/8:10"),
        "goes with --kind series": (run, [], "8:10/8:20"),
    }.items():
        with pytest.raises(InputError, match=words):
            choose_pages([path], kinds, between=between)
