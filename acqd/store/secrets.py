"""Keeping credentials out of run folders, which get copied and passed around."""

import re
from typing import Any

_SECRET_KEY = re.compile("password|passphrase|secret|token|credential|username", re.IGNORECASE)
_USER_IN_URL = re.compile(r"(?<=://)[^/\s]*@")


def scrubbed(data: Any) -> Any:
    """A copy without keys that name a credential, and without `user:password@` in addresses."""
    if isinstance(data, dict):
        return {k: scrubbed(v) for k, v in data.items() if not _SECRET_KEY.search(str(k))}
    if isinstance(data, list | tuple):
        return [scrubbed(value) for value in data]
    return _USER_IN_URL.sub("", data) if isinstance(data, str) else data
