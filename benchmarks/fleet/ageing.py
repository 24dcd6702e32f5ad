"""Each worker's start and memory after a long life, beside the same after a tenth of it."""

import dataclasses
import time

import psutil

from benchmarks.common import arguments, header, row
from benchmarks.fleet.workload import local_stack
from sapwood import Rule, backtest
from sapwood.learning.labels import Label, Subject
from sapwood_fleet import service
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.stores import ledger
from sapwood_fleet.stores.rules import Change
from tests.support.rig import Rig, wait_for
from tests.support.series import noisy, recording
from tests.support.stand_ins import Webhook

YEAR = 365 * 86_400 * 10**6


def past(rig, alerts):
    """A verdict for every ten alerts, and a mute for every twenty, spread over a year."""
    pair, now = backtest([recording(noisy(700, at_600=30))]).alerts, service.now()
    for number in range(alerts // 2):
        then = now - YEAR + number * (2 * YEAR // alerts)
        names = {"sensor": f"s{number % 5000}", "neighbourhood": f"k{number % 5}/noisy-minutes"}
        opening, closing = (
            dataclasses.replace(each, opened=then, ts=then, episode="", **names) for each in pair
        )
        for alert in (opening, closing):
            yield Record(rig.topics.alerts, alert.sensor.encode(), alert.to_json())
        if number % 5 == 0:
            label = Label(opening.id, "night-shift", "normal", 1.0, then, Subject.of(opening))
            yield Record(rig.topics.ledger, ledger.label_key(label), label.to_bytes())
        if number % 10 == 0:
            mute = Rule("never", "sensor", opening.sensor, end=then // 10**6 * 10**6 + 3600 * 10**6)
            yield (
                Change("night-shift", [mute], [])
                .record(rig.topics.rules)
                ._replace(millis=then // 1000)
            )


def start(rig, is_up, *command):
    started, worker = time.monotonic(), rig.start(*command)
    wait_for(lambda: is_up(worker), 900, 0.1)
    seconds, resident = time.monotonic() - started, psutil.Process(worker.pid).memory_info().rss
    worker.stop()
    return f"{seconds:.1f} s, {resident / 1e6:.0f} MB"


def main():
    args = arguments(__doc__, data=False, alerts=1_000_000)
    header("Alerts", "Scorer", "Evolver", "Notifier, first run", "Notifier")
    for alerts in (args.alerts // 10, args.alerts):
        with local_stack() as place, Rig(*place) as rig, Webhook() as hook:
            rig.fleet.send(past(rig, alerts))
            cells = [start(rig, lambda worker: worker.status("/readyz") == 200, "scorer")]
            cells.append(start(rig, lambda worker: "Holding" in worker.log.read_text(), "evolver"))
            for _ in range(2):
                saved = len(rig.read(rig.topics.progress))
                has_saved = lambda _, saved=saved: len(rig.read(rig.topics.progress)) > saved  # noqa: E731
                cells.append(start(rig, has_saved, "notifier", "--webhook", hook.url))
            row(f"{alerts:,}", *cells)


if __name__ == "__main__":
    main()
