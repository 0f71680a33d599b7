from pathlib import Path
from typing import Annotated

import typer


def schemas(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write one file a topic instead.")
    ] = None,
) -> None:
    """Print the JSON Schemas of the MQTT payloads, by topic."""
    import json

    from acqd.bus import schemas as generated

    if out is None:
        print(json.dumps(generated.schemas(), indent=1))
    else:
        print(*generated.write_schemas(out), sep="\n")


def register(app: typer.Typer) -> None:
    app.command()(schemas)
