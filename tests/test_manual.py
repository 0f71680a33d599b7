"""The manual's links, commands and list of public names hold."""

import inspect
import re
import shlex
import subprocess
import sys

import pytest
import typer.main

import acqd
import acqd.hal
from acqd.cli import build_app
from tests.paths import ROOT

PAGES = [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/**/*.md"))]
PYTHON = (ROOT / "docs/python.md").read_text(encoding="utf-8")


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
