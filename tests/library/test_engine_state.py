"""Snapshots, limits, forgetting, and silence by the wall clock."""

import numpy as np
import pytest

from sapwood import Config, Reading
from sapwood.decision.model_cache import ModelCache
from sapwood.engine import Engine
from sapwood.evaluation.windows import tally_rows
from sapwood.messages.reading import Batch
from sapwood.sensors.arrivals import Arrival
from tests.support.rig import time_of
from tests.support.series import noisy, recording, row_of, together

SECOND = 10**6


def new_engine(**config):
    return Engine(Config(**config), ModelCache("multiscale", 1))


def live_engine(lateness=0):
    engine = new_engine()
    for at in range(20):
        now = time_of(at) + lateness
        engine.process(Batch.of([Reading("s", time_of(at), 1.0)]), Arrival(now, now, at))
    return engine


def test_a_snapshot_and_a_replay_rebuild_the_state_exactly():
    source, first, second = recording(noisy(900)), new_engine(), new_engine()
    first.process(source.batch(0, 500), Arrival(1, 0, 499))
    second.load_page(first.pack_page(0))
    second.table.registry.reindex()
    first.process(source.batch(500, 900), Arrival(1, 0, 899))
    second.replay(source.batch(300, 900), np.arange(300, 900), Arrival(1, 0, 899), 10)
    assert second.pack_page(0) == first.pack_page(0)


def test_a_live_sensor_falls_silent_once_and_returns():
    engine = live_engine()
    assert engine.silences.sweep(time_of(23) - 1, 0) == []
    [firing] = engine.silences.sweep(time_of(24), 0)
    assert row_of(firing) == 23 and engine.silences.sweep(time_of(25), 0) == []
    [resolved] = engine.process(
        Batch.of([Reading("s", time_of(30), 1.0)]), Arrival(time_of(30), 0, 20)
    ).alerts
    assert (resolved.id, resolved.status) == (firing.id, "resolved")


def test_old_readings_downtime_and_moved_keys_raise_no_silence():
    assert live_engine(lateness=86_400 * SECOND).silences.sweep(time_of(9999), 0) == []
    assert live_engine().silences.sweep(time_of(99), listening_since=time_of(98)) == []
    assert live_engine().silences.sweep(time_of(99), 0, trusted_from=time_of(20)) == []


def test_a_retired_sensor_is_forgotten_and_its_slot_used_again():
    engine, later = live_engine(), time_of(288 * 31)
    engine.silences.sweep(time_of(30), 0)
    assert not len(engine.silences.retired(time_of(288 * 29)))
    assert [
        each.status for each in engine.silences.forget(engine.silences.retired(later), later)
    ] == ["resolved"]
    assert engine.process(
        Batch.of([Reading("new", later, 5.0)]), Arrival()
    ).observed.readings.slots.tolist() == [0]
    assert (
        engine.table.find(["s", "new"]).tolist() == [-1, 0]
        and engine.table.sensors["readings"][0] == 1
    )


def test_limits_on_sensors_and_kinds_refuse_only_the_excess():
    result = new_engine().process(
        Batch.of([Reading(f"s{at % 5}", at, 1.0) for at in range(10)]), Arrival(), 4
    )
    assert [(row, error.cause) for row, error in result.refused] == [
        (4, "too_many_sensors"),
        (9, "too_many_sensors"),
    ]
    result = new_engine().process(
        Batch.of([Reading(f"s{at}", 0, 1.0, f"k{at}") for at in range(4097)]), Arrival()
    )
    assert [(row, error.cause) for row, error in result.refused] == [(4096, "too_many_kinds")]


def test_a_later_kind_replaces_the_first_and_an_omitted_one_does_not():
    engine = new_engine()
    engine.process(
        Batch.of(
            [Reading("s", 1, 1.0, "a", "g"), Reading("s", 2, 1.0, "bb"), Reading("s", 3, 1.0)]
        ),
        Arrival(),
    )
    assert engine.table.registry.names(0) == ("s", "bb", "g")


