"""Opening a stored model of any release as a `Model`.

Formats 1 and 2 have no present equivalent, so each is made again from its verdicts, on today's
starter. Format 1 carries its verdicts. Format 2 carries only the trees that they evolved, so it
opens as the starter alone, and the evolver takes its verdicts from the ledger.
"""

from typing import Any

import numpy as np

from sapwood import envelope, rng, version_1
from sapwood.columns import align
from sapwood.decision.model import Model
from sapwood.decision.reach import Reach
from sapwood.decision.starter import open_starter, shipped
from sapwood.errors import MessageError
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.learning import verdict_forest
from sapwood.learning.labels import FADED, LabelStore, Votes
from sapwood.messages.feedback import tally
from sapwood.messages.times import SECOND, parse_time
from sapwood.neighbourhoods import Neighbourhood

_TABLES = ("rows", "low", "high")
_FORMAT_1 = dict.fromkeys((*_TABLES, "votes"), "<f4") | {"sensors": "<u8", "forest": "u1"}
_FORMAT_2 = dict.fromkeys(("starter", "detector", "shared", "own"), "u1") | {"sensors": "<u8"}
# How release 0.2 began the reason of a version that was published again, with a new time.
_REPUBLISHED = ("rolled back to", "pinned to", "imported by")
# Its time was read before the verdicts that led to it came in, and from another clock than theirs.
_LATE = 60 * SECOND


def open_model(data: bytes) -> Model:
    """Raises FormatError for bytes that are damaged or from a newer release."""
    converters = {1: _from_format_1, 2: _from_format_2}
    return converters.get(envelope.version_of(data), Model.from_bytes)(data)


def _starter_alone(meta: dict[str, Any], features: str, old_format: int) -> Model:
    envelope.require(features in FEATURE_SETS, "model", "an unknown feature set")
    model = Model.of(shipped(features), str(meta["id"]), int(meta["version"]))
    model.about, model.old_format = dict(meta["about"]), old_format
    return model


def _from_format_1(data: bytes) -> Model:
    meta, arrays = envelope.unpack(data, "model", 1, _FORMAT_1)
    with envelope.reading("model"):
        model = _starter_alone(meta, meta["features"], 1)
        stored, count = version_1.FEATURES[model.features], len(arrays["votes"])
        fits = (
            all(arrays[name].shape == (count, len(stored)) for name in _TABLES),
            arrays["votes"].shape == arrays["sensors"].shape == (count,),
            all((np.abs(arrays[name]) < 1e3).all() for name in (*_TABLES, "votes")),
        )
        envelope.require(all(fits), "model", "its parts do not fit")
    if not count:
        return model
    rows, low, high = (align(arrays[name], stored, model.columns, np.nan) for name in _TABLES)
    feature_set, signed = FEATURE_SETS[model.features], arrays["votes"].astype(float)
    width, sensors = feature_set.sizes.stop, arrays["sensors"]
    # Without units they reach every sensor of the neighbourhood, as they did.
    model.reach = reach = Reach.of(
        rows[:, :width], low[:, :width], high[:, :width], signed, sensors, feature_set.shares
    )
    votes = Votes(
        rows, low, high, signed, sensors, np.ones(count), reach.units, np.zeros(count, bool)
    )
    before = model.log_odds(np.nan_to_num(rows), 1.0)
    model.verdict_forest = verdict_forest.evolved_on(votes, before, -1, rng.seeded(0))
    return model


def _from_format_2(data: bytes) -> Model:
    meta, arrays = envelope.unpack(data, "model", 2, _FORMAT_2)
    with envelope.reading("model"):
        return _starter_alone(meta, open_starter(arrays["starter"].tobytes()).features, 2)


def _count(model: Model, name: str) -> int:
    return count if isinstance(count := model.about.get(name), int) else 0


def missing_verdicts(model: Model) -> int:
    """How many verdicts a model had, which it lacks until the evolver has made it again."""
    return _count(model, "anomalies") + _count(model, "normals") if model.old_format == 2 else 0


def votes_of(model: Model, labels: LabelStore) -> Votes:
    """Those that a model of format 2 was made from, with their weights at that time.

    The ledger keeps each person's latest verdict, so one that was changed since is left out.
    """
    try:
        made = parse_time(model.about.get("made"))
    except MessageError:  # Anyone may write a command.
        made = 0
    near, answered = Neighbourhood.from_id(model.id).near_ids(), []
    for target in (target for name in near for target in labels.targets_of.get(name, ())):
        people = [
            each for each in labels.by_target.get(target, {}).values() if each.given <= made + _LATE
        ]
        vote = tally((each.label, labels.weight_of(each, made)) for each in people)
        if abs(vote) > FADED and labels.can_use(people[0].subject):
            answered.append((min(each.given for each in people), vote > 0, people))
    # Its counts decide where its time cannot: just after it, or if it is the time of a rollback.
    is_republished = str(model.about.get("reason")).startswith(_REPUBLISHED)
    room = [_count(model, "normals"), _count(model, "anomalies") + _count(model, "too_common")]
    kept = LabelStore(labels.feature_names, labels.half_life / (86_400 * SECOND))
    for given, is_real, people in sorted(answered, key=lambda each: each[0]):
        room[is_real] -= 1
        if room[is_real] >= 0 or (given <= made and not is_republished):
            for label in people:
                kept.put(label)
    return kept.votes(near, made)
