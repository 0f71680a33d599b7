"""What all JSON payloads share, and the small ones: commands, replies and events."""

import contextlib
from datetime import UTC, datetime
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    StrictInt,
    StringConstraints,
    ValidationError,
)
from pydantic_core import from_json

from acqd.bus.topics import Name
from acqd.errors import InputError

SCHEMA = 1
CommandId = Annotated[str, StringConstraints(min_length=1, max_length=128)] | StrictInt


def now() -> datetime:
    return datetime.now(UTC)


class Part(BaseModel):
    """A piece of a payload. Unknown fields are ignored, and NaN is written as null."""

    model_config = ConfigDict(
        extra="ignore",
        ser_json_inf_nan="null",
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
        defer_build=True,
    )


class Message(Part):
    MAX_BYTES: ClassVar[int] = 8 << 20

    # BaseModel already has an attribute named `schema`.
    version: int = Field(default=SCHEMA, alias="schema", ge=1)
    """The format's version. Adding a field does not change it."""

    def plain(self) -> dict[str, Any]:
        """As it goes into a reply."""
        return self.model_dump(mode="json", by_alias=True)

    def encode(self) -> bytes:
        return self.model_dump_json(by_alias=True).encode()

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        """Raises InputError for anything but a well-formed payload of a known version."""
        data = cls._parse(payload)
        version = data.get("schema")
        if isinstance(version, int) and version > SCHEMA:
            raise InputError(f"the payload's schema is newer than {SCHEMA}: upgrade acqd")
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            faults = [f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()[:3]]
            raise InputError(f"bad {cls.__name__.lower()}: {'; '.join(faults)}") from None

    @classmethod
    def _parse(cls, payload: bytes) -> dict[str, Any]:
        if len(payload) > cls.MAX_BYTES:
            raise InputError(f"the payload has {len(payload)} bytes; the limit is {cls.MAX_BYTES}")
        try:
            data = from_json(payload, allow_inf_nan=False)  # gives up at 200 levels of nesting
        except ValueError as error:
            raise InputError(f"the payload is not usable JSON: {error}") from None
        if not isinstance(data, dict):
            raise InputError("the payload must be a JSON object")
        return data


class Command(Message):
    """Sent to `cmd` or `request`."""

    MAX_BYTES: ClassVar[int] = 16 << 10
    MAX_DEPTH: ClassVar[int] = 8

    id: CommandId
    """Chosen by the sender and repeated in the reply. An id is executed only once."""
    command: Annotated[str, StringConstraints(min_length=1, max_length=64)]
    args: dict[str, Any] = Field(default_factory=dict)
    expires: AwareDatetime | None = None
    """Not to be executed after this time: ISO 8601 with a zone, or Unix seconds."""

    def expired(self, at: datetime) -> bool:
        return self.expires is not None and at > self.expires

    @classmethod
    def _parse(cls, payload: bytes) -> dict[str, Any]:
        data = super()._parse(payload)
        level: list[Any] = [data]
        for _ in range(cls.MAX_DEPTH):
            values = (v for x in level for v in (x.values() if isinstance(x, dict) else x))
            level = [value for value in values if isinstance(value, dict | list)]
        if level:
            raise InputError(f"the payload is nested more than {cls.MAX_DEPTH} deep")
        return data


class Reply(Message):
    """Has `result` if `ok`, and `error` otherwise."""

    id: CommandId | None
    """The command's id; null if none could be read."""
    ok: bool
    result: Any = None
    error: str | None = None

    def plain(self) -> dict[str, Any]:
        """As it goes into a reply."""
        return self.model_dump(mode="json", by_alias=True)

    def encode(self) -> bytes:
        unused = {"error" if self.ok else "result"}
        return self.model_dump_json(by_alias=True, exclude=unused).encode()

    @classmethod
    def refusing(cls, payload: bytes, error: str) -> Self:
        """The answer to a payload that is no valid command, with its id if that is readable."""
        for size in (Command.MAX_BYTES, 190):  # the shorter one is within the parser's depth
            with contextlib.suppress(ValueError, TypeError, KeyError):
                data = from_json(payload[:size], allow_partial=True)
                return cls(id=data["id"], ok=False, error=error)
        return cls(id=None, ok=False, error=error)


class Event(Message):
    """Something that belongs in the field notebook."""

    station: Name
    run: Name | None = None
    time: AwareDatetime = Field(default_factory=now)
    kind: str
    """One word, such as `gap`, `clipping`, `settings`, `clock` or `fault`."""
    message: str
    details: dict[str, Any] = Field(default_factory=dict)
