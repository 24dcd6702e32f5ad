import pytest

from tests.support.browser import visitors


@pytest.fixture
def visit():
    with visitors() as visit:
        yield visit
