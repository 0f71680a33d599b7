"""The station's states and transitions. docs/architecture.md shows the same two tables."""

from typing import Literal

from acqd.bus.health import State

Phase = Literal["idle", "preparing", "recording", "finishing", "suspending"]
Event = Literal["begin", "prepare", "ready", "stop", "suspend", "close"]

TRANSITIONS: dict[Phase, dict[Event, Phase]] = {
    "idle": {"begin": "recording"},
    "preparing": {"ready": "recording", "stop": "finishing", "suspend": "suspending"},
    "recording": {"prepare": "preparing", "stop": "finishing", "suspend": "suspending"},
    "finishing": {"suspend": "suspending", "close": "idle"},
    "suspending": {"close": "idle"},
}
"""A run that is `finishing` catches up and ends. One that is `suspending` is left to be resumed."""

Condition = Literal["faulty", "measuring", "paused", "before its start"]

PUBLISHED: dict[Phase | Condition, State] = {
    "faulty": "fault",
    "measuring": "testing",
    "preparing": "testing",
    "finishing": "stopping",
    "suspending": "stopping",
    "idle": "idle",
    "paused": "paused",
    "before its start": "waiting",
    "recording": "acquiring",
}
"""The status gives the first that holds."""


class StateMachine:
    """Moves on the event loop. Any thread may read it."""

    def __init__(self) -> None:
        self.phase: Phase = "idle"

    def allows(self, event: Event) -> bool:
        return event in TRANSITIONS[self.phase]

    def move(self, event: Event) -> None:
        self.phase = TRANSITIONS[self.phase][event]

    def published(self, conditions: dict[Condition, bool]) -> State:
        holding = {self.phase, *(name for name, holds in conditions.items() if holds)}
        return next(state for name, state in PUBLISHED.items() if name in holding)
