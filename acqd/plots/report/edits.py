"""What was corrected after the run."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from acqd.plots.report.html import table, tag, utc
from acqd.store.edits import EditedRun


def edits(run: EditedRun) -> Iterator[Element]:
    rows = [
        [str(number), utc(edit.made) if edit.made else "", str(edit)]
        for number, edit in run.numbered().items()
    ]
    yield table(["Edit", "Made (UTC)", "What"], rows, "log") if rows else tag("p", "None.")
    if len(parts := run.parts()) > 1:
        names = ", ".join(
            f"{part.part} ({part.site.name})" for part in parts if part.part != run.part
        )
        text = f"This is part {run.part} of the run. Each other part has its own report: {names}."
        yield tag("p", text, class_="note")
