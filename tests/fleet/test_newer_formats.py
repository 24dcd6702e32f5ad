"""A worker that meets a newer release's data says so, and leaves the data as it is."""

import pytest

from sapwood_fleet.kafka.writing import Record
from tests.support.rig import closed_port, wait_for
from tests.support.series import noisy
from tests.support.stored import from_the_future


@pytest.mark.parametrize(
    ("worker", "topic", "key", "fixture"),
    [
        ("scorer", "state", b"page/0", "snapshot-2"),
        ("scorer", "rules", None, "rules-1"),
        ("evolver", "commands", None, "command-1"),
        ("evolver", "samples", None, "sample-1"),
        ("notifier", "alerts", None, "alert-1"),
        ("console", "forests", b"_/noisy-minutes@1", "model-1"),
    ],
)
def test_a_worker_stops_with_a_clear_line(make_rig, worker, topic, key, fixture):
    rig = make_rig(partitions=1, webhook=f"http://127.0.0.1:{closed_port()}/")
    topic, data = getattr(rig.topics, topic), from_the_future(fixture)
    rig.fleet.send([Record(topic, key, data, 0)])
    child = rig.start(worker)
    assert wait_for(lambda: child.exit_code) == 1
    line = child.log.read_text().splitlines()[-1]
    assert "99" in line and line.endswith("upgrade Sapwood")
    assert [each.value() for each in rig.read(topic)] == [data]
    assert not rig.fleet.ledger().positions


def test_a_scorer_goes_on_without_a_newer_forest_and_leaves_it_cached(rig):
    name, data, prefix = "_/noisy-minutes", from_the_future("model-1"), rig.settings.prefix
    rig.fleet.send([Record(rig.topics.forests, f"{name}@7".encode(), data, 0)])
    rig.redis.set(f"{prefix}:forest:{name}", data)
    rig.redis.hset(f"{prefix}:versions", name, 7)
    scorer = rig.start("scorer").ready()
    rig.send_series("a", noisy(700, at_600=30), kind="")
    assert wait_for(rig.alerts)[0].forest == ("starter", 0)
    assert f"goes on without {name} version 7" in scorer.log.read_text()
    assert scorer.metric("forest_loads_total", source="newer") == 1
    assert rig.redis.get(f"{prefix}:forest:{name}") == data
