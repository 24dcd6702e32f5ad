import pytest

from tests.support.browser import visitors
from tests.support.rig import Rig
from tests.support.site import Site


@pytest.fixture
def visit():
    with visitors() as visit:
        yield visit


@pytest.fixture(scope="module")
def site(servers, tmp_path_factory):
    with Rig(servers, tmp_path_factory.mktemp("site"), partitions=2) as rig:
        yield Site(rig)
