from contextlib import ExitStack

import pytest

from tests.daemon.web.support import Market


@pytest.fixture(scope="package")
def closed(tmp_path_factory):
    """A market between sessions, shared by the tests that only read."""
    with ExitStack() as stack:
        yield Market(tmp_path_factory.mktemp("closed"), stack)


@pytest.fixture
def market(tmp_path, stack):
    return Market(tmp_path, stack)
