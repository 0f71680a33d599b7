"""What the arguments of all commands share."""

from typing import ClassVar

from pydantic import BeforeValidator, ConfigDict

from acqd.hal.settings import Settings

OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


class Arguments(Settings):
    model_config = ConfigDict(use_attribute_docstrings=True, coerce_numbers_to_str=True)

    changes: ClassVar[bool] = True
    """Such commands are executed in turn, and only once for an id."""
    patience_s: ClassVar[float] = 30.0
    """How long a client should wait for the reply."""


class Query(Arguments):
    changes: ClassVar[bool] = False
