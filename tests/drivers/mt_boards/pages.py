"""Examples and tables in the manual."""

import re

from tests.paths import ROOT


def read_page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.S)


def rows(page, heading):
    section = page.split(f"# {heading}\n")[1].split("\n#")[0]
    lines = [line for line in section.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[2:]]
