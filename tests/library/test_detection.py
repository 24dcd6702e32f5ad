"""What alerts and what does not, with default settings."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import quiet
from sapwood import Config, InputError, Recording, backtest
from sapwood.decision.model_cache import ModelCache
from sapwood.engine import Engine
from sapwood.sensors.arrivals import Arrival
from sapwood.simulation import signals
from tests.support.rig import time_of
from tests.support.seeds import SEEDS, on_seeds
from tests.support.series import alert_rows, noisy, recording, row_of

SECONDS = time_of(np.arange(3000)) / 1e6
seeds = st.integers(0, 1000)
few = settings(max_examples=12)


def faulty(fault, seed):
    return signals.faulty(fault, SECONDS, 2000, np.random.default_rng(seed))


@pytest.mark.parametrize("fault", signals.FAULTS)
@on_seeds(0.8)
def test_a_fault_alerts_once_and_ends_once(fault, seed):
    values, end = faulty(fault, seed)
    alerts = backtest([recording(values)]).alerts
    assert [each.status for each in alerts] == ["firing", "resolved"]
    assert alerts[0].id == alerts[1].id and 2000 <= row_of(alerts[0]) <= min(end, 2200)


@pytest.fixture(scope="module")
def false_alert_rates():
    return quiet.false_alerts(Config(), each=30, seed=SEEDS[0])


@pytest.mark.parametrize("which", ["all", "young", *signals.HEALTHY_KINDS])
def test_healthy_sensors_are_quiet(false_alert_rates, which):
    assert false_alert_rates[which] <= 1


@on_seeds(0.9)
def test_sensitivity_can_be_set_for_one_kind(seed):
    both = [recording(noisy(3000, seed, at_2000=5), name, name) for name in ("calm", "keen")]
    found = backtest(both, Config(sensitivity=0.1, kind_sensitivity={"keen": 100})).anomalies
    assert {each.sensor for each in found} == {"keen"}


def test_a_wrong_sensitivity_is_refused():
    with pytest.raises(InputError, match="false alerts per 10,000"):
        Config(sensitivity=0)


@pytest.mark.parametrize("apart", [14, 30, 100])
@on_seeds(0.6)
def test_a_second_fault_soon_after_the_first_alerts(apart, seed):
    values = noisy(1500, seed, **{"at_1000": 14, f"at_{1000 + apart}": 14})
    assert alert_rows(values) == [1000, 1000 + apart]


@on_seeds(0.9)
def test_a_new_level_is_watched(seed):
    values = noisy(4000, seed, at_3000=20)
    values[1000:] += 25
    assert alert_rows(values) == [1000, 3000]


@pytest.mark.parametrize("period", [60, 21_600])
@on_seeds(0.9)
def test_a_gross_fault_is_caught_by_the_30th_reading(period, seed):
    times = time_of(0) + np.arange(30) * period * 10**6
    found = backtest([Recording.single("s", times, noisy(30, seed, at_29=30))]).anomalies
    assert [each.ts for each in found] == [times[29]]


@pytest.mark.parametrize(
    ("level", "flicker", "jump"), [(20, 21, 60), (21.5, 21.6, 26), (0, 1, 50), (0.003, 0.004, 0.1)]
)
def test_a_constant_sensor_takes_its_scale_from_its_digits(level, flicker, jump):
    values = np.full(900, float(level))
    values[[300, 600]] = flicker, jump
    [alert] = backtest([recording(values)]).anomalies
    assert row_of(alert) == 600
    assert np.isfinite([alert.score, *alert.expected, *alert.features.values()]).all()


@on_seeds(0.9)
def test_a_frozen_sensor_is_said_to_be_and_is_never_taken_as_normal(seed):
    values = noisy(3000, seed)
    values[1000:] = 50
    opening, *others = backtest([recording(values)]).alerts
    assert row_of(opening) < 1040 and others == []
    assert opening.severity != "info" and opening.reason.startswith("Frozen at 50")


@on_seeds(0.75)
def test_a_meter_is_judged_by_its_rate(seed):
    rises = noisy(1500, seed, level=10)
    rises[1000:1030] = 0
    found = backtest([recording(1e6 + np.cumsum(rises))]).anomalies
    assert [(row_of(each), each.reason[:15]) for each in found] == [(1000, "Rose by 0 since")]


def days_with_alerts_on_a_weekly_rhythm(seed, sensitivity):
    hours = np.arange(24 * 7 * 12)
    values = noisy(len(hours), seed) + 12 * (hours // 24 % 7 >= 5) * (hours < 24 * 7 * 11)
    source = Recording.single("s", time_of(12 * hours), values)
    found = backtest([source], Config(sensitivity=sensitivity)).anomalies
    return [row_of(each) // 12 // 24 for each in found if each.ts > time_of(12 * 24 * 14)]


@on_seeds(0.9)
def test_a_weekly_rhythm_is_learned(seed):
    assert days_with_alerts_on_a_weekly_rhythm(seed, 1) in ([], [82], [83])


@on_seeds(0.75)
def test_a_missing_weekend_alerts_at_a_higher_sensitivity(seed):
    # The first weekends set records that have barely faded, so by default it is only a near miss.
    assert {82, 83} & set(days_with_alerts_on_a_weekly_rhythm(seed, 10))


@on_seeds(0.9)
def test_uneven_spacing_is_no_anomaly(seed):
    rng = np.random.default_rng(seed)
    gaps, chances = [300, 310, 600, 900, 7200], [0.8, 0.1, 0.06, 0.03, 0.01]
    seconds = SECONDS[0] + np.cumsum(rng.choice(gaps, 4000, p=chances))
    values = 10 * np.sin(seconds / 86_400 * 2 * np.pi) + rng.normal(0, 0.3, 4000)
    assert backtest([Recording.single("s", seconds * 1e6, values)]).anomalies == []


@pytest.mark.parametrize("at", [0, 3, 500])
@pytest.mark.parametrize("value", [1e300, 1e12])
@on_seeds(0.9)
def test_one_huge_value_does_not_blind_a_sensor(at, value, seed):
    values = noisy(1200, seed, at_900=14)
    values[at] = value
    assert set(alert_rows(values)) - {at} == {900}


@pytest.mark.parametrize("at", [0, 1, 500])
@pytest.mark.parametrize("ts", [0, 4_070_908_800 * 10**6, time_of(3000)])
@on_seeds(0.9)
def test_one_wild_timestamp_neither_blinds_nor_disturbs(at, ts, seed):
    wild = recording(noisy(1200, [seed, 0], at_900=14))
    other = recording(noisy(1200, [seed, 1], at_950=14), "other")
    wild.times[at] = ts
    found = backtest([wild, other]).anomalies
    assert [row_of(each) for each in found if each.ts < time_of(1300)] == [900, 950]


def test_a_gap_and_a_stop_are_silences():
    rows = np.array(
        [
            (which, at)
            for at in range(300)
            for which in (0, 1)
            if (at < 100 or at > 150 if which else at < 200)
        ]
    )
    both = Recording(
        "f",
        [("stops", "", ""), ("pauses", "", "")],
        rows[:, 0],
        time_of(rows[:, 1]),
        noisy(len(rows)),
    )
    found = [
        (each.sensor, each.type, each.status, row_of(each)) for each in backtest([both]).alerts
    ]
    assert found == [
        ("pauses", "silence", "firing", 103),
        ("pauses", "silence", "resolved", 151),
        ("stops", "silence", "firing", 203),
    ]


@on_seeds(0.9)
def test_an_alert_explains_itself(seed):
    values = np.round(noisy(1200, seed, at_1000=-23), 1)
    alert = backtest([recording(values, "pin/supply", "temperature")]).anomalies[-1]
    assert alert.value < alert.expected[0] < 48 < 52 < alert.expected[1]
    assert alert.context == [(time_of(at), values[at]) for at in range(984, 1000)]
    assert (
        f"{alert.value:.3g}" in alert.reason or f"{values[999] - values[1000]:.3g}" in alert.reason
    )
    assert alert.features[alert.drivers[0]] < -1
    assert type(alert).from_json(alert.to_json()) == alert


@pytest.mark.parametrize("features", ["wu", "tillenburg"])
@pytest.mark.parametrize("detector", ["evolutionary", "extended"])
@on_seeds(0.8)
def test_the_theses_features_find_a_spike_and_nothing_else(detector, features, seed):
    config = Config(detector=detector, features=features)
    found = backtest([recording(noisy(2500, seed, at_2200=30))], config).anomalies
    assert [(row_of(each), len(each.features)) for each in found] == [(2200, 4)]
    assert found[0].forest[1] > 0


@few
@given(seeds, st.sampled_from(signals.FAULTS), st.integers(1900, 2300))
def test_a_file_cut_short_gives_the_same_alerts_so_far(seed, fault, cut):
    values, _ = faulty(fault, seed)
    whole, again, part = (
        backtest([recording(each)], Config(sensitivity=30)).alerts
        for each in (values, values, values[:cut])
    )
    assert whole == again
    assert part == [each for each in whole if row_of(each) < cut]


@few
@given(
    seeds,
    st.sampled_from(signals.FAULTS),
    st.sampled_from([(1, 273.15), (1e5, 0), (1.8, 32), (1e-6, 0)]),
)
def test_a_change_of_unit_changes_no_alert(seed, fault, unit):
    values = np.round(faulty(fault, seed)[0], 2)

    def alerts_of(series):
        # With one forest: rounding gives one that is grown on each series other random trees.
        engine = Engine(Config(), ModelCache("multiscale", 1))
        alerts = engine.process(recording(series).batch(0, len(series)), Arrival()).alerts
        return [(each.status, each.ts) for each in alerts]

    assert alerts_of(values * unit[0] + unit[1]) == alerts_of(values)


@few
@given(seeds, st.integers(1, 700))
def test_batch_size_changes_no_alert(seed, size):
    source = recording(faulty("more-noise", seed)[0])

    def run(size):
        engine = Engine(Config(sensitivity=30), ModelCache("multiscale", 1))
        return [
            each
            for at in range(0, 3000, size)
            for each in engine.process(source.batch(at, at + size), Arrival()).alerts
        ]

    assert run(size) == run(3000) != []


@on_seeds(0.9)
def test_two_wild_timestamps_in_a_row_do_not_blind(seed):
    wild = recording(noisy(1200, seed, at_900=14))
    wild.times[500:502] = 4_070_908_800 * 10**6, 4_170_908_800 * 10**6
    assert [row_of(each) for each in backtest([wild]).anomalies] == [900]
