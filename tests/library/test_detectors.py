"""One conformance suite for every detector, and what each family adds to it."""

import numpy as np
import pytest
from river import compose, preprocessing
from sklearn import base, pipeline
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import StandardScaler

import sapwood
from sapwood import (
    EvolutionaryForest,
    HalfSpaceTrees,
    IForestASD,
    InputError,
    IsolationForest,
    LocationForests,
    OnlineIsolationForest,
)
from sapwood.detectors import adwin

EVOLVING = [
    EvolutionaryForest(rule=rule, extension_level=level, n_estimators=40, generations=8)
    for rule in ("forest", "wu", "tillenburg")
    for level in (None, "full")
] + [LocationForests(n_estimators=40)]
STREAMING = [
    OnlineIsolationForest(window_size=1024),
    IForestASD(anomaly_rate=0.3),
    IForestASD(trigger="adwin"),
    HalfSpaceTrees(),
]
ALL = [IsolationForest(), IsolationForest(extension_level=1), *EVOLVING, *STREAMING]


def each_of(detectors):
    return pytest.fixture(params=detectors, ids=lambda each: type(each).__name__)(
        lambda request: base.clone(request.param).set_params(random_state=1)
    )


detector = each_of(ALL)
evolving = each_of(EVOLVING)
streaming = each_of(STREAMING)


def cloud(count, centre=0, seed=0):
    return np.random.default_rng(seed).normal(centre, 1, (count, 3))


def go_on(detector, rows):
    if isinstance(detector, EvolutionaryForest):
        return detector.observe(rows).learn(rows[:4], [0, 1, 0, 1])
    if isinstance(detector, LocationForests):
        return detector.learn(rows[:4], [0, 1, 0, 1])
    return (
        detector.partial_fit(rows) if isinstance(detector, sapwood.StreamingDetector) else detector
    )


def test_the_suite_covers_every_public_detector():
    public = {
        each
        for each in vars(sapwood).values()
        if isinstance(each, type) and issubclass(each, sapwood.Detector)
    }
    assert public - {sapwood.Detector, sapwood.StreamingDetector} == set(map(type, ALL))


def test_outliers_score_higher(detector):
    rows = np.concatenate([cloud(200, seed=1), cloud(20, 5)])
    scores = detector.fit(cloud(2000)).anomaly_score(rows)
    assert (
        roc_auc_score(np.arange(220) >= 200, scores) > 0.95
        and 0 <= scores.min() < scores.max() <= 1
    )
    assert scores.tolist() == detector.freeze().score(rows).tolist()


def test_a_seed_repeats_and_another_differs(detector):
    runs = [
        go_on(
            base.clone(detector).set_params(random_state=seed).fit(cloud(600)), cloud(600, 1)
        ).to_bytes()
        for seed in (1, 1, 2)
    ]
    assert runs[0] == runs[1] != runs[2]


def test_a_copy_through_bytes_goes_on_alike(detector):
    copy = type(detector).from_bytes(detector.fit(cloud(700)).to_bytes())
    assert go_on(copy, cloud(700, 2)).to_bytes() == go_on(detector, cloud(700, 2)).to_bytes()


def test_memory_is_bounded(detector):
    def size():
        return sum(each.nbytes for each in (*detector._arrays.values(), detector._population.trees))

    go_on(detector.fit(cloud(5000)), cloud(5000))
    before = size()
    go_on(detector, cloud(30_000, 3))
    assert size() < 1.01 * before


@pytest.mark.parametrize(
    "rows", [np.ones((600, 3)), cloud(600) * [1, 0, 1], cloud(1), cloud(600) * 1e300]
)
def test_constant_columns_and_extremes_give_finite_scores(detector, rows):
    assert np.isfinite(
        go_on(detector.fit(rows), np.resize(rows, (300, 3))).anomaly_score(cloud(60))
    ).all()


def test_bad_input_is_named(detector):
    with pytest.raises(InputError, match="not fitted"):
        detector.anomaly_score(cloud(1))
    detector.fit(cloud(100))
    for rows, cause in (
        ([[1, np.nan, 1]], "NaN.*row 0, column 1"),
        ([1, 2, 3], "shape"),
        ([[1, 2]], "2 features, but 3"),
        ([["a"] * 3], "numbers"),
    ):
        with pytest.raises(InputError, match=cause):
            detector.anomaly_score(rows)
    with pytest.raises(InputError, match="n_estimators"):
        detector.set_params(n_estimators=0).fit(cloud(100))


