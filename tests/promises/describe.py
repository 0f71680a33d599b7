"""Prints the public surface of the acqd that runs this script, as JSON.

Arguments: the module of `StationSettings`, and a file that documents the Python names.
Each part is a list of statements, so that a promise is kept if the old ones are among the new.
"""

import dis
import importlib
import inspect
import json
import re
import sys
from importlib.metadata import distribution
from pathlib import Path

import typer.testing

from acqd.bus import topics
from acqd.cli import build_app


def python_names(manual):
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.DOTALL))
    words = set(re.findall(r"\b[A-Za-z]\w*", code))
    for module in map(importlib.import_module, ("acqd", "acqd.hal", "acqd.hal.conformance")):
        public = getattr(module, "__all__", ("Bench", "check_driver", "Nonconforming"))
        for name in words.intersection(public):
            place, thing = f"{module.__name__}.{name}", getattr(module, name)
            yield from signature(place, thing)
            for member in words & members(thing):
                yield from signature(f"{place}.{member}", getattr(thing, member, None))


def members(thing):
    """Also fields without a default, and what a class sets on `self`."""
    ours = [c for c in getattr(thing, "__mro__", ()) if c.__module__.startswith("acqd")]
    found = {name for c in ours for name in (*vars(c), *inspect.get_annotations(c))}
    methods = [m for c in ours for m in vars(c).values() if inspect.isfunction(m)]
    steps = [step for method in methods for step in dis.get_instructions(method)]
    return found | {step.argval for step in steps if step.opname == "STORE_ATTR"}


def signature(place, thing):
    yield place
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return
    for position, each in enumerate(parameters):
        yield f"{place} takes {each.name}"
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{place} takes {each.name} at position {position}"
    needed = (p.name for p in parameters if p.default is p.empty and "VAR" not in p.kind.name)
    yield from (f"{place} requires {name}" for name in needed)


def command_line(place, command):
    yield place
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        flags = [*each.opts, *each.secondary_opts]
        usage, _ = each.get_help_record(typer.Context(command)) or ("", "")
        choices = re.findall(r"\w+(?=\|)|(?<=\|)\w+", usage)
        for name in [f"argument {arguments.index(each)}"] if each in arguments else flags:
            yield f"{place} takes {name}"
            yield from (f"{place} takes {name} {choice}" for choice in choices)
            if each.envvar:
                yield f"{place} takes {name} from {each.envvar}"
            if each.required:
                yield f"{place} requires {name}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from command_line(f"{place} {name}", inner)


def fields(place, node, definitions):
    """A JSON Schema's keys, types and choices, whatever its models are called."""
    if not isinstance(node, dict):
        return
    yield place
    if name := node.get("$ref", "").rpartition("/")[2]:
        # A model is left out of its own definitions, which ends a recursive one.
        others = {key: value for key, value in definitions.items() if key != name}
        yield from fields(place, definitions.get(name), others)
    if "type" in node:
        yield f"{place} may be of type {node['type']}"
    choices = [node["const"]] if "const" in node else node.get("enum", ())
    yield from (f"{place} may be {choice!r}" for choice in choices)
    yield from (f"{place} requires {key}" for key in node.get("required", ()))
    for key, inner in node.get("properties", {}).items():
        yield from fields(f"{place}.{key}", inner, definitions)
    for inner in (*node.get("anyOf", ()), *node.get("oneOf", ()), *node.get("allOf", ())):
        command = inner.get("properties", {}).get("command", {}).get("const")
        yield from fields(f"{place}[{command}]" if command else place, inner, definitions)
    entries = [node.get("items"), node.get("additionalProperties"), *node.get("prefixItems", ())]
    for inner in (*entries, *node.get("patternProperties", {}).values()):
        yield from fields(f"{place}.*", inner, definitions)


def describe(settings_module, manual):
    command = typer.main.get_command(build_app())
    settings = importlib.import_module(settings_module).StationSettings.model_json_schema()
    payloads = json.loads(typer.testing.CliRunner().invoke(build_app(), "schemas").stdout)
    return {
        "python": python_names(manual),
        "command line": command_line("acqd", command),
        "station file": fields("station", settings, settings["$defs"]),
        "payloads": (f for k, s in payloads.items() for f in fields(k, s, s.get("$defs", {}))),
        "topics": (topics.topic("NAME", v) for k, v in vars(topics).items() if is_leaf(k)),
        "entry points": (f"{e.group}:{e.name}" for e in distribution("acqd").entry_points),
    }


def is_leaf(name):
    return name.isupper() and not name.startswith("_")


if __name__ == "__main__":
    surface = describe(sys.argv[1], Path(sys.argv[2]).read_text("utf-8"))
    print(json.dumps({part: sorted(set(statements)) for part, statements in surface.items()}))
