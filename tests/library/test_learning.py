"""Verdicts: what they teach, whom they reach, and what they must not do."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sapwood import Config, backtest
from sapwood.decision.decider import Judge
from sapwood.decision.detector import Senders
from sapwood.evaluation.backtest import run
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.series import features_of
from sapwood.learning.breeder import Breeder
from sapwood.learning.labels import Label, LabelStore, Subject, subject_at
from sapwood.learning.samples import Sample
from tests.support.rig import time_of
from tests.support.seeds import SEEDS, on_seeds
from tests.support.series import (
    alert_rows,
    label_on,
    near_misses,
    noisy,
    recording,
    related,
    row_of,
    together,
    uneasy,
)

MULTISCALE = FEATURE_SETS["multiscale"]
NEIGHBOURHOOD = "_/noisy-minutes"
DAY = 86_400 * 10**6


def dipping(seed, size=-20, length=6):
    values = noisy(1500, seed)
    values[1000 : 1000 + length] += size
    return values


def labels_on(answer, seeds, kind=""):
    """On other sensors than those of the family's seeds."""
    return [
        label_on(recording(dipping([seed, 1]), f"labelled-{seed}", kind), 1000, answer)
        for seed in seeds
    ]


@pytest.fixture(scope="module")
def harmless():
    return labels_on("normal", SEEDS[:10])


@on_seeds(0.9)
def test_verdicts_quiet_the_same_oddity_on_other_sensors(harmless, seed):
    assert alert_rows(dipping(seed), labels=harmless) == []
    assert alert_rows(dipping(seed), labels=harmless + labels_on("anomaly", [seed + 10**6])) == []


@pytest.mark.parametrize(
    "fault", [{"size": -60}, {"size": 20}, {"length": 400}], ids=["larger", "upward", "lasting"]
)
@on_seeds(0.9)
def test_normal_verdicts_do_not_blind_to_another_fault(harmless, fault, seed):
    rows = alert_rows(dipping(seed, **fault), labels=harmless)
    assert rows and 1000 <= rows[0] < 1040 and rows[1:] == alert_rows(dipping(seed, **fault))[1:]


@pytest.fixture(scope="module")
def harmless_in_groups():
    def dipped(seed):
        columns = related(3000, [seed, 1])
        columns[1][2400:2406] -= 15
        source = together(*columns, group=f"other-{seed}", kind="heat")
        return label_on(source, 2400, "normal", f"other-{seed}/b")

    return [dipped(seed) for seed in SEEDS[:10]]


@on_seeds(0.65)
def test_verdicts_on_sudden_dips_do_not_quiet_gradual_faults(harmless_in_groups, seed):
    columns = related(3000, seed)
    columns[1][2400:2448] -= 3 * np.minimum(np.arange(1, 49) / 8, 1)
    found = backtest([together(*columns, kind="heat")], labels=harmless_in_groups).anomalies
    assert any(2400 <= row_of(each) < 2448 for each in found)


@on_seeds(0.9)
def test_verdicts_do_not_reach_another_kind(harmless, seed):
    found = backtest([recording(dipping(seed), kind="pressure")], labels=harmless).anomalies
    assert list(map(row_of, found)) == [1000]


@on_seeds(0.9)
def test_without_a_kind_verdicts_reach_only_sensors_that_read_alike(harmless, seed):
    assert alert_rows(dipping(seed) + 30, labels=harmless) == [1000]
    of_kind = labels_on("normal", SEEDS[:4], "heat")
    assert backtest([recording(dipping(seed) + 30, kind="heat")], labels=of_kind).anomalies == []


@on_seeds(0.8)
def test_an_operator_in_the_backtest_teaches_later_sensors(seed):
    sensors = [
        recording(np.roll(dipping([seed, at]), 200 * at - 400), f"s{at}", "heat") for at in range(5)
    ]
    plain = backtest(sensors)
    taught = backtest(sensors, operator=lambda alert: "normal")
    assert len(plain.anomalies) == 5 and len(taught.anomalies) <= 3
    assert taught.counts["suppressed_by_verdicts"] == 5 - len(taught.anomalies)


def missed_label(values, row):
    source = recording(values)
    observed = features_of(MULTISCALE, source.times, source.values)
    return Label(
        f"s@{row}",
        "me",
        "anomaly",
        1.0,
        int(source.times[row]),
        subject_at(Config(), ("s", "", ""), 0, observed, row),
    )


