"""`edits.json`. Only people's commands write it, so the daemon may be recording meanwhile."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from acqd.errors import AcqdError, InputError
from acqd.formats.atomic import replacing
from acqd.store.edits.edit import Edit

FILE = "edits.json"
RESULTS = "edited"
"""The folder of the results that edits have changed."""
FORMAT, VERSION = "acqd-edits", 1


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def plain(edits: Sequence[Edit]) -> list[dict[str, Any]]:
    # A scheme's kind is a default too, yet it tells the schemes apart.
    return [
        edit.model_dump(mode="json", exclude_defaults=True)
        | (edit.model_dump(mode="json", include={"scheme"}) if edit.scheme else {})
        for edit in edits
    ]


def load(run: Path) -> tuple[Edit, ...]:
    """Oldest first, with those that were undone."""
    path = run / FILE
    remedy = f"restore it from a copy, or move it and {RESULTS}/ away and make the edits again"
    try:
        content = json.loads(path.read_bytes())
        if not (content["format"] == FORMAT and content["version"] > VERSION):
            if (content["format"], content["checksum"]) != (FORMAT, digest(content["edits"])):
                raise ValueError("the checksum is wrong")
            return tuple(map(Edit.model_validate, content["edits"]))
    except FileNotFoundError:
        if (run / RESULTS).exists():
            raise AcqdError(f"{path} is missing, but the run was edited: {remedy}") from None
        return ()
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise AcqdError(f"{path} is damaged, or was changed by hand: {remedy}") from error
    raise InputError(f"{path} has version {content['version']}: it needs a newer acqd")


def save(run: Path, edits: Sequence[Edit]) -> None:
    listed = plain(edits)
    content = {"format": FORMAT, "version": VERSION, "checksum": digest(listed), "edits": listed}
    with replacing(run / FILE) as draft:
        draft.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")
    (run / RESULTS).mkdir(exist_ok=True)  # so that the loss of the file cannot pass unnoticed
