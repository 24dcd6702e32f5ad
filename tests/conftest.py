import os
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from sapwood_fleet.local.stack import LocalStack
from tests.support import containers
from tests.support.relay import relayed_stack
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

SHARED_SERVERS = pytest.StashKey[dict]()


@contextmanager
def _local_stack():
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalStack(Path(folder), properties={"log.cleaner.backoff.ms": 500}) as stack,
    ):
        yield stack
        stack.stop(0)


@contextmanager
def _servers():
    choice = os.environ.get("SAPWOOD_TEST_STACK") or "local"
    assert choice in ("local", "containers"), "SAPWOOD_TEST_STACK must be local or containers"
    if choice == "containers":
        with containers.servers() as environment:
            yield environment
    else:
        with _local_stack() as stack:
            yield stack.environment


def pytest_configure_node(node):
    """The processes of a parallel run share one broker, as each costs more than most tests."""
    config = node.config
    if SHARED_SERVERS not in config.stash:
        cleanup = ExitStack()
        config.add_cleanup(cleanup.close)
        config.stash[SHARED_SERVERS] = cleanup.enter_context(_servers())
    node.workerinput["servers"] = config.stash[SHARED_SERVERS]


@pytest.fixture(scope="session")
def servers(pytestconfig):
    if hasattr(pytestconfig, "workerinput"):
        yield pytestconfig.workerinput["servers"]
    else:
        with _servers() as environment:
            yield environment


@pytest.fixture(scope="session")
def local_stack():
    """For tests that stop and start the servers, which they must leave running."""
    with tempfile.TemporaryDirectory() as folder, relayed_stack(Path(folder)) as stack:
        yield stack


@pytest.fixture
def make_rig(servers, tmp_path):
    with ExitStack() as rigs:
        yield lambda on=servers, **given: rigs.enter_context(Rig(on, tmp_path, **given))


@pytest.fixture
def rig(make_rig):
    return make_rig()
