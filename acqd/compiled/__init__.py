"""The engine's hot loops in C. Each is the twin of a NumPy function, which states the method.

The loops are built when acqd is installed, if there is a compiler. They have no I/O and no state,
and allocate nothing.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from acqd.compiled import calls
from acqd.compiled.library import LIBRARY

F = TypeVar("F", bound=Callable[..., Any])

TWINS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {}
"""By name: the NumPy function and the compiled one."""


def twin(plain: F) -> F:
    """Puts the compiled function of the same name in this one's place, if it is built."""
    compiled = getattr(calls, plain.__name__)
    TWINS[plain.__name__] = plain, compiled
    return cast(F, compiled) if LIBRARY else plain
