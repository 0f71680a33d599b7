import sys
import types
import warnings

import pytest


@pytest.fixture(scope="session")
def mt_io():
    """The independent reader. It imports ObsPy, which only its miniSEED reader needs."""
    absent = types.ModuleType("obspy")
    absent.read = None
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        patch.setitem(sys.modules, "obspy", sys.modules.get("obspy", absent))
        return pytest.importorskip("mt_io")
