"""A run's controlled-source sounding: `csamt.json`, and a CSV file for each curve."""

import json
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from acqd.csamt.engine import ReceivingEngine
from acqd.csamt.sounding import CsamtSounding, Sources, sounding_of
from acqd.csamt.stack import PAIRS
from acqd.errors import AcqdError, InputError
from acqd.estimate.settings import Estimator
from acqd.formats.atomic import replacing
from acqd.formats.soundings.csamt import write_curve
from acqd.store.reader import Run

FILE = "csamt.json"
VERSION = 1
CURRENT = "transmitter"
"""The kind of the records that hold a step's `frequency_hz`, `source` and `current_a`."""


def csamt_of(
    run: Run, engine: ReceivingEngine, estimator: Estimator | None = None
) -> CsamtSounding | None:
    """What an engine has made of this run; None if the run has no controlled source."""
    if not (engine.receiver.used and (table := run.settings.get("csamt"))):
        return None
    readings = (record.data for record in run.records(CURRENT))
    return sounding_of(
        engine.receiver.measure(estimator or engine.processing.estimator),
        TypeAdapter(Sources).validate_python(table["sources"]),
        {each["frequency_hz"]: each["current_a"] for each in readings if not each["source"]},
        engine.sounding().warnings,
    )


def as_json(sounding: CsamtSounding) -> str:
    content = {"version": VERSION} | sounding.model_dump(mode="json")
    return json.dumps(content, indent=1, ensure_ascii=False)


def save_csamt(folder: Path, sounding: CsamtSounding) -> None:
    with replacing(folder / FILE) as draft:
        draft.write_text(as_json(sounding), encoding="utf-8")
    curves = {curve.component: curve for curve in sounding.curves}
    for component in PAIRS:
        path = folder / f"csamt-{component}.csv"
        if component in curves:
            with replacing(path) as draft, draft.open("w", encoding="utf-8") as file:
                write_curve(file, curves[component])
        else:  # withdrawn, because the schedule has since proved wrong
            path.unlink(missing_ok=True)


def load_csamt(path: Path | str) -> CsamtSounding | None:
    """From a run folder, a `reprocessed/N` in it, or `csamt.json`. None if there is none."""
    path = Path(path) / FILE if Path(path).is_dir() else Path(path)
    if not path.exists():
        return None
    try:
        content = json.loads(path.read_bytes())
        if not content["version"] > VERSION:
            return CsamtSounding.model_validate(content)
    except (ValueError, KeyError, TypeError, RecursionError, ValidationError) as error:
        raise AcqdError(f"{path} is damaged; `acqd reprocess` makes the result again") from error
    raise InputError(f"{path} has version {content['version']}: it needs a newer acqd")
