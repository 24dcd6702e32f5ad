"""New records and odd shapes, on simulated sensors."""

from dataclasses import replace

import numpy as np
import pytest

from sapwood import Baseline, Config, backtest
from sapwood.decision.model_cache import ModelCache
from sapwood.engine import Engine
from sapwood.evaluation.backtest import run
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.series import features_of
from sapwood.features.signal import DECLARED
from sapwood.history.evidence import evidence, view_of
from sapwood.history.series import Series
from sapwood.incidents import reasons
from sapwood.messages.alert import Alert
from sapwood.sensors.arrivals import Arrival
from sapwood.sensors.record import SENSOR
from tests.support.rig import time_of
from tests.support.seeds import on_seeds
from tests.support.series import alert_rows, label_on, noisy, recording, row_of, together

SETTLED = 5500


def weather(seed, count=SETTLED + 300):
    """A wide slow range, and small steps with a few large ones among them."""
    rng = np.random.default_rng(seed)
    slow = 15 * np.sin(np.arange(count) / 170) + 8 * np.sin(np.arange(count) / 47)
    gusts = np.convolve(rng.standard_t(3, count), 0.97 ** np.arange(150))[:count]
    return (40 + slow + 0.2 * gusts).round(2)


def stepped(values, at=SETTLED):
    """By twice its largest step, towards the middle of its range."""
    side = np.sign(values.mean() - values[at])
    values[at:] += side * 2 * (side * np.diff(values[:at])).max() - (values[at] - values[at - 1])
    return values


def beats(seed, count=4000, noise=0.2):
    """A cycle of 40 readings that rises slowly and falls quickly."""
    phases = np.arange(count) % 40
    return 50 + np.interp(phases, [0, 30, 40], [0, 10, 0]) + noise * noisy(count, seed, 0)


@on_seeds(0.95, 20)
def test_a_lasting_step_of_twice_the_largest_alerts(seed):
    assert any(SETTLED <= row <= SETTLED + 2 for row in alert_rows(stepped(weather(seed))))


@on_seeds(0.9, 10)
def test_it_alerts_under_a_baseline_too(seed):
    source = together(stepped(weather(seed)), weather(seed + 100), noisy(SETTLED + 300, seed))
    fitted = Baseline.fit(source, [(time_of(0), time_of(5000))])
    found = run([source], Config(), baselines=[fitted])[0].anomalies
    assert any(it.sensor == "pin/a" and 0 <= row_of(it) - SETTLED <= 2 for it in found)


@on_seeds(0.9, 10)
def test_it_alerts_under_a_baseline_too_loose_to_see_it(seed):
    values = stepped(weather(seed))
    source = together(values, values.mean() + weather(seed + 100) / 3)
    fitted = Baseline.fit(source, [(time_of(0), time_of(5000))])
    found = run([source], Config(), baselines=[fitted])[0].anomalies
    [alert] = (it for it in found if it.sensor == "pin/a" and 0 <= row_of(it) - SETTLED <= 2)
    assert alert.features["health"] < 1


@on_seeds(0.9, 10)
def test_a_leap_from_rest_alerts_under_a_baseline_whose_limits_are_vast(seed):
    values = 470 + noisy(SETTLED + 100, seed, 0)
    values[1000:1400] = 20
    values[SETTLED:] += 900
    source = together(values, weather(seed)[: len(values)])
    fitted = Baseline.fit(source, [(time_of(0), time_of(5000))])
    fitted.gauges["limits"] *= 1e4
    found = run([source], Config(), baselines=[fitted])[0].anomalies
    assert any(it.sensor == "pin/a" and 0 <= row_of(it) - SETTLED <= 2 for it in found)


@on_seeds(0.9, 10)
def test_the_repeats_of_a_record_step_are_never_learned(seed):
    values, starts = weather(seed, 8000), (SETTLED, 6200, 6900)
    size = 2 * np.diff(values[:SETTLED]).max()
    for at in starts:
        fading = np.interp(np.arange(150), [50, 149], [1, 0])
        values[at : at + 150] += (size - values[at] + values[at - 1]) * fading
    found = backtest([recording(values)]).anomalies
    assert all(any(0 <= row_of(it) - at <= 2 for it in found) for at in starts)


