"""Sites' names as other programs' files can hold them."""

from collections.abc import Iterable
from itertools import count

from acqd.formats.site import identifier


def distinct_identifiers(names: Iterable[str], longest: int) -> list[str]:
    """A name that is too long keeps its end, where the names of one survey differ."""
    found: list[str] = []
    for name in map(identifier, names):
        choices = (f"{name}_{n}"[-longest:] if n > 1 else name[-longest:] for n in count(1))
        found.append(next(code for code in choices if code not in found))
    return found
