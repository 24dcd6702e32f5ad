"""A machine is healthy, unhealthy or not judged, and says why."""

import numpy as np
import pytest

from sapwood import Baseline, Config, InputError
from sapwood.baselines.standing import SPREAD, sentence, standing
from sapwood.evaluation import declaring
from sapwood.evaluation.backtest import run
from sapwood.evaluation.unjudged import unjudged
from sapwood.messages.times import format_time
from sapwood.spec.next_reading import NextReading
from tests.support.plants import DAY, HEALTHY_ROWS, INPUTS, at, group_of, pump, weather

HEALTHY, LAST = [(at(0), at(HEALTHY_ROWS - 1))], 40 * DAY - 1
LATER = HEALTHY_ROWS + 4 * DAY


def ran(source):
    baseline = Baseline.fit(source, HEALTHY, INPUTS)
    result, [engine] = run([source], Config(), baselines=[baseline])
    return baseline, result, engine


def test_a_machine_is_healthy_only_while_its_last_row_is_recent():
    baseline, _, engine = ran(group_of(pump(0)))
    state = engine.machines.table.state(0)
    assert standing(state, baseline, at(LAST + 2))[:3] == ("healthy", "", None)
    old = standing(state, baseline, at(LAST + 12))
    assert old[:4] == ("not_judged", "old", at(LAST), None)
    assert standing(None, baseline, at(LAST))[:2] == ("not_judged", "waiting")
    assert "key them by group" in sentence(standing(state, baseline, at(LAST), SPREAD), baseline)


def test_an_input_out_of_range_is_named_with_its_reading_and_range():
    _, outdoor = weather(0)
    outdoor += np.interp(np.arange(LAST + 1), [HEALTHY_ROWS, LAST], [0, 400])
    _, result, _ = ran(source := group_of(pump(0, outdoor=outdoor)))
    found, (times, healths) = result.standings["plant"], result.health["plant"]
    assert found.cause == "uncovered" and found.state != "healthy"
    assert found.cause_since == times[np.flatnonzero(~np.isnan(healths))[-1] + 1]
    [(sensor, *amounts)], healthy = found.out_of_range, outdoor[:HEALTHY_ROWS]
    assert sensor == "plant/outdoor"
    assert amounts == pytest.approx([outdoor[-1], healthy.min(), healthy.max()], abs=0.01)
    [(_, share, longest)] = unjudged(result.machines["plant"], [source])
    assert longest.cause == "uncovered"
    assert share == pytest.approx(np.isnan(healths[HEALTHY_ROWS:]).mean(), abs=0.01)


def test_a_backtest_counts_silent_sensors_and_a_gap_apart():
    columns = pump(0)
    for name, values in columns.items():
        values[LATER : LATER + 3 * DAY] = np.nan
        if name not in (*INPUTS, "flow"):
            values[LATER + 4 * DAY : LATER + 6 * DAY] = np.nan
    baseline, result, _ = ran(source := group_of(columns))
    _, gap, silence, end = declaring.outcome(baseline, [source], result)
    assert "for 3 days" in gap and f"{format_time(int(at(LATER - 1)))}: its last row is old" in gap
    assert "(16.7% of" in silence and "silent: bearing, current, pressure and 2 more" in silence
    assert "plant is healthy at the end" in end


@pytest.mark.parametrize(
    ("retired", "after"), [(["bearing"], ("healthy", "")), (pump(0), ("not_judged", "retired"))]
)
def test_retired_sensors_keep_no_machine_unhealthy(retired, after):
    columns = pump(0)
    columns["bearing"][LATER:] += 8
    _, result, engine = ran(group_of(columns))
    assert result.standings["plant"].out == ["plant/bearing"]
    slots = engine.table.find([f"plant/{name}" for name in retired])
    engine.machines.retire(np.isin(np.arange(engine.table.registry.slots), slots))
    assert engine.known_machines(at(LAST))[0].standing[:2] == after


def test_a_stopped_machine_says_so():
    speed, _ = weather(0)
    speed[LATER:] = 0
    baseline, result, _ = ran(group_of(pump(0, speed=speed)))
    found = result.standings["plant"]
    assert (found.state, found.mode_since) == ("unhealthy", at(LATER))
    assert "it has been stopped, or in a mode" in sentence(found, baseline)


def test_a_stretch_may_end_in_the_future_only_inside_a_file():
    source = group_of(pump(0))
    declaring.require_past([(at(0), at(LAST))], at(0), [source])
    for end, files in ((LAST + 1, [source]), (LAST, [])):
        with pytest.raises(InputError, match="ends in the future"):
            declaring.require_past([(0, int(at(end)))], int(at(0)), files)


@pytest.mark.parametrize("silent", ["", "vibration"])
def test_spec_gives_the_values_that_alert_under_a_baseline(silent):
    columns = {name: values[: LATER + 3].copy() for name, values in pump(0).items()}
    columns.get(silent, np.zeros(0))[HEALTHY_ROWS:] = np.nan
    source = group_of({name: values[:LATER] for name, values in columns.items()})
    baseline, _, engine = ran(source)
    probe = NextReading(engine, "plant/flow")
    (_, below), (above, _) = ranges = probe.ranges()
    [alone] = run([source], Config())[1]
    edges = np.ravel(NextReading(alone, "plant/flow").ranges())
    after = edges.searchsorted(probe.last_value)
    assert after % 2 == 0 and above - below < edges[after] - edges[after - 1]
    assert ranges == NextReading(engine, "plant/flow").ranges()

    usual, step = probe.last_value, (above - below) / 50

    def alerts(*flows):
        for name, values in columns.items():
            values[LATER:] = (
                [*flows, usual] if name == "flow" else values[LATER - 1] + [1e-3, 2e-3, 3e-3]
            )
        found = run([group_of(columns)], Config(), baselines=[baseline])[0].anomalies
        return [each.ts for each in found if each.ts >= at(LATER)]

    for inside, outside in ((below + step, below - step), (above - step, above + step)):
        assert at(LATER) in alerts(outside, usual) and at(LATER) not in alerts(inside, usual)
    low, high = probe.limits
    assert below < low < usual < high < above
    assert alerts(high + 2 * step, high + 3 * step) and not alerts(high - 2 * step, usual)
