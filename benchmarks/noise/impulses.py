from collections.abc import Callable

from benchmarks.sites import Site

KINDS: dict[str, Callable[[int, int], Site]] = {}
