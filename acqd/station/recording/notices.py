"""Keeps a chattering instrument from flooding the log, and remembers what it said lately."""

from acqd.hal.events import Notice

QUIET_S = 60.0
MOST_IN_A_SPELL = 10


class Notices:
    """Gaps and clock steps always pass, since the record depends on them."""

    def __init__(self) -> None:
        self._spells: dict[tuple[str, str | None], tuple[float, int, str]] = {}
        """For each kind and channel: when the spell began, its notices, and the latest one."""

    def admit(self, notice: Notice, now_s: float) -> bool:
        key = notice.kind, notice.channel
        began_s, count, _ = self._spells.get(key, (now_s, 0, ""))
        if now_s - began_s > QUIET_S:
            began_s, count = now_s, 0
        self._spells[key] = began_s, count + 1, notice.message
        return count < MOST_IN_A_SPELL or notice.kind in ("gap", "clock_step")

    def recent(self, now_s: float) -> list[str]:
        return [
            message
            for (kind, _), (began_s, _, message) in self._spells.items()
            if kind in ("overload", "warning", "clock_step") and now_s - began_s < 1.5 * QUIET_S
        ]
