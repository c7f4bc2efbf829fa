from importlib.util import find_spec

import pytest

from tests.dask_cluster import servers
from tests.support import need


@pytest.fixture(scope="module")
def dask():
    need(find_spec("distributed"), "needs ehrpower[dask]")


@pytest.fixture(scope="module")
def cluster(dask, tmp_path_factory):
    """For the tests that leave its worker alive."""
    with servers(tmp_path_factory.mktemp("dask")) as running:
        running.add_worker("only", threads=2)
        running.client.wait_for_workers(1)
        yield running


@pytest.fixture
def empty(dask, tmp_path_factory):
    """A scheduler that has no workers yet."""
    with servers(tmp_path_factory.mktemp("dask")) as running:
        yield running