@on_seeds(0.55)
def test_a_missed_anomaly_alerts_once_it_is_labelled(seed):
    values = noisy(1500, seed)
    values[1000] = 54  # A little further, and it would be a record.
    assert alert_rows(values) == []
    found = backtest([recording(values, "other")], labels=[missed_label(values, 1000)]).anomalies
    assert list(map(row_of, found)) == [1000]


@on_seeds(0.9)
def test_an_everyday_reading_labelled_as_missed_does_not_flood(seed):
    values = noisy(6000, seed)
    labels = [missed_label(values, row) for row in range(1000, 1010)]
    assert len(alert_rows(values, labels=labels)) <= 2


@on_seeds(0.9)
def test_a_fault_that_is_common_among_near_misses_is_left_out_and_counted(seed):
    values = noisy(1500, seed)
    values[1000] = 57
    label, breeder = missed_label(values, 1000), Breeder(Config())
    breeder.add_label(label)
    assert [each.about["too_common"] for each in breeder.step(0).models] == [0]
    larger = np.array([list(label.subject.features.values())] * 100, np.float32) * 1.1
    breeder.add_sample(Sample(label.subject.neighbourhood, MULTISCALE.features, larger, []))
    [model] = breeder.step(0).models
    assert (model.about["too_common"], model.about["anomalies"], model.reach) == (1, 0, None)


def test_people_weights_retraction_and_age(harmless):
    store = LabelStore(MULTISCALE.features, 10)
    first = dataclasses.replace(harmless[0], given=0)

    def votes(now=0):
        return store.votes([NEIGHBOURHOOD], now).votes.tolist()

    assert store.put(first) and not store.put(dataclasses.replace(first, given=5))
    assert votes() == [-1] and votes(10 * DAY) == [-0.5]
    store.put(dataclasses.replace(first, by="other", label="anomaly"))
    assert votes() == []
    store.put(dataclasses.replace(first, by="other", label="anomaly", weight=3.0, order=1))
    assert votes() == [2] and store.precision(since=0) == 1
    store.put(dataclasses.replace(first, by="other", label="retract", order=3))
    assert not store.put(dataclasses.replace(first, by="other", label="anomaly", order=2))
    assert votes() == [-1]


def bred(labels):
    breeder = Breeder(Config())
    breeder.add_sample(Sample(NEIGHBOURHOOD, MULTISCALE.features, near_misses()[:200], []))
    for label in labels:
        breeder.add_label(label)
    return breeder, breeder.step(0)


def test_a_burst_of_labels_makes_one_version_and_labels_outlive_regrowth(harmless):
    breeder, made = bred(harmless)
    assert [(each.version, each.about["normals"]) for each in made.models] == [(1, 10)]
    breeder.add_sample(Sample(NEIGHBOURHOOD, MULTISCALE.features, near_misses(1).repeat(10, 0), []))
    [regrown] = breeder.step(DAY).models
    assert (regrown.version, regrown.about["normals"]) == (2, 10)
    votes = breeder.labels.votes([NEIGHBOURHOOD], DAY)
    senders = Senders(votes.sensors, votes.units[:, :3])
    assert (Judge(regrown, 1, MULTISCALE.features).scores(votes.rows, senders) < 1).all()


def test_a_hold_keeps_a_version_until_it_ends(harmless):
    breeder, _ = bred([])
    breeder.held[NEIGHBOURHOOD] = DAY
    breeder.add_label(harmless[0])
    assert breeder.step(1).models == []
    assert [each.about["normals"] for each in breeder.step(DAY).models] == [1]


@on_seeds(0.9)
def test_a_sensor_whose_profile_changes_moves_without_a_burst(seed):
    values = noisy(6000, seed, at_1500=30, at_5800=60)
    values[2000:] += np.minimum(np.arange(4000) / 100, 20) * np.sin(
        np.arange(4000) / 288 * 2 * np.pi
    )
    found = backtest([recording(values)]).anomalies
    assert found[0].neighbourhood != found[-1].neighbourhood
    # The swing is news as it sets in, and the move between neighbourhoods after that is not.
    assert [row_of(each) for each in found if row_of(each) > 3200] == [5800]


def test_grouping_by_site():
    source = recording(noisy(1500, at_1400=30))
    source = dataclasses.replace(source, sensors=[("s", "flow", "pin-17")])
    assert backtest([source], Config(grouping="site")).anomalies[0].forest[0] == "flow/@pin-17"


def spikes(seed, size, apart=400, count=8):
    rows = [1000 + apart * number for number in range(count)]
    return noisy(rows[-1] + 50, seed, **{f"at_{row}": size for row in rows}), rows


