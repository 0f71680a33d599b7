"""Keeps the suite quick. It is loaded before tests/conftest.py, which holds the fixtures."""

import gc
import os
import sys

# Many containers set this, and then each process that a test starts compiles all it imports.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False


def pytest_collection_finish():
    """What is imported by now stays to the end, so no garbage collection need look at it."""
    gc.collect()
    gc.freeze()
