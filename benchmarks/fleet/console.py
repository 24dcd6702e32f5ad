"""The console's answers with 200,000 simulated incidents, beside the same with 100.

`--release 0.3` measures that release's console beside it, once `make releases` has installed it.
"""

import dataclasses
import time
from contextlib import suppress

import httpx
import psutil

from benchmarks.common import arguments, best_seconds, header, row
from benchmarks.fleet.measuring import peak_mib
from benchmarks.fleet.workload import local_stack
from sapwood import Feedback, backtest
from sapwood_fleet.kafka.writing import Record
from tests.support.release import program_of
from tests.support.rig import PATIENCE, SAPWOOD, Rig, wait_for
from tests.support.series import noisy, recording

QUERIES = {
    "Inbox, ms": "incidents?status=unanswered&limit=100",
    "A filter that matches nothing, ms": "incidents?group=none",
    "Learning, ms": "learning",
}


def records(rig, count):
    """Incidents that have opened and ended. Every tenth is answered."""
    pair = backtest([recording(noisy(700, at_600=30))]).alerts
    for number in range(count):
        names = {"sensor": f"s{number % 5000}", "group": f"g{number % 500}"}
        for each in pair:
            alert = dataclasses.replace(each, opened=each.opened + number * 60 * 10**6, **names)
            yield Record(rig.topics.alerts, alert.sensor.encode(), alert.to_json())
        if number % 10 == 0:
            verdict = Feedback(alert=alert.id, label="normal")
            yield Record(rig.topics.feedback, None, verdict.to_json())


def first_answer(client):
    """The newest incidents, once the console gives any."""
    with suppress(httpx.TransportError):
        return client.get("incidents?limit=100&partial=1").json().get("incidents")


def measured(rig, program, count):
    started, console = time.monotonic(), rig.start("console", program=program)
    client = httpx.Client(base_url=console.url + "/api/", timeout=PATIENCE)
    [newest, *_] = wait_for(lambda: first_answer(client), pause=0.05)
    first, process = time.monotonic() - started, psutil.Process(console.pid)
    cpu_at_first = sum(process.cpu_times()[:2])
    assert newest["sensor"] == f"s{(count - 1) % 5000}"
    wait_for(lambda: client.get("status").json()["loaded"])
    whole, cpu = time.monotonic() - started, sum(process.cpu_times()[:2])
    milliseconds = [
        1000 * best_seconds(lambda q=query: client.get(q).raise_for_status(), 5)
        for query in QUERIES.values()
    ]
    wait_for(lambda: process.cpu_percent(5) < 3)  # The kernels are loaded, and count too.
    peak = round(peak_mib(console) * 2**20 / 1e6)
    console.stop()
    return first, cpu_at_first, whole, cpu, peak, *milliseconds


def main():
    given = arguments(__doc__, data=False, release="", incidents=200_000)
    programs = {"this": SAPWOOD} | {it: program_of(it) for it in filter(None, [given.release])}
    header(
        "Incidents", "Release", "First answer, s", "CPU-seconds", "All read, s", "CPU-seconds",
        "Peak MB", *QUERIES,
    )  # fmt: skip
    with local_stack() as place:
        for count in sorted({100, given.incidents}):
            with Rig(*place) as rig:
                rig.fleet.send(records(rig, count))
                for name, program in programs.items():
                    row(f"{count:,}", name, *measured(rig, program, count))


if __name__ == "__main__":
    main()
