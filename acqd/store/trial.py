"""The mark on a run that was recorded only while the station was being set up."""

from pathlib import Path

from acqd.formats.atomic import replacing

FILE = "trial.txt"


def mark(run: Path, successor: str) -> None:
    with replacing(run / FILE) as draft:
        draft.write_text(
            f"This run began by itself while the station was being set up for {successor}.\n"
            "It does not count as a site. Delete this file if it should.\n",
            encoding="utf-8",
        )


def is_trial(run: Path) -> bool:
    return (run / FILE).exists()
