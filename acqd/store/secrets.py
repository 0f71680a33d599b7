"""Keeping credentials out of run folders, which get copied and passed around."""

import json
import re
from typing import Any

from acqd.store.index import to_json

_SECRET_KEY = re.compile("password|passphrase|secret|token|credential|username", re.IGNORECASE)
_USER_IN_URL = re.compile(r"(?<=://)[^/\s]*@")


def scrubbed(data: Any) -> Any:
    """Plain JSON data, without keys that name a credential or `user:password@` in addresses."""
    return _scrub(json.loads(to_json(data), parse_constant=lambda _: None))


def _scrub(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _scrub(value) for key, value in data.items() if not _SECRET_KEY.search(key)}
    if isinstance(data, list):
        return [_scrub(value) for value in data]
    return _USER_IN_URL.sub("", data) if isinstance(data, str) else data
