"""No record that people can write stops a worker, and each that is refused is counted."""

import random

import httpx
import orjson

from sapwood import Feedback, Reading
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.stores import notices
from sapwood_fleet.stores.commands import BaselineChange, Command
from tests.support import stored
from tests.support.alerts import recent
from tests.support.harness import drain
from tests.support.rig import wait_for
from tests.support.series import noisy
from tests.support.stand_ins import Webhook

ODD = [
    None, True, -1, 0, 1, 2**63, 2**64 - 1, 1e308, -1e42, "", " ", "x" * 3000, "\0", "a@1", "../é",
    "9999-12-31T23:59:59Z", "0001-01-01", "baseline:a", "accepted", [], [[]], [None], ["x"], {},
    {"a": {}}, orjson.Fragment(b'"tank \\ud83d"'), orjson.Fragment(b"NaN"),
    orjson.Fragment(b"[" * 1010 + b"]" * 1010),
]  # fmt: skip
STRAYS = [
    None, b"", b"\xff\xfe", b"null", b"[]", b"{}", b'{"version": 2}', b'{"version": 99}', b"SAPW",
    b'{"schema": 9, "id": 1, "sensor": 2}', b'{"version": 3, "by": 1, "added": 2, "removed": 3}',
    b'{"version": 1, "by": "x", "added": ["mute sensor \\"tank \\\\ud83d\\""], "removed": []}',
    b"[" * 5000, b'{"a":' * 1010 + b"1" + b"}" * 1010,
]  # fmt: skip


def mutated(document, rng):
    """With one value replaced or left out. A higher version alone would be a newer release's."""
    if not (isinstance(document, dict | list) and document) or rng.random() < 0.1:
        return rng.choice(ODD)
    copy = document.copy()
    key = rng.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
    if key in ("version", "schema") or rng.random() < 0.1:
        del copy[key]
    else:
        copy[key] = mutated(copy[key], rng)
    return copy


def junk(rng, *samples):
    yield from STRAYS
    for sample in samples:
        for _ in range(10):
            yield sample[: rng.randrange(len(sample))]
        for _ in range(120 * sample.startswith(b"{")):
            yield orjson.dumps(mutated(orjson.loads(sample), rng))


def fixture(name):
    return (stored.FOLDER / f"{name}.bin").read_bytes()


def test_no_junk_stops_a_worker_and_each_refusal_is_counted(make_rig):
    rig, rng = make_rig(partitions=1), random.Random(0)
    names, alert = rig.topics, recent("pin/a")
    adopt = Command(baseline=BaselineChange("adopt", "pin", b"SAPW")).to_bytes()
    samples = {
        names.rules: [fixture("rules-1"), fixture("rules-2")],
        names.commands: [fixture("command-1"), fixture("command-2"), adopt],
        names.alerts: [fixture("alert-1"), alert.to_json()],
        names.feedback: [
            Feedback(alert=alert.id, label="normal").to_json(),
            Feedback(sensor="a", ts=5, label="anomaly").to_json(),
        ],
        names.readings: [Reading("a", 5, 1.0, "heat", "pin").to_json()],
        names.sensors: [next(notices.retirements("", ["a"], 5)).value],
    }
    with Webhook() as hook:
        urls = "--webhook", hook.url, "--alertmanager", hook.url
        notifier, scorer, evolver, console = (
            rig.start("notifier", *urls), *map(rig.start, ("scorer", "evolver", "console")),
        )  # fmt: skip
        wait_for(lambda: len({each.key()[:7] for each in rig.read(names.progress)}) == 2)
        for topic, own in samples.items():
            rig.fleet.send(Record(topic, b"notice/0", each, 0) for each in junk(rng, *own))
        rig.send_series("real", noisy(700, at_600=30), kind="real")

        def is_served():
            for each in rig.workers:
                each.check()
            shown = httpx.get(f"{console.url}/api/incidents?sensor=real").json()["incidents"]
            return shown and any(each["sensor"] == "real" for each in hook.received if "id" in each)

        console.ready()
        wait_for(is_served)
        assert rig.fleet.command(Command(neighbourhood="last", hold_until=1), 300) is None
        drain(rig)
        for route in ("incidents", "rules", "learning", "overview", "machines"):
            assert httpx.get(f"{console.url}/api/{route}").status_code == 200
        for worker, topic in (
            (scorer, names.rules), (scorer, names.sensors), (evolver, names.commands),
            (notifier, names.alerts), (console, names.rules), (console, names.alerts),
        ):  # fmt: skip
            wait_for(lambda w=worker, t=topic: w.metric("skipped_records_total", topic=t) >= 12)
            assert f" of {topic}: " in worker.log.read_text()
        assert min(each.metric("dead_letters_total") for each in (scorer, evolver)) > 50
        assert is_served() and not any("Traceback" in each.log.read_text() for each in rig.workers)
    half = httpx.post(f"{console.url}/api/rules", json={"text": 'mute sensor "tank \\ud83d"'})
    assert half.status_code == 400 and "half a character" in half.json()["error"]
