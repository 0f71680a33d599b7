"""Errors that reach the user as a sentence instead of a traceback."""


class AcqdError(Exception):
    """Something failed for a reason that the message explains."""

    exit_status = 1


class InputError(AcqdError, ValueError):
    """A file, setting or argument is wrong. The message names the place and the remedy."""

    exit_status = 2
