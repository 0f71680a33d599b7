from tests.drivers.conftest import world  # noqa: F401
