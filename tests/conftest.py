import os
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from sapwood_fleet.local.stack import LocalStack
from tests.support import containers
from tests.support.rig import Rig

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Brokers that live for minutes spend more on Java's optimising compiler than it saves.
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1")


@pytest.fixture(scope="session")
def local_stack(tmp_path_factory):
    """For tests that stop and start the servers, which they must leave running."""
    with LocalStack(
        tmp_path_factory.mktemp("stack"), properties={"log.cleaner.backoff.ms": 500}
    ) as stack:
        yield stack
        stack.stop(0)


@pytest.fixture(scope="session")
def container_stack():
    with containers.servers() as environment:
        yield environment


@pytest.fixture(scope="session")
def servers(request):
    choice = os.environ.get("SAPWOOD_TEST_STACK") or "local"
    assert choice in ("local", "containers"), "SAPWOOD_TEST_STACK must be local or containers"
    if choice == "containers":
        return request.getfixturevalue("container_stack")
    return request.getfixturevalue("local_stack").environment


@pytest.fixture
def make_rig(servers, tmp_path):
    with ExitStack() as rigs:
        yield lambda on=servers, **given: rigs.enter_context(Rig(on, tmp_path, **given))


@pytest.fixture
def rig(make_rig):
    return make_rig()
