"""Sparkplug devices through the fleet: aliases across a takeover, quiet metrics, and deaths."""

import signal

import orjson
import pytest

from sapwood_fleet import service
from sapwood_fleet.kafka.writing import Record
from tests.support.harness import drain
from tests.support.rig import wait_for


@pytest.mark.parametrize("rekey", [False, True])
def test_a_quiet_metric_raises_no_silence_and_a_dead_node_does(make_rig, rekey):
    rig = make_rig(partitions=1, min_silence_seconds=3, rekey=rekey)

    def send(type, **values):
        named = type == "DBIRTH"
        metrics = [
            {"alias": ord(name), "intValue": value % 2**32}
            | ({"name": name, "datatype": 3} if named else {})
            for name, value in values.items()
        ]
        topic = f"spBv1.0/g/{type}/e" + "/d" * (type[0] == "D")
        payload = orjson.dumps({"timestamp": service.now() // 1000, "metrics": metrics})
        rig.fleet.send([Record(rig.topics.readings, topic.encode(), payload)])

    def talk(rounds, **values):
        counted = iter(range(rounds))
        wait_for(lambda: send("DDATA", **values) or next(counted, None) is None, pause=0.1)

    scorer = rig.start("scorer").ready()
    send("DBIRTH", a=-5, b=1)
    wait_for(lambda: any(each.key() == b"device/g/e/d" for each in rig.read(rig.topics.sensors)))
    talk(8, a=-5, b=1)
    talk(70, a=-5)
    send("NDEATH")
    wait_for(lambda: len(rig.alerts(status="firing")) == len(rig.alerts(status="resolved")) + 2)
    latest = {each.sensor: each for each in rig.alerts()}
    assert {name: each.value for name, each in latest.items()} == {"g/e/d/a": -5, "g/e/d/b": 1}
    assert latest["g/e/d/b"].ts >= latest["g/e/d/a"].context[-1][0]
    if not rekey:
        drain(rig)
        scorer.stop(signal.SIGKILL)
        rig.start("scorer")
        send("NBIRTH")
        send("DDATA", a=-7)
        assert wait_for(lambda: rig.alerts(status="resolved", value=-7))[0].sensor == "g/e/d/a"
