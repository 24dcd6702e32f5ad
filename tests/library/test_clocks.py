"""A gross fault in a reading that arrives is reported, and reported once, whatever its stamp."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sapwood import Config, Reading, Recording, backtest, parse_rules
from sapwood.decision.model_cache import ModelCache
from sapwood.engine import Engine
from sapwood.incidents.journal import Entry
from sapwood.messages.reading import Batch
from sapwood.sensors.arrivals import Arrival
from tests.support.rig import time_of
from tests.support.series import noisy, row_of

SECOND = 10**6
WRONG_CLOCKS = {
    "reset to 1970": lambda times, at: times[at:] - times[at],
    "a day back": lambda times, at: times[at:] - 86_400 * SECOND,
    "frozen": lambda times, at: times[at - 1],
}


def run(times, values, **options):
    return backtest([Recording.single("s", times, values)], **options)


def firing(result, type, cause=""):
    found = (each for each in result.alerts if each.status == "firing")
    return [each for each in found if (each.type, each.cause) == (type, cause)]


@pytest.mark.parametrize("clock", WRONG_CLOCKS)
def test_a_wrong_clock_is_said_once_and_its_readings_are_judged(clock):
    times, values = time_of(np.arange(2400)), noisy(2400, at_1020=40, at_2000=450)
    times[1000:] = WRONG_CLOCKS[clock](times, 1000)
    result = run(times, values)
    assert [each.value for each in firing(result, "anomaly")] == [values[1020], values[2000]]
    assert len(firing(result, "silence", "clock")) == 1
    ruled = run(times, values, rules=parse_rules("alert sensor s 400.."))
    assert [each.value for each in firing(ruled, "rule")] == [values[2000]]


def test_a_clock_that_is_set_right_again_ends_its_incident():
    times = time_of(np.arange(1500))
    times[1000:1200] -= times[1000]
    assert [(each.cause, each.status) for each in run(times, noisy(1500)).alerts] == [
        ("clock", "firing"),
        ("clock", "resolved"),
    ]


@pytest.mark.parametrize("order", ["oldest first", "newest first", "shuffled", "beside live ones"])
def test_a_backlog_is_judged_and_its_outage_is_one_silence(order):
    values, backlog = noisy(1600), np.arange(1000, 1180)
    values[1015:1020] += 30
    rows = {
        "oldest first": [range(1180, 1300), backlog, range(1300, 1600)],
        "newest first": [[1180], backlog[::-1], range(1181, 1600)],
        "shuffled": [[1180], np.random.default_rng(0).permutation(backlog), range(1181, 1600)],
        "beside live ones": [np.column_stack([backlog + 180, backlog]).ravel(), range(1360, 1600)],
    }[order]
    rows = np.concatenate([range(1000), *rows])
    result = run(time_of(rows), values[rows])
    [fault], [_] = firing(result, "anomaly"), firing(result, "silence", "stopped")
    assert 1015 <= row_of(fault) < 1020 and not firing(result, "silence", "clock")


def test_readings_that_share_a_stamp_are_no_repeats():
    values = noisy(3000, at_2503=25)
    result = run(time_of(0) + np.arange(3000) // 10 * SECOND, values)
    assert [each.value for each in result.anomalies] == [values[2503]]
    assert result.counts["accepted"] == 3000


def test_untidy_readings_are_counted_and_teach_nothing():
    times, values = time_of(np.arange(600)), noisy(600)
    more = {100: times[99], 200: times[150] + 1, 300: times[299] + SECOND, 400: 4 * 10**15}
    untidy = np.insert(times, list(more), list(more.values()))
    result = run(untidy, np.insert(values, list(more), [values[99], 51, 51, 51]))
    assert result.alerts == []
    assert +result.counts - Counter(versions=99) == Counter(
        accepted=600, repeated=1, late=1, too_close=1, leap=1
    )


def test_a_rule_sees_a_reading_that_comes_just_after_the_last():
    times = np.insert(time_of(12 * np.arange(100)), 51, time_of(600) + 20 * SECOND)
    result = run(times, np.insert(np.zeros(100), 51, 1), rules=parse_rules("alert sensor s 1.."))
    assert [each.ts for each in firing(result, "rule")] == [times[51]]


def test_a_file_with_two_long_gaps_counts_once_when_it_is_replayed():
    rows = np.concatenate([np.arange(500), [3000], np.arange(6000, 7000)])
    values = noisy(len(rows), at_1200=30)
    once, twice = run(time_of(rows), values), run(np.tile(time_of(rows), 2), np.tile(values, 2))
    assert twice.counts["accepted"] == once.counts["accepted"] == len(rows)
    assert [each.id for each in twice.alerts] == [each.id for each in once.alerts]


def test_two_outages_do_not_stretch_the_wait_for_silence():
    minutes = np.concatenate([np.arange(start, start + 2000) for start in (0, 3440, 6880, 8940)])
    silences = firing(run(time_of(0) + minutes * 60 * SECOND, noisy(8000)), "silence", "stopped")
    assert len(silences) == 3 and silences[2].ts - silences[2].context[-1][0] < 3600 * SECOND


def test_readings_with_useless_times_do_not_postpone_the_alert():
    engine = Engine(Config(), ModelCache("multiscale", 1))
    for at in range(26):
        reading = Reading("s", time_of(min(at, 19)), 1.0)
        engine.process(Batch.of([reading]), Arrival(time_of(at), time_of(at), at))
    assert [each.cause for each in engine.silences.sweep(time_of(25) + 1, 0)] == ["clock"]


@st.composite
def arrivals(draw):
    """The stamps and values of a sensor as they arrive, and the values of its three faults."""
    times, values = time_of(np.arange(2600)), noisy(2600, draw(st.integers(0, 99)))
    faults = [draw(st.integers(start, start + 300)) for start in (600, 1300, 2000)]
    values[faults] += [40, 400, 4000]
    rows, at = np.arange(2600), draw(st.integers(400, 2200))
    trouble = draw(st.sampled_from([*WRONG_CLOCKS, "backlog", "none"]))
    if trouble in WRONG_CLOCKS:
        times[at:] = WRONG_CLOCKS[trouble](times, at)
    elif trouble == "backlog":
        length, delay = draw(st.integers(20, 200)), draw(st.integers(1, 150))
        held = rows[at : at + length][:: draw(st.sampled_from([1, -1]))]
        rows = np.insert(np.delete(rows, held), at + delay, held)
    for _ in range(draw(st.integers(0, 2)) if trouble != "frozen" else 0):
        end, length = draw(st.integers(350, len(rows))), draw(st.integers(1, 300))
        rows = np.insert(rows, end, rows[end - length : end])
    return Recording.single("s", times[rows], values[rows]), values[faults].tolist()


def through_restores(recording, restores):
    """The alerts of an engine that is replaced, from what it stored, before each of these rows."""
    engine, journal, alerts = Engine(Config(), ModelCache("multiscale", 1)), {}, []
    for start, end in zip([0, *restores], [*restores, len(recording)], strict=True):
        alerts += engine.process(recording.batch(start, end), Arrival(1, 0, end)).alerts
        journal |= engine.journal.take()
        page, engine = engine.pack_page(0), Engine(Config(), ModelCache("multiscale", 1))
        engine.load_page(page)
        engine.table.registry.reindex()
        engine.journal.load(Entry.from_bytes(each) for each in journal.values() if each)
    return alerts


@settings(max_examples=250)
@given(arrivals(), st.sets(st.integers(1, 2599), max_size=3))
def test_each_gross_fault_is_reported_once(arrived, restores):
    recording, faults = arrived
    alerts = through_restores(recording, sorted(restores))
    opened = [each for each in alerts if (each.type, each.status) == ("anomaly", "firing")]
    assert sorted(each.value for each in opened if each.value in faults) == faults
    assert max(Counter((each.id, each.status) for each in alerts).values()) == 1
    assert alerts == through_restores(recording, [])
