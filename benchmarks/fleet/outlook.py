"""The console's outlook of one large class of simulated pumps, which a real scorer has judged."""

import statistics
import time
from contextlib import suppress

import httpx
import psutil

from benchmarks.common import arguments, header, row
from benchmarks.fleet.measuring import peak_mib
from benchmarks.fleet.workload import bulk_producer, local_stack, produce
from sapwood.messages.times import SECOND
from sapwood.sensors.catalog import Entry
from sapwood_fleet import service
from sapwood_fleet.evolver.outbox import Outbox
from tests.support.fleets import member
from tests.support.harness import drain, pump_class
from tests.support.rig import PATIENCE, Rig, wait_for

LIVES, PERIOD = 100, 600 * SECOND
QUERIES = {
    "A page": "outlook?judged=yes&limit=50",
    "All, as JSON": "outlook",
    "All, as CSV": "outlook?format=csv",
    "One machine's page": "machine?group=pump-7",
    "One sensor's page": "sensor?name=pump-7/flow",
}
READING = b'{"sensor":"pump-%d/%s","value":%.3f,"ts":%d,"kind":"%s","group":"pump-%d"}'


def publish_class(rig):
    rig.fleet.change_catalog([Entry("pump-*", machine_class="pump")], False, "benchmark")
    outbox = Outbox(rig.topics)
    outbox.publish(pump_class())
    rig.fleet.send(outbox.records)


def send(rig, machines, rows):
    """Each machine's latest rows end now, at some point of its life."""
    lives = [member(0, 100 + number, 250 - number)[0] for number in range(LIVES)]
    producer, now = bulk_producer(rig), service.now()
    for age in range(rows, 0, -1):
        ts = (now - (age - 1) * PERIOD) // 1000
        for number in range(machines):
            readings = b",".join(
                READING % (number, name.encode(), values[-age], ts, name.encode(), number)
                for name, values in lives[number % LIVES].items()
            )
            key = b"pump-%d" % number
            produce(producer, rig.topics.readings, number % 4, [key], [b"[%s]" % readings])
    producer.flush()


def ranked(client):
    with suppress(httpx.TransportError):
        return client.get("outlook?judged=yes&limit=1").json().get("total")


def milliseconds(client, query):
    started = time.perf_counter()
    client.get(query).raise_for_status()
    return 1000 * (time.perf_counter() - started)


def main():
    given = arguments(__doc__, data=False, machines=5000, rows=32, requests=10)
    with local_stack() as place, Rig(*place) as rig:
        publish_class(rig)
        rig.start("scorer").logged("Using the class pump")
        send(rig, given.machines, given.rows)
        drain(rig)
        started, console = time.monotonic(), rig.start("console")
        client = httpx.Client(base_url=console.url + "/api/", timeout=PATIENCE)
        wait_for(lambda: ranked(client) == given.machines, pause=0.5)
        first, process = time.monotonic() - started, psutil.Process(console.pid)
        at_start = sum(process.cpu_times()[:2])
        assert all(
            each["time_left"] is not None for each in client.get("outlook").json()["machines"]
        )

        header("Request", "Median, ms", "Slowest, ms", "CPU-ms")
        for name, query in QUERIES.items():
            before = sum(process.cpu_times()[:2])
            took = [milliseconds(client, query) for _ in range(given.requests)]
            cpu = 1000 * (sum(process.cpu_times()[:2]) - before) / given.requests
            row(name, statistics.median(took), max(took), cpu)
        header("Machines", "First outlook after a start, s", "CPU-seconds by then", "Peak MB")
        row(f"{given.machines:,}", first, at_start, round(peak_mib(console) * 2**20 / 1e6))


if __name__ == "__main__":
    main()
