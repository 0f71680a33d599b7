import pytest

from tests.devices.helpers import World


@pytest.fixture
def world(monkeypatch):
    with World(monkeypatch) as world:
        yield world
