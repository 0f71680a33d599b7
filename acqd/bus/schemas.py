"""JSON Schemas of the MQTT payloads, generated from their models."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from acqd.bus.analysis import Analysis
from acqd.bus.commands import COMMANDS
from acqd.bus.csamt import Csamt
from acqd.bus.health import Power, Status, Trace
from acqd.bus.impedance import Impedance
from acqd.bus.messages import Command, Event, Reply
from acqd.bus.section import Section
from acqd.bus.spectra import Spectra

_PUBLISHED: dict[str, type[BaseModel]] = {
    "status": Status,
    "spectra": Spectra,
    "impedance": Impedance,
    "analysis": Analysis,
    "section": Section,
    "csamt": Csamt,
    "trace": Trace,
    "power": Power,
    "events": Event,
    "reply": Reply,
}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False  # it would only repeat the field's name


def schemas() -> dict[str, dict[str, Any]]:
    """By topic. That of `cmd` includes every command's arguments."""
    found = {
        name: model.model_json_schema(schema_generator=_Generator, mode="serialization")
        for name, model in _PUBLISHED.items()
    }
    found["cmd"] = _commands()
    return {name: {"$schema": _Generator.schema_dialect} | found[name] for name in found}


def write_schemas(folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    texts = {
        folder / f"{name}.json": json.dumps(schema, indent=1, ensure_ascii=False)
        for name, schema in schemas().items()
    }
    for path, text in texts.items():
        path.write_text(text + "\n", encoding="utf-8")
    return list(texts)


def _commands() -> dict[str, Any]:
    references, definitions = models_json_schema(
        [(model, "validation") for model in COMMANDS.values()], schema_generator=_Generator
    )
    cases = [
        {"properties": {"command": {"const": name}, "args": references[model, "validation"]}}
        for name, model in COMMANDS.items()
    ]
    return Command.model_json_schema(schema_generator=_Generator) | {"oneOf": cases} | definitions
