"""Figures of soundings and profiles, and the report of a run."""

from acqd.errors import AcqdError, missing_extra

try:
    import matplotlib  # noqa: F401
except ImportError:
    raise AcqdError(missing_extra("plotting", "plot")) from None
