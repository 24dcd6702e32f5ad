"""Nothing strong goes quiet unless a person or a rule says so."""

import dataclasses

import numpy as np
import pytest

from sapwood import Config, Recording, backtest, parse_rules
from sapwood.decision.answers import Answers
from sapwood.incidents.journal import Entry
from sapwood.learning.labels import Label, LabelStore, Subject
from sapwood.learning.precedents import AnsweredPrecedents
from sapwood.sensors.arrivals import Arrival
from tests.support import plants
from tests.support.plants import covering, group_of, incidents
from tests.support.rig import time_of
from tests.support.seeds import on_seeds
from tests.support.series import alert_rows, noisy, recording, row_of
from tests.support.stored import new_engine


def with_spikes(seed, sizes, count=None, every=400, length=1):
    """White noise, with a spike of each size from row 1,000 on."""
    values = noisy(count or 1000 + every * len(sizes), seed)
    for number, size in enumerate(sizes):
        values[1000 + every * number :][:length] += size
    return values


def story(values, since=1000, **options):
    alerts = backtest([recording(values)], **options).alerts
    return [
        (row_of(each), each.basis, each.ending) for each in alerts if each.opened >= time_of(since)
    ]


def openings(values, **options):
    return [(row, basis) for row, basis, ending in story(values, **options) if not ending]


def answering(answer, *rows):
    return lambda alert: answer if row_of(alert) in rows else None


@on_seeds(0.9)
def test_each_spike_of_a_transformers_oil_lies_in_a_critical_incident(seed):
    columns, rows = plants.oil(seed)
    result = backtest([group_of(columns)])
    assert all(
        "critical" in [each.severity for each in covering(result, "oil", row)] for row in rows
    )
    found = incidents(result, rows[0])
    assert [each[3].basis for each in found] == ["change", "change", "recurring"]


@on_seeds(0.9)
def test_each_trip_of_an_inverter_lies_in_an_incident_and_the_sun_is_not_blamed(seed):
    columns, rows = plants.solar(seed)
    result = backtest([group_of(columns)])
    assert all(covering(result, "power", row, slack=1) for row in rows)
    assert {each[0] for each in incidents(result, rows[0])} == {"power"}


@on_seeds(0.9)
def test_the_third_time_opens_one_incident_that_counts_the_repeats_until_they_stop(seed):
    alerts = backtest([recording(with_spikes(seed, [60] * 6, 5000))]).alerts
    opening, closing = (each for each in alerts if each.basis == "recurring")
    assert [row_of(each) for each in alerts if each.status == "firing"][-3:] == [1000, 1400, 1800]
    assert (row_of(opening), opening.repeats, closing.repeats) == (1800, 3, 6)
    assert (row_of(closing), closing.ending) == (3000 + 3 * 400 + 1, "recovered")


@pytest.mark.parametrize(("size", "length"), [(130, 1), (-60, 1), (60, 40)])
@on_seeds(0.9)
def test_a_larger_longer_or_other_event_opens_beside_a_recurring_one(size, length, seed):
    values = with_spikes(seed, [60] * 4, 3000)
    values[2600 : 2600 + length] += size
    *_, recurring, (row, basis) = openings(values)
    assert recurring == (1800, "recurring") and basis == "change" and 2600 <= row < 2606


@on_seeds(0.9)
def test_a_smaller_fault_is_not_hidden_by_the_limits_that_larger_ones_widened(seed):
    found = backtest([recording(with_spikes(seed, [190, 190, 60]))]).anomalies
    assert [(row_of(each), each.severity) for each in found[-1:]] == [(1800, "critical")]


@on_seeds(0.9)
def test_faults_in_maintenance_do_not_hide_their_like_after_it(seed):
    rules = parse_rules(f"maintenance sensor s until {time_of(1900)}")
    assert openings(with_spikes(seed, [60] * 4), rules=rules) == [(2200, "change")]