def test_it_works_in_a_scikit_learn_pipeline(detector):
    steps = pipeline.make_pipeline(StandardScaler(), detector.set_params(contamination=0.1)).fit(
        cloud(1000)
    )
    assert 0.05 < (steps.predict(cloud(1000)) == -1).mean() <= 0.1


def test_labels_part_real_anomalies_from_harmless_outliers(evolving):
    harmless, real = cloud(60, 7, 1), cloud(60, -3, 2)
    rows = np.concatenate([harmless[10:], real[10:]])
    truth = np.arange(100) >= 50
    evolving.fit(np.concatenate([cloud(2000), harmless, real]))
    before = roc_auc_score(truth, evolving.anomaly_score(rows))
    for _ in range(4):
        evolving.learn(np.concatenate([harmless[:10], real[:10]]), [0] * 10 + [1] * 10)
    assert before < 0.6 and roc_auc_score(truth, evolving.anomaly_score(rows)) > 0.9


def test_a_label_reaches_near_locations_and_no_distant_one():
    names = np.repeat(["a", "near", "far"], 500).tolist()
    forests = LocationForests(centres={"a": [0], "near": [0.5], "far": [9]}, random_state=0)
    forests, odd = forests.fit(cloud(1500), locations=names), cloud(10, 4)
    near, far = (forests.anomaly_score(odd, [name] * 10) for name in ("near", "far"))
    forests = LocationForests.from_bytes(forests.to_bytes())
    forests.learn(odd, [0] * 10, locations=["a"] * 10)
    assert (forests.anomaly_score(odd, ["near"] * 10) < near - 0.05).all()
    assert (forests.freeze("far").score(odd) == far).all()
    for locations, cause in ((None, "each of the 10 rows"), (["b"] * 10, "'b' has no centre")):
        with pytest.raises(InputError, match=cause):
            forests.predict(odd, locations)


def test_a_streaming_detector_recovers_from_drift_and_a_frozen_one_does_not(streaming):
    frozen = streaming.fit(cloud(3000)).freeze()
    rows = np.concatenate([cloud(300, 8, 2), cloud(30, 0, 3)])
    truth = np.arange(330) >= 300
    assert roc_auc_score(truth, streaming.partial_fit(cloud(6000, 8, 1)).anomaly_score(rows)) > 0.9
    assert roc_auc_score(truth, frozen.score(rows)) < 0.5


def test_rows_one_by_one_give_the_same_as_all_at_once(streaming):
    rows, other = cloud(1100), base.clone(streaming)
    for row in rows:
        other.learn_one(dict(zip("abc", row, strict=True)))
    assert other.anomaly_score(rows).tolist() == streaming.fit(rows).anomaly_score(rows).tolist()
    with pytest.raises(InputError, match="'c'"):
        other.score_one({"a": 1, "b": 2})


def test_it_works_in_a_river_pipeline(streaming):
    model = compose.Pipeline(preprocessing.StandardScaler(), streaming)
    for row in cloud(1100, 100):
        model.learn_one(dict(zip("abc", row, strict=True)))
    assert model.score_one(dict.fromkeys("abc", 110)) > model.score_one(dict.fromkeys("abc", 100))


def test_online_counts_add_up_and_never_turn_negative():
    forest = OnlineIsolationForest(window_size=256, split_at=4, random_state=0)
    for step in range(40):
        forest.partial_fit(cloud(100, step % 7, step))
        counts, feature = forest._arrays["counts"], forest._population.trees["feature"]
        assert counts[feature > -2].min() >= 0
        assert set((counts * (feature == -1)).sum(axis=1)) == {min(256, 100 * (step + 1))}


def test_adwin_finds_a_change_and_no_other():
    buckets, random = adwin.empty(), np.random.default_rng(0)
    assert not adwin.changed(buckets, random.uniform(0.3, 0.5, 20_000), 0.002)
    assert adwin.changed(buckets, random.uniform(0.4, 0.6, 500), 0.002)
