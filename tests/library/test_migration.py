"""What was stored under another layout, or with fewer features, opens by name."""

import dataclasses

import numpy as np
import pytest

from sapwood import Config, FormatError, backtest, records, version_1
from sapwood.decision.model_cache import ModelCache, starter
from sapwood.engine import Engine
from sapwood.errors import NewerFormatError
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.learning.breeder import Breeder
from sapwood.learning.labels import Label, Subject
from sapwood.learning.samples import Sample, StoredSample
from sapwood.sensors import pages
from sapwood.sensors.arrivals import Arrival
from sapwood.sensors.record import SENSOR
from tests.support.series import alert_rows, noisy, recording, row_of
from tests.support.stored import FOLDER, new_engine

MULTISCALE = FEATURE_SETS["multiscale"]
SERIES = recording(noisy(900, at_800=30))
FIELDS = [(name, SENSOR[name]) for name in SENSOR.names]


@pytest.fixture
def warm():
    engine = new_engine()
    engine.process(SERIES.batch(0, 700), Arrival())
    return engine


def page_from_release_with(fields, engine, monkeypatch):
    other = np.zeros(len(engine.table.sensors), fields)
    for name in set(other.dtype.names) & set(SENSOR.names):
        other[name] = engine.table.sensors[name]
    with monkeypatch.context() as patch:
        patch.setattr(pages, "SENSOR", other.dtype)
        patch.setattr(engine.table, "sensors", other)
        return engine.pack_page(0)


def loaded(page):
    engine = new_engine()
    engine.load_page(page)
    engine.table.registry.reindex()
    return engine


def test_reordered_fields_open_as_they_were(warm, monkeypatch):
    again = loaded(page_from_release_with(FIELDS[::-1], warm, monkeypatch))
    assert again.table.sensors[0] == warm.table.sensors[0]


def test_a_field_that_a_page_lacks_starts_at_zero(warm, monkeypatch):
    fewer = [each for each in FIELDS if each[0] != "week"]
    again = loaded(page_from_release_with(fewer, warm, monkeypatch))
    assert warm.table.sensors["week"].any() and not again.table.sensors["week"].any()
    assert row_of(again.process(SERIES.batch(700, 900), Arrival()).alerts[0]) == 800


def test_a_newer_field_or_feature_is_refused_and_not_dropped(warm, monkeypatch):
    with pytest.raises(NewerFormatError, match=r"'future'.*upgrade"):
        loaded(page_from_release_with([*FIELDS, ("future", "<f4")], warm, monkeypatch))
    newer = pages.Features("multiscale", ("future", *MULTISCALE.stored_as.followed[1:]))
    with pytest.raises(NewerFormatError, match=r"'future'.*upgrade"):
        loaded(pages.pack(warm.table, 0, newer))


def test_a_page_follows_its_features_by_name(warm):
    first, second, *rest = MULTISCALE.stored_as.followed
    stats = loaded(
        pages.pack(warm.table, 0, pages.Features("multiscale", (second, first, *rest[:-1])))
    )
    before, after = warm.table.sensors["stats"][0], stats.table.sensors["stats"][0]
    assert (after[:2] == before[1::-1]).all() and (after[2:-1] == before[2:-1]).all()
    assert before[-1].any() and not after[-1].any()


def test_stored_bytes_cannot_choose_an_object_type():
    with pytest.raises(FormatError, match="a bad field"):
        records.described(np.zeros((1, 8), np.uint8), [records.Field("a", "|O", (), 0)], "page")


def test_a_sample_is_read_by_its_columns():
    released = StoredSample.from_bytes((FOLDER / "sample-1.bin").read_bytes()).sample
    assert released.columns == version_1.FEATURES["multiscale"]
    breeder, sample = Breeder(Config()), Sample("_/x", ("step", "value"), np.float32([[1, 2]]), [])
    breeder.add_sample(
        StoredSample.from_bytes(StoredSample(sample, "multiscale").to_bytes()).sample
    )
    assert breeder.reservoirs["_/x"].rows[0, :3].tolist() == [2, 1, 0]


def test_a_label_that_lacks_a_feature_still_counts():
    values = noisy(1500, at_1000=-20)
    firing, resolved = backtest([recording(values)]).alerts
    whole = Subject.of(firing).widened(resolved.extent)
    older = dataclasses.replace(
        whole,
        features=dict(list(whole.features.items())[:-1]),
        low=whole.low[:-1],
        high=whole.high[:-1],
    )
    assert (
        alert_rows(values, labels=[Label(firing.id, "me", "normal", 1.0, firing.ts, older)]) == []
    )


def test_a_model_picks_its_features_by_name():
    model = dataclasses.replace(starter("multiscale"), id="_/noisy-minutes", version=1)
    last = model.forest.columns - 1
    feature = np.where(model.forest.feature < 0, -1, last - model.forest.feature).astype(np.int32)
    forest = dataclasses.replace(model.forest, feature=feature)
    scores = []
    for each in (model, dataclasses.replace(model, forest=forest, columns=model.columns[::-1])):
        models = ModelCache("multiscale", 1)
        assert models.put(type(model).from_bytes(each.to_bytes()))
        alerts = Engine(Config(), models).process(SERIES.batch(0, 900), Arrival()).alerts
        scores.append([(alert.ts, alert.score, alert.forest) for alert in alerts])
    assert scores[0] == scores[1] != []
