"""Errors that reach the user as a sentence instead of a traceback."""


class AcqdError(Exception):
    """Something failed for a reason that the message explains."""

    exit_status = 1


class InputError(AcqdError, ValueError):
    """A file, setting or argument is wrong. The message names the place and the remedy."""

    exit_status = 2


def missing_extra(task: str, extra: str) -> str:
    """The message for an optional library that is absent.

    acqd is not on PyPI, where its bare name could fetch someone else's package.
    """
    return f"{task} needs an extra: run pip install '.[{extra}]' in acqd's checkout"
