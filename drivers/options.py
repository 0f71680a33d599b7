"""Option types that several drivers share."""

from pydantic import BeforeValidator


def one_or_each(count: int) -> BeforeValidator:
    """For a tuple: takes one value for all, a list, or `a,b,c` from the command line."""

    def spread(given: object) -> object:
        values = given.split(",") if isinstance(given, str) else given
        values = list(values) if isinstance(values, list | tuple) else [values]
        if len(values) not in (1, count):
            raise ValueError(f"give one value for all, or a list of {count}")
        return values * (count // len(values))

    return BeforeValidator(spread)
