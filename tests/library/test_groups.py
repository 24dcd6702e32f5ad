"""Sensors that are judged beside their group, and alerts that belong together."""

import dataclasses
import re

import numpy as np
import pytest

from sapwood import Config, Recording, backtest
from sapwood.decision.model_cache import ModelCache
from sapwood.engine import Engine
from sapwood.evaluation.backtest import run
from sapwood.incidents.events import Events, fold
from sapwood.incidents.silences import MOST_AT_ONCE
from sapwood.learning.breeder import Recipe
from sapwood.messages.brief import Brief, Peers
from sapwood.relations.table import BLOCKS
from sapwood.sensors.arrivals import Arrival
from sapwood.simulation.district import APART, District
from tests.support.alerts import alert_at
from tests.support.rig import time_of
from tests.support.seeds import SEEDS, on_seeds
from tests.support.series import noisy, related, row_of, together


def new_engine():
    return Engine(Config(), ModelCache("multiscale", 1))


def drifting(seed, sensors=3):
    columns = related(3000, seed, sensors)
    columns[1][2400:2448] += 3 * np.minimum(
        np.minimum(np.arange(1, 49), np.arange(48, 0, -1)) / 8, 1
    )
    return columns


def without_relations(recording):
    return run([recording], Config(), recipe=Recipe(relations=False))[0].anomalies


def late_anomalies(source):
    return [each for each in backtest([source]).anomalies if row_of(each) > 2000]


@on_seeds(0.7)
def test_a_drift_inside_its_own_range_is_blamed_on_the_sensor_that_left(seed):
    columns = drifting(seed)
    found = late_anomalies(together(*columns))
    assert [each.sensor for each in found] == ["pin/b"] and 2400 <= row_of(found[0]) < 2448
    said = re.fullmatch(r"Read (.*); with [ac] at .*, about (.*) is usual", found[0].reason)
    assert said and float(said[1]) == pytest.approx(found[0].value, abs=0.06)
    assert float(said[2]) == pytest.approx(related(3000, seed)[1][row_of(found[0])], abs=1)
    assert [each for each in without_relations(together(*columns)) if row_of(each) > 2000] == []


@pytest.mark.parametrize(("size", "length"), [(5, 48), (8, 3)])
@on_seeds(0.8)
def test_a_fault_in_a_partner_does_not_alert_on_those_that_it_predicts(seed, size, length):
    columns = related(3000, seed)
    columns[1][2400 : 2400 + length] += size
    assert {each.sensor for each in late_anomalies(together(*columns))} == {"pin/b"}


@on_seeds(0.45)
def test_partners_are_found_among_switches_constants_and_strangers(seed):
    rng = np.random.default_rng([seed, 1])
    others = [np.full(3000, 7.0), *(rng.integers(2, size=100).repeat(30) for _ in range(3))]
    others += [noisy(3000, rng) for _ in range(6)]
    found = backtest([together(*drifting(seed), *others)]).anomalies
    assert [each.sensor for each in found if 2400 <= row_of(each) < 2448] == ["pin/b"]


@on_seeds(0.45)
def test_partners_may_have_other_periods_and_miss_readings(seed):
    whole = together(*drifting(seed))
    rows = np.arange(len(whole)) // 3
    kept = (whole.which != 0) | (rows % 2 == 0)
    kept &= np.random.default_rng([seed, 1]).random(len(whole)) > 0.03
    sparse = Recording(
        "pin", whole.sensors, whole.which[kept], whole.times[kept], whole.values[kept]
    )
    found = late_anomalies(sparse)
    assert found and found[0].sensor == "pin/b" and 2400 <= row_of(found[0]) < 2448


@on_seeds(0.65)
def test_a_move_that_its_group_explains_scores_lower(seed):
    def score(movers):
        columns, engine = related(3000, seed), new_engine()
        for at in movers:
            columns[at][2500:2503] += (at + 2) * 0.9
        engine.is_traced = True
        decided = engine.process(together(*columns).batch(0, 9000), Arrival()).decisions.rows
        return decided["detector"][7502:7511:3].max()

    assert score([0, 1, 2]) < score([2])


def test_the_districts_faults_between_sensors_need_relations():
    kinds, planted, found, found_alone = set(), 0, 0, 0
    for seed in SEEDS[:5]:
        district = District(sites=12, fault_rate=0, maintenance_rate=0, apart_rate=0.08, seed=seed)
        recording, events = district.days(10)
        related, alone = backtest([recording]).anomalies, without_relations(recording)
        kinds, planted = kinds | {each.what for each in events}, planted + len(events)
        found += sum(any(map(each.explains, related)) for each in events)
        found_alone += sum(any(map(each.explains, alone)) for each in events)
    assert kinds == {name for name, _ in APART.values()}
    assert found > max(planted / 3, found_alone)


