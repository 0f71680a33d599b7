"""Figures of soundings and profiles, and the report of a run."""

from acqd.errors import AcqdError

try:
    import matplotlib  # noqa: F401
except ImportError:
    raise AcqdError("plots and reports need an extra: pip install 'acqd[plot]'") from None