@on_seeds(0.9, 10)
def test_a_slight_record_alerts_only_if_it_is_sudden_and_is_no_precedent(seed):
    def detail_at_the_top(rows):
        values = weather(seed)[: SETTLED + rows]
        top = values[:SETTLED].max() + 0.2 * np.ptp(values[:SETTLED])
        values[SETTLED:] = np.linspace(values[SETTLED - 1], top, rows + 1)[1:]
        source = recording(values)
        return features_of(FEATURE_SETS["multiscale"], source.times, source.values).detail(-1)

    assert detail_at_the_top(1).record > 1 and not detail_at_the_top(300).record
    assert detail_at_the_top(1).past_values == pytest.approx(0.2, 0.01)
    assert not detail_at_the_top(1).is_well_beyond


@pytest.mark.parametrize(("beyond", "is_record"), [(0.3, False), (0.7, True)])
def test_a_value_well_beyond_all_before_is_a_record_that_names_the_old_one(beyond, is_record):
    values = weather(0)
    highest = values[:SETTLED].max()
    values[SETTLED] = highest + beyond * np.ptp(values[:SETTLED])
    source = recording(values)
    observed = features_of(FEATURE_SETS["multiscale"], source.times, source.values)
    detail = observed.detail(SETTLED)
    assert detail.record > 1
    assert detail.is_well_beyond == is_record and detail.past_values == pytest.approx(beyond, 0.01)
    if is_record:
        named = reasons.record(detail).partition("well above the highest that it has had, ")[2]
        assert float(named) == pytest.approx(highest, abs=0.5)


