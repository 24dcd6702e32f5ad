"""The demo: the local stack and every worker as its own process, with a running commentary."""

import itertools
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from sapwood.decision.model import open_model
from sapwood.errors import MessageError
from sapwood.messages.alert import ANOMALY, FIRING, Alert
from sapwood.messages.feedback import Feedback
from sapwood_fleet import settings, terminal
from sapwood_fleet.kafka import topics
from sapwood_fleet.local.processes import Child, free_port, stop_all
from sapwood_fleet.local.stack import LocalStack
from sapwood_fleet.operations import Fleet

CONSOLE_PORT = 8700
Operator = Callable[[Alert], str | None]


def leaving_some(operator: Operator) -> Operator:
    """The same operator, who leaves every third alert for the person at the console."""
    turns = itertools.cycle((True, True, False))
    return lambda alert: operator(alert) if next(turns) else None


def run(
    folder: Path,
    source: Sequence[object],
    operator: Operator | None,
    seconds: float | None,
    stop: threading.Event,
) -> None:
    """`source` is the sapwood command that sends the readings."""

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
    with ExitStack() as cleanup:
        stack = LocalStack(folder)
        cleanup.callback(stack.stop, 0)
        cleanup.callback(stop_all, children, 5)
        terminal.say("Starting Kafka and Valkey...")
        compiling = start("compile", ["compile", "--only", "scorer"], {})
        stack.__enter__()
        fleet = Fleet(settings.load({}, stack.environment))
        port = free_port(CONSOLE_PORT)
        topics.initialise(fleet.client, fleet.topics, 4, 1)
        sender = start("readings", source, stack.environment)
        while compiling.is_running and not stop.wait(0.1):
            pass
        workers = [start(name, [name], stack.environment) for name in ("scorer", "evolver")]
        workers.append(start("console", ["console", "--port", port], stack.environment))
        terminal.say(f"Console: http://127.0.0.1:{port}/")
        terminal.say(
            "For other commands: export "
            + " ".join(f"{name}={value}" for name, value in stack.environment.items())
        )
        terminal.say("Ctrl-C stops everything.")
        deadline = time.monotonic() + (seconds or float("inf"))
        is_sending = True
        with fleet.tail(fleet.topics.alerts, fleet.topics.forests) as reader:
            while not stop.is_set() and time.monotonic() < deadline:
                stack.check()
                for child in [*workers, sender] if sender.exit_code else workers:
                    child.check()
                if is_sending and sender.exit_code == 0:
                    is_sending = False
                    terminal.say("All readings are sent. The console stays open.")
                for message in reader.poll(0.2):
                    _comment(fleet, message.topic(), message.value(), operator)
        terminal.say("Stopping...")


def _comment(
    fleet: Fleet, topic: str | None, value: bytes | None, operator: Operator | None
) -> None:
    if topic == fleet.topics.forests and value:
        model = open_model(value)
        terminal.say(
            f"forest    {model.id} version {model.version}: {model.about['reason']}", "green"
        )
    elif value:
        with suppress(MessageError):
            alert = Alert.from_json(value)
            if alert.status == FIRING:
                terminal.say(f"alert     {terminal.describe(alert)}", "red")
            if (
                operator
                and (alert.type, alert.status) == (ANOMALY, FIRING)
                and (label := operator(alert))
            ):
                fleet.answer(Feedback(alert=alert.id, label=label, by="simulated-operator"))
                terminal.say(
                    f"verdict   the simulated operator calls {alert.sensor} "
                    f"{'real' if label == 'anomaly' else 'not real'} ({label})",
                    "cyan",
                )