@pytest.mark.parametrize("age", [100, 300, 1000, 5000])
@pytest.mark.parametrize("depth", [10, 400])
@on_seeds(0.95)
def test_not_real_holds_on_its_own_repeat(depth, age, seed):
    values = np.random.default_rng(seed).normal(70, 0.4, age + 1500)
    for row in range(age, age + 1500, 300):
        values[row : row + 4] = values[row + 10 : row + 14] - depth
    found = alert_rows(values, operator=answering("normal", age))
    assert [row for row in found if row >= age and (row - age) % 300 < 20] == [age]


def answers_on(*verdicts):
    """Each is an opening, its end or None, and the answer."""
    labels = LabelStore((), 180)
    for given, (opening, closing, answer) in enumerate(verdicts):
        labels.put(
            Label(opening.id, "me", answer, 1.0, given, Subject.of_incident(opening, closing))
        )
    return AnsweredPrecedents(labels, Config()).after(list(labels.by_target))


def fed(engine, source, start, end):
    alerts = engine.process(source.batch(start, end), Arrival()).alerts
    return [each for each in alerts if each.opened >= time_of(1000)]


@on_seeds(0.9)
def test_an_answer_given_during_an_event_covers_no_repeat_that_lasts(seed):
    values = with_spikes(seed, [-25, -25], 2000, length=4)
    values[1800:] -= 25
    engine, source = new_engine(), recording(values)
    [opening] = fed(engine, source, 0, 1002)
    [closing] = engine.take_answers(answers_on((opening, None, "normal")))
    assert closing.ending == "accepted"
    engine.take_answers(answers_on((opening, closing, "normal")))
    [lasting] = fed(engine, source, 1002, 2000)
    assert 1800 < row_of(lasting) < 1815 and "longer" in lasting.reason


@on_seeds(0.9)
def test_a_fault_that_is_still_there_alerts_again_when_its_answer_is_taken_back(seed):
    engine, source = new_engine(), recording(with_spikes(seed, [30], 1200, length=200))
    [opening] = fed(engine, source, 0, 1020)
    engine.take_answers(answers_on((opening, None, "normal")))
    assert fed(engine, source, 1020, 1100) == []
    engine.take_answers(Answers(9))
    assert [(row_of(each), each.status) for each in fed(engine, source, 1100, 1200)] == [
        (1100, "firing")
    ]


@on_seeds(0.9)
def test_not_real_ends_a_recurring_incident_and_hides_nothing_larger(seed):
    values = with_spikes(seed, [60] * 5 + [130])
    later = story(values, since=1800, operator=answering("normal", 1800))
    assert [each[1:] for each in later[:2]] == [("recurring", ""), ("recurring", "accepted")]
    assert [row for row, _, ending in later[2:] if not ending] == [3000]


@on_seeds(0.9)
def test_real_on_a_recurring_incident_keeps_it_open_and_counting(seed):
    values = with_spikes(seed, [60] * 6)
    assert story(values, since=1800, operator=answering("anomaly", 1800)) == [
        (1800, "recurring", "")
    ]


@on_seeds(0.9)
def test_a_confirmed_fault_opens_an_incident_each_time(seed):
    found = openings(with_spikes(seed, [14] * 6), operator=answering("anomaly", 1000))
    assert found == [(row, "change") for row in range(1000, 3400, 400)]


@on_seeds(0.9)
def test_the_latest_answer_on_like_events_counts(seed):
    answers = {1000: "anomaly", 1400: "normal"}
    found = openings(with_spikes(seed, [40] * 5), operator=lambda it: answers.get(row_of(it)))
    assert [row for row, _ in found] == [1000, 1400]


@pytest.mark.parametrize("fault", ["after a glitch", "ramp", "frozen", "meter"])
@on_seeds(0.9)
def test_a_grave_fault_that_lasts_is_never_resolved(fault, seed):
    values, since = noisy(2500, seed), np.arange(2500) - 1500
    if fault == "after a glitch":
        values[1100], values[1500:] = -300, values[1500:] + 190
    elif fault == "ramp":
        values += np.clip(since, 0, 190)
    elif fault == "frozen":
        values[1500:], values[1900] = 50, 50.01
    else:
        values = np.where(since < 0, values.cumsum(), values)
    endings = [ending for _, _, ending in story(values, since=1500)]
    assert endings[-1:] == [""] and set(endings) <= {"", "superseded"}


