"""Real-time magnetotelluric acquisition. These names and `acqd.hal` are the public interface."""

from importlib import import_module
from typing import Any

__version__ = "1.0.0"

_MODULES = {
    "AcqdError": "errors",
    "Channel": "dsp.recording",
    "Cutoffs": "estimate.settings",
    "Engine": "estimate.engine",
    "Fft": "dsp.scheme",
    "Harmonics": "dsp.scheme",
    "Heterodyne": "dsp.scheme",
    "InputError": "errors",
    "Layout": "dsp.recording",
    "Processing": "estimate.settings",
    "Profile": "analysis.profile",
    "Response": "dsp.response",
    "Run": "store.edits.run",
    "SampleBlock": "dsp.recording",
    "Site": "estimate.sounding",
    "SiteAnalysis": "analysis.site",
    "Sounding": "estimate.sounding",
    "process": "estimate.engine",
    "read_response": "formats.calibration",
    "read_sounding": "formats.soundings.files",
    "rotate": "analysis.rotation",
    "write_sounding": "formats.soundings.files",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    """Imports on first use, so that the command starts without NumPy."""
    if name not in _MODULES:
        raise AttributeError(f"module 'acqd' has no attribute {name!r}")
    module = import_module(f"acqd.{_MODULES[name]}")
    return getattr(module, "EditedRun" if name == "Run" else name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
