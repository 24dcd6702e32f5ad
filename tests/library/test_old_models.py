"""Models of releases 0.1 and 0.2 are made again from their verdicts."""

import dataclasses

import numpy as np
import pytest

from sapwood import Config, envelope, version_1
from sapwood.decision.model import Model
from sapwood.decision.model_cache import ModelCache
from sapwood.decision.starter import shipped
from sapwood.engine import Engine
from sapwood.learning.breeder import Breeder
from sapwood.learning.stored_models import missing_verdicts, open_model
from sapwood.messages.times import SECOND, format_time
from sapwood.sensors.arrivals import Arrival
from sapwood.sensors.registry import name_hashes
from tests.support.seeds import on_seeds
from tests.support.series import label_on, noisy, recording, row_of

NAME, HOUR = "heat/noisy-minutes", 3600 * SECOND
NOW = 100 * HOUR
FOR_EVER = 2**62


def dips(seed, count=10):
    """Verdicts "not real" on dips of as many sensors, given at the hours 1, 2, 3 and so on."""
    sources = (
        recording(noisy(1100, [seed, at], at_1000=-20), f"s{at}", "heat") for at in range(count)
    )
    return [
        dataclasses.replace(label_on(source, 1000, "normal"), given=at * HOUR)
        for at, source in enumerate(sources, 1)
    ]


def format_1(labels):
    width, subjects = len(version_1.FEATURES["multiscale"]), [each.subject for each in labels]
    tables = [[list(each.features.values()), each.low, each.high] for each in subjects]
    rows, low, high = np.array(tables, "<f4")[..., :width].swapaxes(0, 1)
    arrays = {
        "rows": rows, "low": low, "high": high, "votes": np.full(len(rows), -1, "<f4"),
        "sensors": name_hashes([each.sensor for each in subjects]), "forest": np.zeros(0, "u1"),
    }  # fmt: skip
    meta = {"id": NAME, "version": 7, "features": "multiscale", "about": {"normals": len(rows)}}
    return envelope.pack("model", 1, meta, arrays)


def format_2(normals, made, reason="1 changed label"):
    arrays = dict.fromkeys(("detector", "shared", "own"), np.zeros(0, "u1")) | {
        "starter": np.frombuffer(shipped("multiscale").to_bytes(), "u1"),
        "sensors": np.zeros(0, "<u8"),
    }
    about = {
        "reason": reason,
        "made": format_time(round(made * HOUR)),
        "anomalies": 0,
        "normals": normals,
    }
    return envelope.pack("model", 2, {"id": NAME, "version": 7, "about": about}, arrays)


def alerts_on(model, size, seed):
    """On a sensor that nobody answered for."""
    models = ModelCache("multiscale", 1)
    assert models.put(open_model(model.to_bytes()))
    source = recording(noisy(1100, [seed, 99], at_1000=size), "other", "heat")
    alerts = Engine(Config(), models).process(source.batch(0, 1100), Arrival()).alerts
    return 1000 in [row_of(each) for each in alerts if each.status == "firing"]


def resumed(data, labels, is_pinned):
    breeder = Breeder(Config())
    for label in labels:
        breeder.labels.put(label)
    breeder.current[NAME], breeder.versions[NAME] = open_model(data), 7
    breeder.resume([], {}, NOW)
    breeder.held = {NAME: FOR_EVER} if is_pinned else {}
    return breeder


@pytest.fixture(scope="module")
def labels():
    return dips(0)


@on_seeds(0.8)
def test_the_verdicts_that_format_1_carries_count_without_an_evolver(seed):
    model = open_model(format_1(dips(seed)))
    assert (model.id, model.version, missing_verdicts(model)) == (NAME, 7, 0)
    assert [alerts_on(model, size, seed) for size in (-20, -80, 20)] == [False, True, True]


@on_seeds(0.8)
def test_format_2_hides_nothing_until_the_evolver_has_given_it_its_verdicts(seed):
    breeder = resumed(format_2(10, made=10), dips(seed), is_pinned=True)
    assert missing_verdicts(breeder.current[NAME]) == 10
    assert alerts_on(breeder.current[NAME], -20, seed)
    [model] = breeder.step(NOW).models
    assert (model.version, missing_verdicts(model), breeder.held) == (8, 0, {NAME: FOR_EVER})
    assert [alerts_on(model, size, seed) for size in (-20, -80, 20)] == [False, True, True]


@pytest.mark.parametrize(
    ("made", "reason"),
    [(4, "1 changed label"), (3.9999, "1 changed label"), (10, "rolled back to version 3 by me")],
)
def test_a_pinned_model_takes_just_the_verdicts_that_it_had(made, reason, labels):
    """Its time may be a moment before its last verdict's, or that of a rollback."""
    breeder = resumed(format_2(4, made, reason), labels, is_pinned=True)
    [model] = breeder.step(NOW).models
    assert set(model.reach.sensors) == set(name_hashes(["s0", "s1", "s2", "s3"]))
    assert "from 4 verdicts, where it had 4" in model.about["reason"]
    breeder.add_label(dataclasses.replace(labels[0], by="someone else"))
    assert breeder.step(NOW).models == []


def test_a_later_verdict_does_not_take_the_place_of_one_that_was_retracted(labels):
    retracted = dataclasses.replace(labels[0], label="retract", given=20 * HOUR)
    [model] = resumed(format_2(4, made=4), [*labels, retracted], is_pinned=True).step(NOW).models
    assert set(model.reach.sensors) == set(name_hashes(["s1", "s2", "s3"]))


def test_a_pinned_model_that_lacks_nothing_stays_at_its_version(labels):
    for data in (format_1(labels[:4]), format_2(0, made=0)):
        assert resumed(data, labels, is_pinned=True).step(NOW).models == []


def test_a_model_that_is_not_held_is_made_again_from_all_verdicts(labels):
    for data in (format_1(labels[:4]), format_2(4, made=4)):
        [model] = resumed(data, labels, is_pinned=False).step(NOW).models
        assert (model.version, model.about["normals"], model.old_format) == (8, 10, 0)


def test_an_import_takes_the_verdicts_of_where_it_came_from_and_says_how_many(labels):
    sent = open_model(open_model(format_2(10, made=10)).to_bytes())  # as a command carries it
    breeder = resumed(format_2(0, made=0), labels[:3], is_pinned=True)
    model = breeder.adopt(sent, "flow/noisy-minutes", "imported", NOW)
    assert (model.id, model.version, model.about["normals"]) == ("flow/noisy-minutes", 1, 3)
    assert model.about["reason"] == "imported; made again from 3 verdicts, where it had 10"


@pytest.mark.parametrize("is_held", [False, True])
@pytest.mark.parametrize("is_earlier", [False, True])
def test_a_model_with_an_earlier_starter_is_made_again_unless_it_is_held(is_earlier, is_held):
    breeder, starter = Breeder(Config()), shipped("multiscale")
    stored = Model.of(dataclasses.replace(starter, credit="earlier") if is_earlier else starter)
    breeder.current[NAME], breeder.versions[NAME] = open_model(stored.to_bytes()), 7
    breeder.held = {NAME: NOW + 1} if is_held else {}
    breeder.resume([], {}, NOW)
    made = [(each.id, each.version, each.starter) for each in breeder.step(NOW).models]
    assert made == [(NAME, 8, starter)] * (is_earlier and not is_held)
