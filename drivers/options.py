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


def _listed(given: object) -> object:
    values = [each.strip() for each in given.split(",")] if isinstance(given, str) else given
    if not (values := list(values) if isinstance(values, list | tuple) else [values]):
        raise ValueError("give at least one value")
    return values


one_or_more = BeforeValidator(_listed)
"""As `one_or_each`, for a tuple whose length is the user's choice."""