@on_seeds(0.9, 10)
def test_the_repeat_of_a_record_alerts_unless_it_was_answered_not_real(seed):
    values = noisy(3600, seed)
    for start in (2500, 3200):
        values[start : start + 4] = 50 + 2.1 * np.abs(values[:2500] - 50).max() + 0.5
    source = recording(values)
    assert [row // 100 for row in alert_rows(values) if row >= 2500] == [25, 32]
    answered = backtest([source], labels=[label_on(source, 2500, "normal")]).anomalies
    assert not [each for each in answered if row_of(each) >= 3200]


def stepped_twice(seed):
    """Each step is twice the largest before, stays for 50 readings, and then fades."""
    sound = weather(seed, 7000)
    step = stepped(sound.copy())[SETTLED] - sound[SETTLED - 1]
    values, fading = sound.copy(), np.interp(np.arange(150), [50, 149], [1, 0])
    for at in (SETTLED, 6500):
        values[at : at + 150] += (step - sound[at] + sound[at - 1]) * fading
    return recording(values), step


@on_seeds(0.9, 20)
def test_not_real_on_a_record_step_covers_its_repeat(seed):
    source, step = stepped_twice(seed)
    found = backtest([source]).anomalies
    first = next(each for each in found if row_of(each) >= SETTLED)
    assert first.signature.onset == pytest.approx(abs(step), 0.01)
    assert 6500 in map(row_of, found)
    answered = backtest([source], labels=[label_on(source, SETTLED, "normal")]).anomalies
    assert not [each for each in answered if 6500 <= row_of(each) < 6550]


def reason_at(values, row):
    source = recording(values)
    observed = features_of(FEATURE_SETS["multiscale"], source.times, source.values)
    assert observed.detail(row).record > 1
    return reasons.record(observed.detail(row))


def test_a_meter_that_falls_is_not_said_to_have_risen():
    rises = weather(0)
    rises[SETTLED] = -60
    assert reason_at(rises.cumsum(), SETTLED).startswith("Its rate is -60 a reading, well below")


def test_a_record_does_not_claim_what_its_sensor_has_forgotten():
    reason = reason_at(noisy(45_000, at_1000=100, at_44000=12), 44_000)
    assert "the highest that it has had lately" in reason


def test_a_jump_is_not_said_to_have_crept():
    values = np.where(np.arange(3100) < 3000, -1, -0.5)
    assert not [it for it in backtest([recording(values)]).alerts if "crept" in it.reason]


def upgraded_alerts(values, at):
    """Its record lacks what an earlier release's page does."""
    source, engine = recording(values), Engine(Config(), ModelCache("multiscale", 1))
    engine.process(source.batch(0, at), Arrival())
    for name in SENSOR.names[SENSOR.names.index("recorded") : SENSOR.names.index("nearest") + 1]:
        engine.table.sensors[name] = 0
    engine.table.shapes[:] = engine.table.sensors["points"] = 0
    engine.table.sensors["shapes_are_late"] = 1
    alerts = engine.process(source.batch(at, len(values)), Arrival()).alerts
    return [row_of(each) for each in alerts if each.status == "firing"]


@on_seeds(0.9, 10)
def test_an_upgraded_sensor_sets_no_record_where_it_has_been_before(seed):
    values = noisy(12_000, seed, at_11500=100) + 30 * np.sin(np.arange(12_000) / 1000)
    assert upgraded_alerts(values, 7000) == [11_500]


@on_seeds(0.9, 10)
def test_an_upgraded_sensor_sets_no_record_with_a_step_that_it_has_made_before(seed):
    assert not upgraded_alerts(noisy(12_000, seed) + 30 * (np.arange(12_000) % 2500 > 2000), 7600)


@on_seeds(0.9, 10)
def test_the_monday_after_an_upgrade_is_no_odd_shape(seed):
    days = np.arange(288 * 42) / 288
    is_occupied = (days % 7 < 5) * np.clip(np.sin((days % 1 - 1 / 3) * 2 * np.pi), 0, None)
    assert not upgraded_alerts(420 + 400 * is_occupied + 10 * noisy(len(days), seed, 0), 288 * 33)


def turned_round(values, at=3200):
    """One cycle rises quickly and falls slowly, within the usual range and steps."""
    values[at : at + 41] = values[at : at + 41][::-1]
    return values


@on_seeds(0.9, 10)
def test_an_odd_shape_alerts_and_the_usual_ones_do_not(seed):
    rows = alert_rows(turned_round(beats(seed)))
    assert [row // 100 for row in rows if row > 500] == [32]


@on_seeds(0.9, 10)
def test_a_shape_is_odd_in_a_group_only_if_its_partners_lack_it(seed):
    def odd_rows(*columns):
        source, engine = together(*columns), Engine(Config(), ModelCache("multiscale", 1))
        details = engine.process(source.batch(0, len(source)), Arrival()).observed.details
        return set(details["number"][details["odd_shape"] > 1] // 100)

    # With less noise they would rise for so long that they passed for totals.
    first, second = turned_round(beats(seed, noise=0.4)), beats(seed + 100, noise=0.4)
    assert min(odd_rows(first, second)) == 32
    assert min(odd_rows(first, noisy(len(first), seed), second + 8 * noisy(len(first), 1))) == 32
    assert not odd_rows(first, turned_round(second))


def test_an_alert_and_its_plot_have_the_nearest_shape():
    values = beats(0)
    values[3200:3280] = beats(0)[3200:3360:2]  # Two cycles' time holds four.
    source = recording(values)
    observed = features_of(FEATURE_SETS["multiscale"], source.times, source.values)
    row = 3200 + np.flatnonzero(observed.details["shape_points"][3200:])[0]
    times, levels = np.array(observed.detail(row).nearest_shape(source.times[row])).T
    assert times[-1] <= source.times[row] and (np.diff(times) > 0).all()
    points = len(times)
    each = int(observed.details["shape_readings"][row])
    past = np.convolve(values[:3200], np.ones(each) / each, "valid")
    windows = np.lib.stride_tricks.sliding_window_view(past, points * each)[:, ::each]
    assert (windows - levels).std(axis=1).min() < 0.3 * levels.std()

    opening = replace(backtest([source]).anomalies[-1], nearest_shape=[(time_of(5), 1.5)])
    assert Alert.from_json(opening.to_json()) == opening
    series = Series(source.times, values, np.full(len(values), 55.0), np.ones(len(values)))
    drawn = evidence(opening, None, series, {}, (), view_of(opening, None, series.period))
    assert drawn["nearest_shape"] == opening.to_dict()["nearest_shape"] != []


def test_the_nearest_shape_keeps_its_digits_at_a_high_level():
    opening = backtest([recording(turned_round(beats(0)) + 1e9)]).anomalies[-1]
    assert 2 < np.ptp([value for _, value in opening.nearest_shape]) < 11


def test_the_nearest_shape_of_an_angle_lies_at_its_reading():
    values = (turned_round(beats(0)) * 3 + 188) % 360
    opening = backtest([recording(values)]).anomalies[-1]
    assert abs(np.mean([value for _, value in opening.nearest_shape]) - opening.value) < 30


def test_an_empty_place_in_the_memory_is_not_shown_as_a_shape():
    source = recording(turned_round(beats(0)))
    observed = features_of(FEATURE_SETS["multiscale"], source.times, source.values)
    detail = observed.detail(3200 + np.flatnonzero(observed.details["shape_points"][3200:])[0])
    flat, reason = replace(detail, nearest=np.ones(16)), DECLARED[detail.driver].reason
    assert detail.has_shape and "from the nearest" in reason(detail)
    assert not flat.has_shape and "from a flat line" in reason(flat)
    assert reason(replace(detail, usual=1e-6)).endswith("where it usually repeats one")
    by_precedent = reason(replace(detail, shape_points=0))
    assert by_precedent == "Its last 8 readings have an unusual shape"


@pytest.mark.parametrize("before", [0, 48])
def test_a_sensor_keeps_judging_while_a_memory_of_another_size_fills(before):
    values = beats(0, 5200)
    values[2050] += 40
    source = recording(turned_round(values, 4800))
    old, new = (Engine(Config(shapes=it), ModelCache("multiscale", 1)) for it in (before, 120))
    old.process(source.batch(0, 2000), Arrival())
    new.load_page(old.pack_page(0))
    new.table.registry.reindex()
    alerts = new.process(source.batch(2000, 5200), Arrival()).alerts
    assert [row_of(each) // 100 for each in alerts if each.status == "firing"] == [20, 48]


@pytest.mark.parametrize("missing", [1, 3, 29])
@on_seeds(0.9, 10)
def test_missing_readings_do_not_make_a_schedule_look_odd(seed, missing):
    rows = np.delete(np.arange(96 * 40), np.arange(missing) + 96 * 35 + 2)
    values = noisy(len(rows), seed) + 60 * ((rows % 96 >= 32) & (rows % 96 < 68))
    observed = features_of(FEATURE_SETS["multiscale"], rows * 900 * 10**6, values)
    assert not observed.features[96 * 35 :, -3:].any()


@on_seeds(0.9, 10)
def test_a_level_that_creeps_far_past_its_range_alerts_and_does_not_recover_there(seed):
    days = np.arange(288 * 49) / 288
    is_occupied = (days % 7 < 5) * np.clip(np.sin((days % 1 - 1 / 3) * 2 * np.pi), 0, None)
    crowds = np.random.default_rng(seed).uniform(200, 500, 49)[days.astype(int)]
    sound = 420 + crowds * is_occupied + 10 * noisy(len(days), seed, 0)
    values = (sound + 1080 * np.clip((days - 28) / 21, 0, 1)).round()
    alerts = backtest([recording(values)]).alerts
    crept = next(it for it in alerts if "has crept there" in it.reason or it.value > 1300)
    assert crept.status == "firing" and crept.expected[1] < crept.value
    ends = [it for it in alerts if it.id == crept.id and it.ending == "recovered"]
    assert all(it.value <= crept.expected[1] for it in ends)


@pytest.mark.parametrize("seed", range(5))
def test_a_slight_record_on_the_way_does_not_hide_a_creep(seed):
    rows = np.arange(9000)
    values = (
        noisy(9000, seed) + 6 * np.sin(rows * np.pi / 144) + np.interp(rows, [4e3, 8e3], [0, 26])
    )
    at = 5500 + values[5500:5788].argmax()
    values[at] = values[:at].max() + 0.14 * np.ptp(values[:at])
    source = recording(values)
    details = features_of(FEATURE_SETS["multiscale"], source.times, source.values).details
    assert details["settled_reach"].any()


@on_seeds(0.9, 10)
def test_a_record_step_back_from_a_drift_that_adapted_is_no_echo(seed):
    values = weather(seed) / 8 + np.interp(np.arange(SETTLED + 300), [3900, 4100], [0, -12])
    values[SETTLED:] += 12
    assert any(SETTLED <= row <= SETTLED + 2 for row in alert_rows(values))
