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


def by_channel() -> BeforeValidator:
    """For a dict: takes a table, or `hx=a,hy=b` from the command line."""

    def split(given: object) -> object:
        entries = given.split(",") if isinstance(given, str) else given
        if not isinstance(entries, list):
            return given
        if not all("=" in str(entry) for entry in entries):
            raise ValueError("name the channel of each, as in hx=...,hy=...")
        pairs = (str(entry).split("=", 1) for entry in entries)
        named = {name.strip(): value.strip() for name, value in pairs}
        if len(named) < len(entries):
            raise ValueError("a channel is named twice")
        return named

    return BeforeValidator(split)
