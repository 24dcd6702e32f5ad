"""The account of a period, and the time in which a machine was not judged."""

import numpy as np
import pytest

from sapwood import LoggedEvent, backtest
from sapwood.baselines import lapses
from sapwood.evaluation.faults import faults_of, tally_of
from sapwood.evaluation.spans import Directory, Span
from tests.support.fleets import failed, member
from tests.support.plants import at, group_of


def new(number, rows):
    return member(0, 100 + number, rows)[0]


@pytest.fixture(scope="module")
def result():
    dipping, gappy, sudden = new(1, 120), new(2, 200), new(3, 100)
    dipping["flow"][60:66] -= 20
    for name, values in gappy.items():
        values[30:60] = np.nan
        values[100:136] = values[100:136] if name in ("speed", "flow") else np.nan
    columns = {"worn": new(0, None), "dipping": dipping, "gappy": gappy, "sudden": sudden}
    sources = [group_of(own, name) for name, own in columns.items()]
    events = [LoggedEvent("failure", it.name, int(it.times[-1])) for it in sources[::3]]
    return backtest(sources, baselines=[failed(0)[1]], events=events)


def rows_of(result, *period):
    return {
        each["group"]: each for each in result.account_frame(*period, backend="polars").to_dicts()
    }


def test_each_machine_has_its_faults_false_alarms_and_hours_not_watched(result):
    rows = rows_of(result)
    assert (rows["worn"]["caught"], rows["worn"]["missed"]) == (1, 0) and rows["worn"][
        "hours_early"
    ] > 5
    assert (rows["sudden"]["caught"], rows["sudden"]["missed"]) == (0, 1)
    assert (rows["dipping"]["incidents"], rows["dipping"]["false_alarms"]) == (1, 1)
    assert rows["gappy"]["hours_old"] == pytest.approx(5, abs=0.6)
    assert rows["gappy"]["hours_silent"] == pytest.approx(6, abs=0.4)
    assert rows["dipping"]["hours_old"] == rows["gappy"]["false_alarms"] == 0


def test_a_period_has_only_its_own_and_a_failed_machine_needs_no_watching(result):
    rows = rows_of(result, at(118), at(210))
    assert rows["dipping"]["incidents"] == rows["worn"]["caught"] == rows["sudden"]["missed"] == 0
    assert rows["gappy"]["hours_silent"] == pytest.approx(3, abs=0.2)
    assert rows["dipping"]["hours_old"] == pytest.approx(15, abs=0.6)
    assert rows["sudden"]["hours_old"] == 0
    assert rows_of(result, at(-12))["worn"]["hours_waiting"] == 2


def test_a_warning_that_grew_worse_is_no_false_alarm_and_says_how_early_it_was():
    columns = new(0, 150)
    columns["bearing"][60:] += np.where(np.arange(90) < 50, 2.5, 15)
    source = group_of(columns, "worse")
    event = LoggedEvent("failure", "worse", int(at(149)))
    found = backtest([source], baselines=[failed(0)[1]], events=[event])
    first = found.anomalies[0]
    assert [it.ending for it in found.alerts if it.id == first.id] == ["", "superseded"]
    row = rows_of(found)["worse"]
    assert (row["false_alarms"], row["unsettled"]) == (0, 0)
    assert row["hours_early"] == pytest.approx((event.ts - first.opened) / 3600e6)


def test_a_failure_that_is_logged_after_the_last_row_is_missed():
    source = group_of(new(3, 100), "sudden")
    spans = [Span("sudden", int(at(row)), int(at(row)), event="failure") for row in (110, 1000)]
    faults = faults_of(spans, [source], [], Directory.of([source]))
    assert tally_of(faults) == "Known faults: 0 found, 1 missed, 1 without readings."


def test_lapses_stay_bounded_and_lose_no_time():
    kept, rng = lapses.NONE, np.random.default_rng(0)
    for start in range(0, 100_000, 100):
        cause = rng.choice([1, 2, lapses.OLD])
        kept = lapses.joined(kept, np.array([(start, start + 30, 30, cause)], lapses.LAPSE))
    assert (len(kept), kept["time"].sum()) == (lapses.MOST_LAPSES, 30_000)
    assert lapses.time_between(kept, 0, 50_000).sum() == pytest.approx(15_000, rel=0.02)
