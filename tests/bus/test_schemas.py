import json

import pytest
from jsonschema import Draft202012Validator

from acqd.bus.schemas import schemas
from tests.paths import ROOT

FOLDER = ROOT / "docs" / "schemas"


def test_the_committed_schemas_are_current(acqd, tmp_path):
    acqd("schemas", "--out", tmp_path)
    fresh, committed = (
        {path.name: json.loads(path.read_bytes()) for path in folder.glob("*.json")}
        for folder in (tmp_path, FOLDER)
    )
    assert fresh == committed, "run: acqd schemas --out docs/schemas"
    for schema in fresh.values():
        Draft202012Validator.check_schema(schema)
        assert "schema" in schema["properties"]


@pytest.mark.parametrize(
    ("command", "valid"),
    [
        ({"command": "stop"}, True),
        ({"command": "note", "args": {"text": "rain"}}, True),
        ({"command": "note", "args": {"txet": "rain"}}, False),
        ({"command": "estimate", "args": {"bins": [8, 10]}}, False),
        ({"command": "dance"}, False),
    ],
)
def test_the_command_schema_knows_each_commands_arguments(command, valid):
    assert Draft202012Validator(schemas()["cmd"]).is_valid({"id": "1"} | command) == valid
