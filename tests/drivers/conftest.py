import pytest

from tests.drivers.helpers import World


@pytest.fixture
def world(monkeypatch):
    with World(monkeypatch) as world:
        yield world
