"""Every detector's model keeps the same promises, and really decides."""

import numpy as np
import pytest

from sapwood import Config, LocationForests, backtest
from sapwood.columns import align
from sapwood.config import DETECTORS
from sapwood.decision.detector import Senders
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.learning.breeder import Breeder
from sapwood.learning.labels import Label, Subject
from sapwood.learning.samples import Sample
from sapwood.learning.stored_models import open_model
from tests.support.rig import time_of
from tests.support.seeds import on_seeds
from tests.support.series import alert_rows, label_on, near_misses, noisy, recording, row_of
from tests.support.stored import FOLDER

PAPERS = [each for each in DETECTORS if each not in ("evolutionary", "extended")]
NAME = "heat/noisy-minutes"
COLUMNS = FEATURE_SETS["multiscale"].features


def trained(detector, answers=("normal", "anomaly")):
    breeder = Breeder(Config(detector=detector))
    breeder.add_sample(Sample(NAME, COLUMNS, near_misses(), []))
    for at, answer in enumerate(answers):
        values = noisy(1100, at, at_1000=20 if answer == "anomaly" else -20)
        breeder.add_label(label_on(recording(values, f"s{at}", "heat"), 1000, answer))
    [model] = breeder.step(0).models
    return model


@pytest.fixture(scope="module", params=[*DETECTORS, "model-1", "model-2"])
def model(request):
    if request.param in DETECTORS:
        return trained(request.param)
    return open_model((FOLDER / f"{request.param}.bin").read_bytes())


def scored(model, rows, rate=1.0):
    senders = Senders.of(["s0"] * len(rows), [None] * len(rows))
    return np.array(np.broadcast_arrays(*model.score(rows, senders, rate)), float)


@pytest.fixture
def rows(model):
    sizes = np.linspace(1, 3, 100, dtype=np.float32)[:, None]
    return align(np.resize(near_misses(1), (100, len(COLUMNS))) * sizes, COLUMNS, model.columns, 0)


def test_scores_are_numbers_and_the_rows_are_left_alone(model, rows):
    before = rows.copy()
    score, at_most, at_least, *_ = scored(model, rows)
    assert (rows == before).all() and np.ptp(score) > 0
    assert np.isfinite([score, at_least]).all() and min(score.min(), at_most.min()) >= 0


def test_a_score_does_not_depend_on_the_other_rows(model, rows):
    alone = np.hstack([scored(model, rows[at : at + 1]) for at in range(len(rows))])
    np.testing.assert_allclose(scored(model, rows), alone)


def test_a_higher_sensitivity_raises_every_score(model, rows):
    assert (scored(model, rows, 10)[0] > scored(model, rows, 1)[0]).all()


def test_its_bytes_hold_all_of_it(model, rows):
    again = open_model(model.to_bytes())
    assert (scored(again, rows) == scored(model, rows)).all()
    for name in ("id", "version", "features", "columns", "about"):
        assert getattr(again, name) == getattr(model, name)


@pytest.mark.parametrize("detector", PAPERS)
def test_a_papers_own_score_decides_and_the_starter_has_no_say(detector):
    model, rows = trained(detector, ()), near_misses(1)
    depths = model.isolation.forest.mean_depth(rows[:, : model.isolation.forest.columns])
    assert model.starter is None
    assert (np.diff(scored(model, rows)[0][np.argsort(depths)]) <= 0).all()


@pytest.mark.parametrize("detector", ["wu", "tillenburg"])
def test_a_thesis_forest_is_evolved_on_the_verdicts(detector):
    model = trained(detector, ("normal",) * 10)
    dip = label_on(recording(noisy(1100, 99, at_1000=-20)), 1000, "normal").subject.features
    row = np.array([list(dip.values())], np.float32)
    assert model.verdict_forest is None and model.evolved.forest.has_hyperplanes == (
        detector != "wu"
    )
    assert model.evolved.log_odds(row, 1) < model.isolation.log_odds(row, 1)


@pytest.mark.parametrize("rule", ["wu", "tillenburg"])
@on_seeds(0.9)
def test_location_forests_learn_by_each_thesis(rule, seed):
    rows, faults = np.random.default_rng(seed).normal(size=(400, 3)), np.eye(3)[[0] * 5] * 2
    forests = LocationForests(n_estimators=20, rule=rule, generations=20, random_state=seed).fit(
        rows
    )

    def lead():
        return forests.anomaly_score(faults).mean() - forests.anomaly_score(-faults).mean()

    before = lead()
    forests.learn(np.concatenate([faults, -faults]), [1] * 5 + [0] * 5)
    assert lead() > before


@pytest.mark.parametrize("features", FEATURE_SETS)
@pytest.mark.parametrize("detector", PAPERS)
@on_seeds(0.8)
def test_under_a_paper_a_verdict_quiets_its_like_and_no_other_fault(detector, features, seed):
    config, values = Config(detector=detector, features=features), noisy(3600, seed)
    values[[3000, 3250, 3500]] += -22, 40, -110
    [firing, resolved, *_] = (
        each
        for each in backtest([recording(values)], config).alerts
        if each.opened >= time_of(3000)
    )
    subject = Subject.of(firing).widened(resolved.extent)
    rows = alert_rows(
        values, config, labels=[Label(firing.id, "me", "normal", 1.0, firing.ts, subject)]
    )
    assert row_of(firing) == 3000 and firing.forest[1] > 0
    assert {3000, 3001, 3250, 3500} & set(rows) == {3250, 3500}
