"""What was stored under another layout, or with fewer features, opens by name."""

import dataclasses

import numpy as np
import pytest

from sapwood import Config, FormatError, envelope, records, version_1
from sapwood.decision.model import Model
from sapwood.decision.model_cache import ModelCache
from sapwood.decision.starter import shipped
from sapwood.engine import Engine
from sapwood.errors import NewerFormatError
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.learning.breeder import Breeder
from sapwood.learning.samples import Sample, StoredSample
from sapwood.sensors import pages
from sapwood.sensors.arrivals import Arrival
from sapwood.sensors.record import BY_SIGNAL, SENSOR
from tests.support.seeds import on_seeds
from tests.support.series import alert_rows, label_on, noisy, recording, row_of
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


def test_fields_and_signals_that_are_retired_are_dropped(warm):
    page = (FOLDER / "snapshot-2.bin").read_bytes()
    assert b'"shapes"' in page and b'"off_cycle"' in page
    written = envelope.meta_of(loaded(page).pack_page(0), "snapshot")
    fields = [each[0] for each in written["sensors"]]
    assert not {"shapes", "off_cycle"} & {*written["followed"], *fields}


def test_a_renamed_field_keeps_its_value():
    page = (FOLDER / "snapshot-2.bin").read_bytes()
    assert b'"vouched"' in page and loaded(page).table.arrivals["last_valid"][0] == 1


def test_a_page_follows_its_features_by_name(warm):
    first, second, *rest = MULTISCALE.stored_as.followed
    kept = 2 + rest.index("flat")
    followed = second, first, *rest[: kept - 2]
    moved = loaded(pages.pack(warm.table, 0, pages.Features("multiscale", followed)))
    for name in BY_SIGNAL:
        before, after = (each.table.sensors[name][0].T for each in (warm, moved))
        assert (after[:2] == before[1::-1]).all() and (after[2:kept] == before[2:kept]).all()
        assert not after[kept:].any()
    assert warm.table.sensors["seen"][0, kept] > 0


def test_stored_bytes_cannot_choose_an_object_type():
    with pytest.raises(FormatError, match="a bad field"):
        records.described(np.zeros((1, 8), np.uint8), [records.Field("a", "|O", (), 0)], "page")


def test_a_sample_is_read_by_its_columns():
    released = StoredSample.from_bytes((FOLDER / "sample-1.bin").read_bytes()).sample
    assert released.columns == version_1.FEATURES["multiscale"]
    row = np.arange(len(MULTISCALE.features), dtype=np.float32)
    breeder, sample = Breeder(Config()), Sample("_/x", MULTISCALE.features[::-1], row[None], [])
    breeder.add_sample(
        StoredSample.from_bytes(StoredSample(sample, "multiscale").to_bytes()).sample
    )
    assert breeder.reservoirs["_/x"].rows.tolist() == [row[::-1].tolist()]
    breeder.add_sample(released._replace(neighbourhood="_/x"))  # Its rows are no near misses.
    assert (len(breeder.reservoirs["_/x"].rows), list(breeder.reservoirs["_/x"].members)) == (
        1,
        ["s"],
    )


@pytest.mark.parametrize("kept", [-1, 12])
@on_seeds(0.9)
def test_a_label_that_lacks_features_still_counts(kept, seed):
    values = noisy(1500, seed, at_1000=-20)
    label = label_on(recording(values), 1000, "normal")
    whole = label.subject
    older = dataclasses.replace(
        whole,
        features=dict(list(whole.features.items())[:kept]),
        low=whole.low[:kept],
        high=whole.high[:kept],
    )
    labels = [dataclasses.replace(label, subject=older)]
    assert alert_rows(values, labels=labels) == []
    assert alert_rows(noisy(1500, seed, at_1000=45), labels=labels) == [1000]


def test_a_model_picks_its_features_by_name():
    model = Model.of(shipped("multiscale"), "_/noisy-minutes", 1)
    forest = model.starter.forest
    feature = np.where(forest.feature < 0, -1, forest.columns - 1 - forest.feature).astype(np.int32)
    forest = dataclasses.replace(forest, feature=feature)
    turned = dataclasses.replace(model.starter, forest=forest, columns=model.columns[::-1])
    scores = []
    for each in (model, dataclasses.replace(model, starter=turned, columns=turned.columns)):
        models = ModelCache("multiscale", 1)
        assert models.put(type(model).from_bytes(each.to_bytes()))
        alerts = Engine(Config(), models).process(SERIES.batch(0, 900), Arrival()).alerts
        scores.append([(alert.ts, alert.score, alert.forest) for alert in alerts])
    assert scores[0] == scores[1] != []