@pytest.mark.parametrize("apart", [100, 400])
@on_seeds(0.9)
def test_a_confirmed_fault_keeps_alerting(seed, apart):
    values, rows = spikes(seed, 15, apart)
    assert len(alert_rows(values)) < len(rows)
    assert (
        alert_rows(values, operator=lambda alert: "anomaly" if row_of(alert) in rows else "normal")
        == rows
    )


@pytest.mark.parametrize("detector", ["evolutionary", "extended"])
@pytest.mark.parametrize("features", FEATURE_SETS)
@on_seeds(0.9)
def test_one_verdict_quiets_a_repeat_and_no_larger_or_other_fault(detector, features, seed):
    config = Config(detector=detector, features=features)
    values = noisy(3300, seed, at_1000=-22, at_1600=-22, at_2200=40, at_2800=-80)
    assert alert_rows(values, config) == [1000, 1600, 2200, 2800]
    first_only = lambda alert: "normal" if row_of(alert) == 1000 else None  # noqa: E731
    assert alert_rows(values, config, operator=first_only) == [1000, 2200, 2800]


@on_seeds(0.9)
def test_a_gross_fault_is_quieted_only_by_an_answer_on_its_own_sensor(seed):
    sources = [recording(noisy(1500, [seed, at], at_1000=200), f"s{at}", "flow") for at in range(9)]
    labels = [label_on(each, 1000, "normal") for each in sources[1:]]
    found = backtest(sources, labels=labels).anomalies
    assert [each.sensor for each in found if row_of(each) == 1000] == ["s0"]


def test_questions_page_nobody_and_wait_until_they_can_be_answered():
    sensors, asked = [recording(values, name) for name, values in uneasy().items()], []

    def operator(alert):
        asked.append(alert)
        return "normal"

    result, _ = run(sensors, Config(), operator=operator, known=lambda question: question.ts)
    questions = [each for each in asked if each.type == "question"]
    assert 0 < len(questions) == result.counts["questions"] <= 2 * len(result.anomalies)
    assert all(each.score <= 0.5 for each in questions) and not set(map(id, questions)) & set(
        map(id, result.alerts)
    )
    never, _ = run(sensors, Config(), operator=operator, known=lambda _: time_of(1000))
    assert never.counts["questions"] == 0


@given(
    st.integers(0, 10**6),
    st.sampled_from(["", "heat"]),
    st.sampled_from([-1, 1]),
    st.lists(
        st.tuples(st.integers(25, 900), st.floats(8, 25), st.integers(1, 20), st.floats(0.3, 1)),
        min_size=1,
        max_size=6,
    ),
)
@settings(max_examples=30)
def test_no_set_of_not_real_verdicts_quiets_a_reading_twice_as_far_out(seed, kind, side, oddities):
    """The answered sensors may be young, and quieter than the one that is judged."""
    sources, furthest = [], 0
    for number, (at, size, length, noise) in enumerate(oddities):
        values = 50 + noise * noisy(1000, [seed, number], 0)
        values[at : at + length] += side * size
        sources.append(recording(values, f"s{number}", kind))
        furthest = max(furthest, np.abs(values - 50).max())
    alerts = backtest(sources).alerts
    openings = {each.id: each for each in alerts if not each.ending}
    labels = [
        Label(each.id, "me", "normal", 3.0, 0, Subject.of(openings[each.id]).ended(each))
        for each in alerts
        if each.ending
    ]
    values = noisy(1500, seed)
    values[1200] = 50 + side * 2 * furthest
    for sensor in ("s0", "other"):
        plain, taught = (
            backtest([recording(values, sensor, kind)], labels=each) for each in ([], labels)
        )
        assert (1200 in map(row_of, taught.anomalies)) >= (1200 in map(row_of, plain.anomalies))


@on_seeds(0.9)
def test_a_fault_that_outlasts_the_answered_one_alerts(seed):
    values = noisy(3000, seed)
    values[1000:1005] -= 15
    values[1600:1605] -= 15
    values[2200:2300] -= 15
    first_only = lambda alert: "normal" if row_of(alert) == 1000 else None  # noqa: E731
    first, lasting = alert_rows(values, operator=first_only)
    assert first == 1000 and 2200 < lasting < 2230


def test_every_label_has_a_stated_effect():
    values = noisy(1500, 0, at_800=12, at_1200=300)
    labels = [
        missed_label(values, 500),
        *(label_on(recording(values), row, "normal") for row in (800, 1200)),
    ]
    nothing, slight, gross = backtest([recording(values)], labels=labels).effects.values()
    assert "no signal of s was unusual" in nothing and "stays quiet" in slight and slight == gross
