"""Pydantic's validation errors in plain words. No value is repeated: it might be a password."""

import difflib
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

_KINDS = {
    "missing": "is missing",
    "tuple_type": "must be a list, in square brackets",
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "dataclass_type": "must be a table",
    "timezone_aware": "needs a time zone, as in 2027-03-01T06:00:00Z",
    "union_tag_not_found": "needs a `kind`: harmonics, fft or heterodyne",
}


def describe(error: ValidationError, model: type[BaseModel]) -> list[str]:
    """One line for each faulty key."""
    lines: dict[str, str] = {}
    for fault in error.errors():
        if fault["type"] == "too_short" and fault["input"]:
            continue  # it only came out short because its entries are faulty
        # A union adds the names of its alternatives to the place.
        parts = [part for part in fault["loc"] if isinstance(part, int) or "[" not in part]
        parts = [part for part in parts if not str(part).startswith("constrained-")]
        place = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p[:40]}" for p in parts)
        lines.setdefault(place.removeprefix("."), _reason(fault, model))
    return [f"{place}: {reason}" if place else reason for place, reason in lines.items()]


def _reason(fault: ErrorDetails, model: type[BaseModel]) -> str:
    if fault["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        key = str(fault["loc"][-1])
        keys = _keys(model.model_json_schema(), fault["loc"][:-1])
        if key in keys.get("anywhere", ()):
            return "unknown key here; it belongs to another table, or above the first one"
        near = difflib.get_close_matches(key.lower(), keys["here"], n=1)
        return f"unknown key; did you mean {near[0]}?" if near else "unknown key"
    if fault["type"] == "string_pattern_mismatch":
        return "use letters, digits, '_' and '-', starting with a letter"
    message = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
    return _KINDS.get(fault["type"], message)


def _keys(schema: dict[str, Any], place: tuple[int | str, ...]) -> dict[str, set[str]]:
    """The keys that a JSON Schema allows at this place, and at any."""
    tables = schema.get("$defs", {})

    def options(node: Any) -> list[dict[str, Any]]:
        if not isinstance(node, dict):
            return []
        if "$ref" in node:
            return [tables[node["$ref"].rpartition("/")[2]]]
        choices = node.get("anyOf") or node.get("oneOf")
        return [found for choice in choices for found in options(choice)] if choices else [node]

    def inside(node: dict[str, Any], part: int | str) -> Any:
        patterns = iter(node.get("patternProperties", {}).values())
        any_key = next(patterns, None) or node.get("additionalProperties") or node.get("items")
        return node.get("properties", {}).get(part, any_key)

    nodes = [schema]
    for part in place:
        nodes = [found for node in nodes for found in options(inside(node, part))] or nodes
    return {
        "here": {key for node in nodes for key in node.get("properties", ())},
        "anywhere": {key for t in (schema, *tables.values()) for key in t.get("properties", ())},
    }