@on_seeds(0.9)
def test_a_short_freeze_hides_no_lasting_one_whether_answered_or_not(seed):
    values = noisy(3000, seed)
    values[1000:1100] = values[2000:] = 50
    short_only = lambda it: "normal" if row_of(it) < 1500 else None  # noqa: E731
    for operator in (None, short_only):
        assert [each[2] for each in story(values, since=2000, operator=operator)][-1:] == [""]


@pytest.mark.parametrize("noise", [0, 0.1])
def test_runs_from_a_sensors_youth_recur_and_a_stuck_one_stays_open(noise):
    rows = np.arange(5000)
    is_on = ((rows - 100) % 200 < 20) | (rows >= 3100)
    values = is_on * np.random.default_rng(0).normal(10, noise, len(rows))
    *_, (began, recurring), (row, basis) = openings(values[:3400], since=0)
    assert (recurring, basis) == ("recurring", "change") and began < 1000 and 3100 < row < 3160
    endings = {ending for _, basis, ending in story(values, since=3100) if basis == "change"}
    assert endings <= {"", "superseded"}


def pumps(count, rows=6000, kind="pump"):
    """Each runs for a few minutes every few hours."""
    rng, values = np.random.default_rng(0), np.zeros((rows, count))
    for number, watts in enumerate(rng.uniform(560, 680, count)):
        row = rng.integers(600, 1200)
        while row < rows:
            values[row : row + rng.integers(2, 5), number] = rng.normal(watts, 5)
            row += rng.integers(300, 700)
    return values.round(1), [(f"pump-{number}", kind, "") for number in range(count)]


def test_one_answer_serves_a_thousand_like_pumps_and_hides_no_stuck_one():
    values, sensors = pumps(1000)
    values[5000:5400, 7], values[5200:5203, 8] = 620, 1500
    rows, which = np.indices(values.shape).reshape(2, -1)
    source, engine = Recording("pumps", sensors, which, time_of(rows), values.ravel()), new_engine()
    before = engine.process(source.batch(0, 3000 * 1000), Arrival()).alerts
    recurring = [each for each in before if each.basis == "recurring"]
    assert len({each.sensor for each in recurring}) == len(recurring) == 1000
    ended = engine.take_answers(answers_on((recurring[0], None, "normal")))
    assert {each.id for each in ended} == {each.id for each in recurring}
    assert {each.ending for each in ended} == {"accepted"}
    after = engine.process(source.batch(3000 * 1000, len(source)), Arrival()).alerts
    assert [each.sensor for each in after if each.status == "firing"] == ["pump-7", "pump-8"]


@pytest.mark.parametrize("kinds", [("pump", "heater"), ("", "")])
def test_an_answer_serves_no_sensor_of_another_kind_or_of_none(kinds):
    values, _ = pumps(2)
    both = [recording(values[:, at], f"s{at}", kind) for at, kind in enumerate(kinds)]
    first_only = lambda it: "normal" if (it.sensor, it.basis) == ("s0", "recurring") else None  # noqa: E731
    alerts = backtest(both, operator=first_only).alerts
    assert [
        (each.sensor, each.ending) for each in alerts if each.basis == "recurring" and each.ending
    ] == [("s0", "accepted")]


@on_seeds(0.9)
def test_a_label_of_release_0_3_is_a_precedent(seed):
    values = with_spikes(seed, [-25] * 3, length=3)
    opening, closing = backtest([recording(values[:1100])]).alerts[-2:]
    subject = dataclasses.replace(Subject.of_incident(opening, closing), signature=None)
    assert openings(values, labels=[Label(opening.id, "me", "normal", 1.0, 0, subject)]) == []


@on_seeds(0.9)
def test_precedents_outlast_a_takeover(seed):
    source = recording(with_spikes(seed, [60] * 6, 5000))
    whole, first, second = new_engine(), new_engine(), new_engine()
    before = fed(first, source, 0, 2000)
    second.load_page(first.pack_page(0))
    second.table.registry.reindex()
    second.journal.load(map(Entry.from_bytes, first.journal.take().values()))
    assert before + fed(second, source, 2000, 5000) == fed(whole, source, 0, 5000)