def test_a_takeover_is_exact_also_for_a_sensor_that_changes_its_group():
    source = together(*related(900, sensors=4))
    moved = [*source.sensors, ("pin/d", "", "other")]
    which = np.where((source.which == 3) & (source.times > time_of(600)), 4, source.which)
    source, first, second = (
        Recording("pin", moved, which, source.times, source.values),
        new_engine(),
        new_engine(),
    )
    first.process(source.batch(0, 1000), Arrival(1, 0, 999))
    for block in range(BLOCKS):
        second.relations.load(first.relations.pack(block, 999))
    first.process(source.batch(1000, 2000), Arrival(1, 0, 1999))
    second.load_page(first.pack_page(0))
    second.table.registry.reindex()
    first.process(source.batch(2000, 3600), Arrival(1, 0, 3599))
    second.replay(source.batch(500, 3600), np.arange(500, 3600), Arrival(1, 0, 3599), 10)
    assert second.pack_page(0) == first.pack_page(0)
    assert all(
        second.relations.pack(each, 0) == first.relations.pack(each, 0) for each in range(BLOCKS)
    )


def test_faults_close_together_are_one_episode_and_a_later_one_is_new():
    source = together(
        noisy(1500, 1, at_1001=30), noisy(1500, 2, at_1000=30), noisy(1500, 3, at_1040=30)
    )
    alerts = backtest([source]).alerts
    first, second, later = (each for each in alerts if each.status == "firing")
    assert (first.episode, second.episode, later.episode) == (first.id, first.id, later.id)
    assert {(each.id, each.episode) for each in alerts} == {
        (each.id, each.episode) for each in (first, second, later)
    }
    event = fold(alerts, source.sensors).of[second.id]
    assert event.sentence() == "2 sensors of pin moved together; pin/b was first"


def test_of_two_that_moved_at_once_neither_was_first():
    source = together(*(noisy(1500, at, **{f"at_{1000 + at // 2}": 30}) for at in range(3)))
    alerts = backtest([source]).alerts
    sentence = fold(alerts, source.sensors).of[alerts[0].id].sentence()
    assert sentence == "All 3 sensors of pin moved together"


def test_faults_a_day_apart_are_never_one_episode():
    columns = [noisy(1500, at, **{f"at_{1000 + 6 * at}": 30}) for at in range(5)]
    hourly = together(*columns)
    hourly = dataclasses.replace(hourly, times=time_of(12 * np.arange(1500)).repeat(5))
    found = backtest([hourly]).anomalies
    assert len(found) == 5 and found[0].episode == found[1].episode != found[4].episode


def test_a_gateways_outage_is_one_episode():
    whole = together(*(noisy(300, seed) for seed in range(26)), group="gw1")
    kept = (whole.times < time_of(200)) | (whole.times > time_of(240))
    source = Recording(
        "gw1", whole.sensors, whole.which[kept], whole.times[kept], whole.values[kept]
    )
    alerts = backtest([source]).alerts
    [event] = set(fold(alerts, source.sensors).of.values())
    assert len(alerts) == 52 and len({each.episode for each in alerts}) == 1
    assert event.sentence() == "All 26 sensors of gw1 stopped"


def openings(groups):
    sources = [together(noisy(700, at, at_600=30), group=f"g{at}") for at in range(groups)]
    return [dataclasses.replace(each, kind="heat") for each in backtest(sources).anomalies]


def test_a_groups_episodes_are_joined_across_partitions():
    alerts = [dataclasses.replace(each, group="pin") for each in openings(2)]
    events = Events(Brief.of(each, Peers(at, 1, 500, 500, 2, 2)) for at, each in enumerate(alerts))
    assert len(set(events.of.values())) == 1


@pytest.mark.parametrize(("fleet", "count"), [(40, 1), (4000, 12)])
def test_a_large_share_of_a_kind_is_one_event(fleet, count):
    events = set(
        Events(Brief.of(each, Peers(0, 1, fleet, fleet)) for each in openings(12)).of.values()
    )
    assert len(events) == count
    assert count > 1 or events.pop().sentence() == "12 sensors of the kind heat moved together"


def test_an_outage_of_the_fleet_is_not_filed_under_an_earlier_one_of_a_gateway():
    def outage(groups, row):
        for group in groups:
            first = alert_at(f"{group}/0", row, type="silence", cause="stopped")
            for at in range(10):
                alert = dataclasses.replace(first, sensor=f"{group}/{at}", episode=first.id)
                yield Brief.of(alert, Peers(0, 10, 50, 50))

    earlier, later = list(outage("a", 0)), list(outage("abcde", 4))
    events = Events(earlier + later)
    assert {events.of[each.id].sentence() for each in earlier} == {"All 10 sensors of a stopped"}
    assert {events.of[each.id].sentence() for each in later} == {
        "50 sensors of the kind heat stopped"
    }


def test_a_sweep_of_many_silences_is_bounded():
    engine, count = new_engine(), MOST_AT_ONCE + 10
    names = [(str(at), "", "") for at in range(count)]
    for at in range(6):
        round = Recording(
            "all", names, np.arange(count), np.full(count, time_of(at)), np.ones(count)
        )
        engine.process(round.batch(0, count), Arrival(time_of(at), time_of(at), at))
    sweeps = [
        (len(engine.silences.sweep(time_of(20), 0)), engine.silences.is_behind) for _ in range(2)
    ]
    assert sweeps == [(MOST_AT_ONCE, True), (10, False)]


@on_seeds(0.9)
def test_sensors_that_all_spike_at_once_do_not_hide_each_other(seed):
    source = together(*(noisy(700, [seed, at], at_600=30) for at in range(6)))
    assert [row_of(each) for each in backtest([source]).anomalies if row_of(each) > 500] == [
        600
    ] * 6