def test_nab_scoring_follows_the_standard_profile():
    assert tally_rows([500, 510], [(500, 599)], 1000).score == 100
    assert tally_rows([10], [(500, 599)], 1000).score == 0
    assert tally_rows([300, 500, 999], [(500, 599)], 1000).score == 100 * (1 + 1 - 0.22) / 2


def test_faults_in_one_broker_millisecond_get_their_own_ids():
    values = noisy(400, at_100=40, at_300=-40).tolist()
    batch = Batch.of([Reading("s", None, value) for value in values])
    batch.times[:] = time_of(0)
    assert len({each.id for each in new_engine().process(batch, Arrival()).alerts}) == 2


def test_alerts_that_are_rendered_in_a_batch_are_the_same_bytes():
    fleet = together(*(noisy(700, seed, at_600=30) for seed in range(24)))

    def sent(is_for_sending):
        engine = new_engine()
        engine.tracker.is_for_sending = is_for_sending
        alerts = engine.process(fleet.batch(0, len(fleet)), Arrival()).alerts
        assert len(alerts) > 40 and bool(alerts[0].features) != is_for_sending
        return [each.to_json() for each in alerts]

    assert sent(True) == sent(False)


def test_an_open_incident_spares_the_forest_until_a_new_fault_may_have_begun():
    values = noisy(900)
    values[700:] += 40
    values[760:] += 150
    source = recording(values)

    def run(size):
        engine = new_engine()
        starts = range(0, len(source), size)
        results = [engine.process(source.batch(at, at + size), Arrival()) for at in starts]
        decided = np.concatenate([each.decisions.rows for each in results])
        return [alert for each in results for alert in each.alerts], decided

    (alerts, decided), (at_once, all_scored) = run(1), run(900)
    assert alerts == at_once and (decided["score"] == all_scored["score"]).all()
    assert [(row_of(each), each.ending) for each in alerts] == [
        (700, ""), (760, "superseded"), (760, ""),
    ]  # fmt: skip
    assert not decided["detector"][703:715].any() and all_scored["detector"][703:715].all()
    assert decided["detector"][[700, 760]].all() and (decided["score"][703:715] > 1).all()


def test_the_forest_is_spared_only_readings_that_are_taken_to_show_the_fault():
    values = noisy(1500)
    values[700:] += 12 + np.clip(np.arange(-200, 600) * 0.1, 0, 48)
    decided = new_engine().process(recording(values).batch(0, 1500), Arrival()).decisions.rows
    scores = decided["score"][decided["ongoing"] > 0]
    assert len(scores) > 20 and (scores > 1).all()


def silences(readings, size):
    engine = Engine(Config(), ModelCache("multiscale", 1), gaps_are_silence=True)
    engine.tracker.checks_outages, alerts = True, []
    for at in range(0, len(readings), size):
        batch = Batch.of(readings[at : at + size])
        alerts += engine.process(batch, Arrival(time_of(10**6))).alerts
    return [(each.sensor, row_of(each)) for each in alerts if each.type == "silence"]


@pytest.mark.parametrize("length", [5, 8, 12, 100])
def test_a_gap_that_all_sensors_share_is_none_of_theirs(length):
    rows = (at for at in range(500) if not 200 <= at < 200 + length)
    assert not silences([Reading(name, time_of(at), 1.0) for at in rows for name in "abc"], 1000)


def test_whether_a_gap_had_witnesses_does_not_depend_on_the_batches():
    random, found = np.random.default_rng(0), set()
    for _ in range(10):
        lags, gaps = random.integers(0, 150, 5), random.integers(100, 200, 5)
        rows = sorted(
            (at + lags[number], number, at)
            for number in range(5)
            for at in range(500)
            if not gaps[number] <= at < gaps[number] + 150
        )
        readings = [Reading(f"s{number}", time_of(at), 1.0) for _, number, at in rows]
        whole = silences(readings, len(readings))
        assert whole == silences(readings, 7) == silences(readings, 333)
        found.add(len(whole))
    assert len(found) > 1
