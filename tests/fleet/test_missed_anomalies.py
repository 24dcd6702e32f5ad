"""A missed anomaly of a sensor that is much older than its history."""

import numpy as np

from sapwood import Feedback
from sapwood_fleet.stores.sensor_index import SensorIndex
from tests.support.harness import drain
from tests.support.rig import time_of, wait_for
from tests.support.series import noisy

OLD = 24_000  # readings, enough for a page


def is_listed_with_a_page(rig, sensor):
    index = SensorIndex()
    for each in rig.read(rig.topics.roster):
        index.take(each.key(), each.value())
    return (place := index.find(sensor)) and place.page >= 0


def test_it_is_rebuilt_with_what_the_sensor_knows_and_its_repeat_alerts(make_rig):
    rig = make_rig(partitions=1, look_back_messages=300)
    values = noisy(OLD + 600)
    values[[OLD + 250, OLD + 500]] = 56
    values += 15 * np.sin(2 * np.pi * np.arange(len(values)) / 288)
    rig.delete_topics(rig.topics.history)
    scorer = rig.start("scorer")
    rig.send_series("old", values[:OLD])
    drain(rig)
    scorer.stop()

    rig.run("init")
    scorer, _ = rig.start("scorer"), rig.start("evolver")
    rig.send_series("old", values[OLD : OLD + 300], OLD)
    drain(rig)
    wait_for(lambda: is_listed_with_a_page(rig, "old"))
    assert not [each for each in rig.alerts() if each.ts >= time_of(OLD)]
    rig.fleet.answer(Feedback(sensor="old", ts=time_of(OLD + 250), label="anomaly"))
    [label] = wait_for(lambda: rig.fleet.ledger().label).values()
    assert label.subject.features["age"] > np.log(OLD / 2)

    rig.model_in_use(label.subject.neighbourhood, scorer, anomalies=1)
    rig.send_series("old", values[OLD + 300 :], OLD + 300)
    drain(rig)
    assert time_of(OLD + 500) in [each.ts for each in rig.alerts(status="firing")]
