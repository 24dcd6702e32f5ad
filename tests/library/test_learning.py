"""Verdicts: what they teach, whom they reach, and what they must not do."""

import dataclasses

import numpy as np
import pytest
from numpy.random import default_rng

from sapwood import Config, backtest, parse_rules
from sapwood.config import DETECTORS
from sapwood.decision import floor
from sapwood.decision.criterion import Criterion
from sapwood.decision.model import Model
from sapwood.decision.starter import shipped
from sapwood.evaluation.backtest import run
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.series import features_of
from sapwood.learning import guard
from sapwood.learning.breeder import Breeder, Recipe
from sapwood.learning.labels import Label, LabelStore, Subject, subject_at
from sapwood.learning.lessons import lessons
from sapwood.learning.samples import Sample
from tests.support.rig import time_of
from tests.support.series import (
    alert_rows,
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


def labels_on(answer, seeds):
    labels = []
    for seed in seeds:
        firing, resolved = backtest([recording(dipping(seed), f"labelled-{seed}")]).alerts
        labels.append(
            Label(
                firing.id, "me", answer, 1.0, firing.ts, Subject.of(firing).widened(resolved.extent)
            )
        )
    return labels


@pytest.fixture(scope="module")
def harmless():
    return labels_on("normal", range(10))


def test_verdicts_excuse_the_same_oddity_on_other_sensors(harmless):
    assert [alert_rows(dipping(seed), labels=harmless) for seed in range(20, 25)] == [[]] * 5
    assert alert_rows(dipping(20), labels=harmless + labels_on("anomaly", [30])) == []


@pytest.mark.parametrize(
    "fault", [{"size": -60}, {"size": 20}, {"length": 400}], ids=["larger", "upward", "lasting"]
)
def test_normal_verdicts_do_not_blind_to_another_fault(harmless, fault):
    [row] = alert_rows(dipping(20, **fault), labels=harmless)
    assert 1000 <= row < 1040


def test_verdicts_on_sudden_dips_do_not_quiet_gradual_faults():
    def drifting(seed):
        columns = related(3000, seed)
        columns[1][2400:2448] -= 3 * np.minimum(np.arange(1, 49) / 8, 1)
        return together(*columns)

    def dipped(seed):
        columns = related(3000, seed)
        columns[1][2400:2406] -= 15
        alerts = backtest([together(*columns)]).alerts
        firing, resolved, *_ = (
            each for each in alerts if each.sensor == "pin/b" and row_of(each) >= 2400
        )
        subject = Subject.of(firing).widened(resolved.extent)
        subject = dataclasses.replace(subject, sensor=f"other-{seed}", episode="")
        return Label(f"dip-{seed}", "me", "normal", 1.0, firing.ts, subject)

    def found(labels):
        runs = (backtest([drifting(seed)], labels=labels).anomalies for seed in range(6))
        return [any(2400 <= row_of(each) < 2448 for each in run) for run in runs]

    untaught = found([])
    assert any(untaught) and found([dipped(seed) for seed in range(10, 20)]) == untaught


def test_verdicts_do_not_reach_another_kind(harmless):
    assert len(backtest([recording(dipping(20), kind="pressure")], labels=harmless).anomalies) == 1


def test_an_operator_in_the_backtest_teaches_later_sensors():
    sensors = [recording(np.roll(dipping(seed), 200 * seed - 400), f"s{seed}") for seed in range(5)]
    plain = backtest(sensors)
    taught = backtest(sensors, operator=lambda alert: "normal")
    assert len(plain.anomalies) == 5 and len(taught.anomalies) <= 3
    assert taught.counts["suppressed_by_verdicts"] == 5 - len(taught.anomalies)


def missed_label(values, row):
    source = recording(values)
    observed = features_of(MULTISCALE, source.times, source.values)
    return Label(
        "s@then",
        "me",
        "anomaly",
        1.0,
        int(source.times[row]),
        subject_at(Config(), ("s", "", ""), 0, observed, row),
    )


def test_a_missed_anomaly_alerts_once_it_is_labelled():
    values = noisy(1500)
    values[1000] = 55
    assert alert_rows(values) == []
    [alert] = backtest([recording(values, "other")], labels=[missed_label(values, 1000)]).anomalies
    assert row_of(alert) == 1000


def test_only_a_missed_anomaly_weighs_more_in_the_shared_trees_for_its_low_score():
    values = noisy(1500)
    values[1000] = 55
    missed = missed_label(values, 1000)

    def weight(label):
        store = LabelStore(MULTISCALE.features, 10)
        store.put(label)
        votes = store.votes([label.subject.neighbourhood], label.given)
        taught = lessons(
            votes, 8, MULTISCALE, lambda rows: np.full(len(rows), -5.0), default_rng(0), False
        )
        return taught.weights[taught.chances == 1].sum()

    assert weight(dataclasses.replace(missed, target="an-alert")) == pytest.approx(1)
    assert weight(missed) > 10


def test_an_everyday_reading_labelled_as_missed_does_not_flood():
    values = noisy(6000)
    assert (
        len(alert_rows(values, labels=[missed_label(values, row) for row in range(1000, 1010)]))
        <= 2
    )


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
    breeder.add_sample(Sample(NEIGHBOURHOOD, MULTISCALE.features, near_misses(1, 90_000), []))
    [regrown] = breeder.step(DAY).models
    assert (regrown.version, regrown.about["normals"]) == (2, 10)
    votes = breeder.labels.votes([NEIGHBOURHOOD], DAY)
    assert not Criterion(regrown, 1, MULTISCALE).alerts(votes.rows, votes.sensors).any()


def test_a_hold_keeps_a_version_until_it_ends(harmless):
    breeder, _ = bred([])
    breeder.held[NEIGHBOURHOOD] = DAY
    breeder.add_label(harmless[0])
    assert breeder.step(1).models == []
    assert [each.about["normals"] for each in breeder.step(DAY).models] == [1]


def test_the_guard_refuses_a_version_that_floods_or_goes_blind():
    sample, current = near_misses(), Model(id="", version=1, starter=shipped("multiscale"))
    votes = bred(labels_on("anomaly", range(4)))[0].labels.votes([NEIGHBOURHOOD], 0)

    def objection(shift, votes):
        thresholds = tuple(each + shift for each in current.starter.thresholds)
        new = dataclasses.replace(
            current, starter=dataclasses.replace(current.starter, thresholds=thresholds)
        )
        return guard.objection(
            *(Criterion(each, 1, MULTISCALE) for each in (new, current)), votes, sample
        )

    assert "sample rows" in objection(-20, votes)
    assert "0 of 4 confirmed" in objection(100, votes)
    assert objection(100, votes.only([0])) == objection(0, votes) == ""


def test_a_sensor_whose_profile_changes_moves_without_a_burst():
    values = noisy(6000, at_1500=30, at_5800=60)
    values[2000:] += np.minimum(np.arange(4000) / 100, 20) * np.sin(
        np.arange(4000) / 288 * 2 * np.pi
    )
    found = backtest([recording(values)]).anomalies
    assert len(found) <= 4 and found[0].neighbourhood != found[-1].neighbourhood


def test_grouping_by_site():
    source = recording(noisy(1500, at_1400=30))
    source = dataclasses.replace(source, sensors=[("s", "flow", "pin-17")])
    assert backtest([source], Config(grouping="site")).anomalies[0].forest[0] == "flow/@pin-17"


def spikes(seed, size, apart=400, count=8):
    rows = [1000 + apart * number for number in range(count)]
    return noisy(rows[-1] + 50, seed, **{f"at_{row}": size for row in rows}), rows


@pytest.mark.parametrize("apart", [100, 400])
@pytest.mark.parametrize("seed", range(3))
def test_a_confirmed_fault_keeps_alerting(seed, apart):
    values, rows = spikes(seed, 15, apart)
    assert len(alert_rows(values)) < len(rows)
    assert (
        alert_rows(values, operator=lambda alert: "anomaly" if row_of(alert) in rows else "normal")
        == rows
    )


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("features", FEATURE_SETS)
def test_one_verdict_quiets_a_repeat_and_no_larger_or_other_fault(detector, features):
    config = Config(detector=detector, features=features)
    values = noisy(3300, 1, at_1000=-22, at_1600=-22, at_2200=40, at_2800=-80)
    assert alert_rows(values, config) == [1000, 1600, 2200, 2800]
    first_only = lambda alert: "normal" if row_of(alert) == 1000 else None  # noqa: E731
    assert alert_rows(values, config, operator=first_only) == [1000, 2200, 2800]


def test_the_floor_outranks_verdicts_and_points_to_a_rule():
    values = noisy(1500, at_1000=200)
    firing, resolved = backtest([recording(values)]).alerts
    label = Label(
        firing.id, "me", "normal", 3.0, firing.ts, Subject.of(firing).widened(resolved.extent)
    )
    assert alert_rows(values, labels=[label]) == [1000]
    rules = parse_rules(floor.advice(firing).partition("such as: ")[2])
    assert alert_rows(values, rules=rules) == []
    assert floor.advice(backtest([recording(dipping(0))]).anomalies[0]) == ""


def test_with_evolution_off_verdicts_change_nothing(harmless):
    def alerts(labels):
        result, _ = run(
            [recording(dipping(20))], Config(), labels=labels, recipe=Recipe(evolution="off")
        )
        return [(each.id, each.score) for each in result.alerts]

    assert alerts(harmless) == alerts([]) != []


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
