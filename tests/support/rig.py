"""A fleet under its own prefix: real worker processes on real servers."""

import os
import signal
import socket
import subprocess
import sys
import time
import uuid
from contextlib import suppress

import httpx
import orjson
import redis
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

from sapwood import Alert, Reading
from sapwood_fleet import cli, settings
from sapwood_fleet.kafka import topics
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.local.processes import Child, free_port, stop_all
from sapwood_fleet.operations import Fleet

SAPWOOD = (sys.executable, "-m", "sapwood_fleet")
# Seconds; only a hang takes so long, however busy the machine is.
PATIENCE = int(os.environ.get("SAPWOOD_TEST_PATIENCE", "300"))


def wait_for(condition, seconds=PATIENCE, pause=0.25):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s in vain"
        time.sleep(pause)
    return value


def closed_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def run_cli(*arguments, environment=None, code=0, **options):
    done = subprocess.run(
        [*SAPWOOD, *map(str, arguments)],
        env=environment or {},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        **options,
    )
    assert done.returncode == code, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


class Worker(Child):
    def __init__(self, name, command, log, environment):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        super().__init__(name, [*command, "--port", self.port], log, environment)

    def status(self, path):
        with suppress(httpx.TransportError):
            return httpx.get(self.url + path, timeout=2, verify=False).status_code

    def ready(self):
        self.wait_until(lambda: self.status("/readyz") == 200, PATIENCE)
        return self

    def logged(self, text):
        self.wait_until(lambda: text in self.log.read_text(), PATIENCE)
        return self

    def stop(self, number=signal.SIGTERM):
        self.send(number)
        self.wait(PATIENCE)

    def samples(self, name):
        families = text_string_to_metric_families(
            httpx.get(self.url + "/metrics", verify=False, timeout=PATIENCE).text
        )
        return [
            each for family in families for each in family.samples if each.name == "sapwood_" + name
        ]

    def metric(self, name, **labels):
        return sum(
            each.value for each in self.samples(name) if labels.items() <= each.labels.items()
        )

    def partitions(self):
        return {each.labels["partition"] for each in self.samples("lag_messages")}


class Rig:
    """A context manager. Keywords are settings, and `partitions=None` creates no topics."""

    def __init__(self, servers, folder, partitions=4, **given):
        given = {"prefix": f"t{uuid.uuid4().hex[:8]}", "kafka_session_timeout_ms": 6000} | given
        self.environment = servers | {
            f"SAPWOOD_{name.upper()}": str(value) for name, value in given.items()
        }
        self.settings, self.folder, self.workers = settings.load({}, self.environment), folder, []
        self.fleet = Fleet(self.settings)
        self.topics = self.fleet.topics
        self.redis = redis.Redis.from_url(self.settings.redis, socket_timeout=PATIENCE)
        if partitions:
            topics.initialise(self.fleet.client, self.topics, partitions, None)
            wait_for(lambda: self.topics.rules in topics.partition_counts(self.fleet.client))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        stop_all(self.workers, 0)

    def start(self, name, *arguments, program=SAPWOOD):
        log = self.folder / f"{self.settings.prefix}-{name}-{len(self.workers)}.log"
        self.workers.append(Worker(name, [*program, name, *arguments], log, self.environment))
        return self.workers[-1].start()

    def run(self, *arguments, **options):
        return run_cli(*arguments, environment=self.environment, **options)

    def ask(self, *arguments):
        [answer] = self.ask_lines(*arguments)
        return answer

    def ask_lines(self, *arguments):
        """In this process, since starting one takes longer than most commands do."""
        given = [*map(str, arguments), "--json"]
        done = CliRunner().invoke(cli.sapwood, given, env=self.environment)
        assert done.exit_code == 0, done.exception
        return list(map(orjson.loads, done.stdout.splitlines()))

    def send(self, readings):
        self.fleet.send(
            Record(self.topics.readings, each.key.encode(), each.to_json()) for each in readings
        )

    def send_series(self, sensor, values, first=0, kind="temperature"):
        """One reading in five minutes, starting at reading number `first` of 2026."""
        self.send(
            Reading(sensor, time_of(first + at), float(value), kind)
            for at, value in enumerate(values)
        )

    def send_raw(self, topic, *values, key=b"key"):
        self.fleet.send(Record(topic, key, value) for value in values)

    def delete_topics(self, *names):
        for outcome in self.fleet.client.delete_topics(list(names)).values():
            outcome.result()
        wait_for(lambda: not any(topics.exists(self.fleet.client, each) for each in names))

    def read(self, topic):
        with self.fleet.tail(topic) as reader:
            return list(reader.catch_up())

    def alerts(self, **wanted):
        found = [Alert.from_json(each.value()) for each in self.read(self.topics.alerts)]
        return [
            each
            for each in found
            if all(getattr(each, name) == value for name, value in wanted.items())
        ]

    def version(self, neighbourhood):
        return int(self.redis.hget(f"{self.settings.prefix}:versions", neighbourhood) or 0)

    def model_in_use(self, neighbourhood, *scorers, **about):
        """The cached model, once the scorers have loaded it and it has these counts."""

        def loaded():
            version = self.version(neighbourhood)
            line = f"Using {neighbourhood} version {version}\n"
            if not (version and all(line in each.log.read_text() for each in scorers)):
                return None
            model = self.fleet.model(neighbourhood, version)
            return about.items() <= model.about.items() and model

        return wait_for(loaded)


def time_of(number):
    return (1_767_225_600 + 300 * number) * 10**6
