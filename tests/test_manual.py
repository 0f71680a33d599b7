"""The manual's links, commands, public names and architecture agree with the code."""

import inspect
import re
import shlex
import subprocess
import sys
import tomllib

import pytest
import typer.main

import acqd
import acqd.hal
from acqd.cli import build_app
from acqd.station.recording.states import PUBLISHED, TRANSITIONS
from tests.paths import ROOT

PAGES = [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/**/*.md"))]
PYTHON = (ROOT / "docs/python.md").read_text(encoding="utf-8")
ARCHITECTURE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
FOLDERS = ("acqd", "benchmarks", "config", "docs", "drivers", "firmware_sim", "systemd", "tests")


def texts():
    """Each page, source file and sample setting but this file, by its path."""
    suffixes = {".md", ".py", ".toml", ".conf", ".rules", ".service", ".js", ".html"}
    paths = {*PAGES, *(p for name in FOLDERS for p in (ROOT / name).rglob("*"))}
    paths = {p for p in paths if p.suffix in suffixes} - {ROOT / "tests/test_manual.py"}
    return {p.relative_to(ROOT).as_posix(): p.read_text(encoding="utf-8") for p in paths}


def architecture_table(heading):
    """The names in backticks, for each cell of each row."""
    rows = ARCHITECTURE.split(f"| {heading} |")[1].split("\n\n")[0].splitlines()[2:]
    return [[re.findall(r"`(.*?)`", cell) for cell in row.split("|")[1:-1]] for row in rows]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^) ]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = [p.relative_to(ROOT).as_posix() for p in PAGES if p.parent != ROOT]
    assert [page for page in pages if f"({page})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_use_real_commands_and_flags(page):
    app = typer.main.get_command(build_app())
    for block in re.findall(r"```sh\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        for line in re.findall(r"^ *acqd (.*)", block.replace("\\\n", " "), re.MULTILINE):
            command, words = app, shlex.split(line, comments=True)
            while hasattr(command, "commands"):
                command = command.commands[words.pop(0)]
            flags = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
            assert {w.split("=")[0] for w in words if w.startswith("--")} <= flags, line


def test_pages_named_in_the_source_and_paths_named_in_pages_exist():
    in_page = rf"`(?:pytest |python )?((?:{'|'.join(FOLDERS)})/[\w./-]*)`"
    for name, text in texts().items():
        pattern = in_page if name.endswith(".md") else r"\bdocs/[\w/-]+\.md"
        assert [path for path in re.findall(pattern, text) if not (ROOT / path).exists()] == [], (
            name
        )


def test_nothing_installs_acqd_by_its_bare_name():
    bare = re.compile(r"""\bacqd\[|\b(pipx?3?|uv) (install|add)( +-\S+)* +['"]?acqd\b""")
    assert bare.search("pip install 'acqd[plot]'")
    assert bare.search("pip install -U acqd")
    assert [name for name, text in texts().items() if bare.search(text)] == []


def test_one_function_asks_for_extras_and_they_exist():
    source = {name: text for name, text in texts().items() if re.match("acqd/|drivers/", name)}
    assert [name for name, text in source.items() if "pip install" in text] == ["acqd/errors.py"]
    asked = set(re.findall(r'missing_extra\(".*?", "(\w+)"\)', "".join(source.values())))
    assert asked == set(PROJECT["project"]["optional-dependencies"]) - {"all", "dev"}


@pytest.mark.parametrize("package", ["acqd", "acqd.station", "acqd.formats"])
def test_the_architecture_shows_the_enforced_layers(package):
    contracts = PROJECT["tool"]["importlinter"]["contracts"]
    (layers,) = (each["layers"] for each in contracts if each.get("containers") == [package])
    assert [" | ".join(names) for names, _ in architecture_table(f"In `{package}`")] == layers


def test_the_architecture_shows_the_state_tables():
    moves = architecture_table("Phase")
    shown = {phase: dict(zip(to[::2], to[1::2], strict=True)) for (phase,), to in moves}
    assert shown == TRANSITIONS
    published = architecture_table("Phase or condition")
    assert [(name, state) for (name,), (state,) in published] == list(PUBLISHED.items())


def test_the_python_example_runs(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", PYTHON, re.DOTALL)
    command = [sys.executable, "-X", "utf8", "-c", code]
    assert subprocess.check_output(command, cwd=tmp_path).decode() == "100 Ω·m, 45°\n"
    assert acqd.read_sounding(str(tmp_path / "site1.edi"))[1].name == "site1"


def test_the_public_names_are_those_listed():
    own, hal = PYTHON.split("## `acqd`")[1].split("## `acqd.hal`")
    cells = " ".join(re.findall(r"^\| (`.*?) \|", own, re.MULTILINE))
    listed = dict(re.findall(r"`(\w+)(?:\((.*?)\))?`", cells))
    assert sorted(listed) == sorted(acqd.__all__)
    for name, arguments in listed.items():
        assert callable(public := getattr(acqd, name))
        if arguments:
            promised = arguments.split(", ")
            assert list(inspect.signature(public).parameters)[: len(promised)] == promised
    table = "".join(line for line in hal.splitlines() if line.startswith("|"))
    assert sorted(re.findall(r"`(\w+)`", table)) == sorted(acqd.hal.__all__)


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "acqd", "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "typer" in imported
    assert not re.search(r"\| +(numpy|scipy|aiohttp|aiomqtt)$", imported, re.MULTILINE)
