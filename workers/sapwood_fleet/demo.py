"""The demo: the local stack and every worker as its own process, with a running commentary."""

import sys
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from sapwood.errors import InputError
from sapwood.simulation import boosters, wearing
from sapwood_fleet import settings, terminal
from sapwood_fleet.demo_output import DemoOutput
from sapwood_fleet.kafka import topics
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.local.processes import Child, free_port, stop_all
from sapwood_fleet.local.stack import LocalStack
from sapwood_fleet.operations import Fleet
from sapwood_fleet.stores.commands import ADOPT, SET, BaselineChange, Command

CONSOLE_PORT = 8700


def _declare_story(fleet: Fleet, start: int) -> None:
    by = "the simulated operator"
    fleet.change_catalog([boosters.CATALOG_ROW], False, by)
    changes = (
        BaselineChange(SET, wearing.GROUP, wearing.healthy(start).to_bytes()),
        BaselineChange(ADOPT, boosters.CLASS, boosters.fitted(start).to_bytes(), is_class=True),
    )
    commands = (Command(baseline=each, reason=f"set by {by}") for each in changes)
    fleet.send(Record(fleet.topics.commands, None, each.to_bytes(), 0) for each in commands)


def run(
    folder: Path,
    source: Sequence[object],
    demo_output: DemoOutput,
    timezone: str,
    seconds: float | None,
    stop: threading.Event,
    story_start: int | None = None,
    port: int = 0,
) -> None:
    """`source` is the sapwood command that sends the readings. The story has a start, in epoch
    seconds."""

    def start(name: str, command: Sequence[object], environment: dict[str, str]) -> Child:
        children.append(
            Child(
                name,
                [sys.executable, "-m", "sapwood_fleet", *command],
                folder / f"{name}.log",
                environment,
            )
        )
        return children[-1].start()

    children: list[Child] = []
    if port and free_port(port) != port:
        raise InputError(f"the port {port} is in use; choose another with --port")
    port = port or free_port(CONSOLE_PORT)
    with ExitStack() as cleanup:
        stack = LocalStack(folder)
        cleanup.callback(stack.stop, 0)
        cleanup.callback(stop_all, children, 5)
        terminal.say("Starting Kafka and Valkey...")
        compiling = start("compile", ["compile"], {})
        stack.__enter__()
        fleet = Fleet(settings.load({}, stack.environment))
        topics.initialise(fleet.client, fleet.topics, 4, 1)
        environment = stack.environment | {"SAPWOOD_TIMEZONE": timezone}
        if not stop.wait(0.5) and compiling.is_running:
            terminal.say("Compiling the kernels, which takes a minute or two the first time...")
        while compiling.is_running and not stop.wait(0.1):
            pass
        if story_start is not None and not stop.is_set():
            _declare_story(fleet, story_start)
        workers = [start(name, [name], environment) for name in ("scorer", "evolver")]
        workers.append(start("console", ["console", "--port", port], environment))
        sender = start("readings", source, environment)
        terminal.say(f"Console: http://127.0.0.1:{port}/")
        terminal.say(
            "For other commands: export "
            + " ".join(f"{name}={value}" for name, value in stack.environment.items())
        )
        terminal.say("Ctrl-C stops everything.")
        deadline = time.monotonic() + (seconds or float("inf"))
        is_sending = True
        with fleet.tail(fleet.topics.alerts, fleet.topics.forests, fleet.topics.samples) as reader:
            while not stop.is_set() and time.monotonic() < deadline:
                stack.check()
                for child in [*workers, sender] if sender.exit_code else workers:
                    child.check()
                if is_sending and sender.exit_code == 0:
                    is_sending = False
                    terminal.say("All readings are sent. The console stays open.")
                demo_output.follow(fleet, reader.poll(0.2))
        demo_output.say_tally()
        terminal.say("Stopping...")
