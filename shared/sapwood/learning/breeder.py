"""The breeder: samples and labels in, new versions out. It does no I/O, and is told the time."""

import dataclasses
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sapwood import rng
from sapwood.arrays import Array
from sapwood.config import Config
from sapwood.engine import sensitivity
from sapwood.engine.catalogue import starter
from sapwood.engine.engine import Sample
from sapwood.engine.model import Model, calibrate
from sapwood.learning import guard
from sapwood.learning.labels import Label, LabelStore
from sapwood.learning.nurture import Evolving, Streaming, nurture
from sapwood.learning.samples import FIRST_GROWTH, Reservoir
from sapwood.messages.alert import Alert
from sapwood.messages.fields import SECOND, format_time
from sapwood.neighbourhoods import NEAR, Neighbourhood
from sapwood.sensors.feature_sets import FEATURE_SETS

REGROW_INTERVAL = 3600 * SECOND
GENERATIONS = 2


@dataclass(slots=True)
class Round:
    """What one step made. `refused` pairs a neighbourhood with the guard's objection."""

    models: list[Model] = field(default_factory=list)
    refused: list[tuple[str, str]] = field(default_factory=list)
    regrown: list[str] = field(default_factory=list)


class Breeder:
    """`current` holds the published models, and `held` the time until which each must stay."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._columns = len(FEATURE_SETS[config.features].features)
        self.labels = LabelStore(FEATURE_SETS[config.features].features, config.label_half_life_days)
        self.reservoirs: dict[str, Reservoir] = {}
        self.current: dict[str, Model] = {}
        self.held: dict[str, int] = {}
        self._families: dict[tuple[str, str], list[str]] = {}
        self._nurtures: dict[tuple[str, str], Evolving | Streaming] = {}
        self._relabelled: dict[str, int] = {}

    def admit(self, name: str) -> Reservoir | None:
        """The neighbourhood's reservoir, or None if there is no room for another."""
        if name not in self.reservoirs and len(self.reservoirs) < self.config.max_neighbourhoods:
            self.reservoirs[name] = Reservoir.empty(self._columns)
            self._families.setdefault(Neighbourhood.from_id(name).family, []).append(name)
        return self.reservoirs.get(name)

    def add_sample(self, sample: Sample) -> None:
        if sample.rows.shape[1] == self._columns and (reservoir := self.admit(sample.neighbourhood)):
            reservoir.add(sample)

    def add_label(self, label: Label) -> bool:
        """False if the label changes nothing."""
        if not self.labels.put(label):
            return False
        if label.subject.features and self.admit(label.subject.neighbourhood):
            self.reconsider(label.subject.neighbourhood, 1)
        return True

    def widen(self, closing: Alert) -> list[Label]:
        """Tell the labels on an incident how far it went in the end. Returns those that changed."""
        labels = list(self.labels.by_target.get(closing.id, {}).values())
        widened = [dataclasses.replace(each, subject=each.subject.widened(closing.extent)) for each in labels]
        return [each for each in widened if (self.add_label if each.label == "normal" else self.labels.put)(each)]

    def reconsider(self, name: str, verdicts: int = 0) -> None:
        """Have the next step publish this neighbourhood and those near it."""
        self._relabelled[name] = self._relabelled.get(name, 0) + verdicts

    def near(self, name: str) -> list[str]:
        place = Neighbourhood.from_id(name)
        family = self._families.get(place.family, ())
        return sorted(other for other in family if place.distance(Neighbourhood.from_id(other)) <= NEAR)

    def step(self, now: int, most_regrown: int = 1_000_000) -> Round:
        """Act on all new labels at once, and regrow some of the forests that are due."""
        made, reasons = Round(), {}
        relabelled, self._relabelled = self._relabelled, {}
        for name in self.reservoirs:
            if len(made.regrown) < most_regrown and self.reservoirs[name].is_due(now, REGROW_INTERVAL):
                self._regrow(name, now)
                made.regrown.append(name)
                reasons[name] = f"regrown on {len(self.reservoirs[name].rows)} sample rows"
        for name in sorted({other for each in relabelled for other in self.near(each)}):
            count = sum(relabelled.get(other, 0) for other in self.near(name))
            reasons[name] = f"{count} changed label{'s' * (count != 1)}" if count else "released"
            self._evolve(name, now)
        for name, reason in reasons.items():
            if self.held.get(name, 0) <= now:
                self._propose(name, reason, now, made)
        return made

    def adopt(self, model: Model, name: str, reason: str, now: int) -> Model:
        """Publish an old or foreign model as the neighbourhood's next version."""
        about = model.about | {"reason": reason, "made": format_time(now)}
        self.admit(name)
        self.current[name] = dataclasses.replace(model, id=name, version=self._next_version(name), about=about)
        return self.current[name]

    def _next_version(self, name: str) -> int:
        return self.current[name].version + 1 if name in self.current else 1

    def _nurture(self, name: str) -> Evolving | Streaming:
        place = Neighbourhood.from_id(name)
        if place.family not in self._nurtures:
            self._nurtures[place.family] = nurture(self.config.detector_of(place.kind), self._columns)
        return self._nurtures[place.family]

    def _state(self, name: str) -> Array:
        return rng.seeded(zlib.crc32(name.encode()), self._next_version(name), self.reservoirs[name].seen)

    def _regrow(self, name: str, now: int) -> None:
        reservoir = self.reservoirs[name]
        self._nurture(name).regrow(name, reservoir.rows, reservoir.unseen, self._state(name))
        reservoir.grown_at, reservoir.grown_when = reservoir.seen, now
        if len(self.labels.examples(self.near(name), now)):
            self._evolve(name, now)

    def _evolve(self, name: str, now: int) -> None:
        if name in self._nurture(name):
            examples = self.labels.examples(self.near(name), now)
            labels = examples.rows, examples.votes > 0, np.abs(examples.votes).astype(float)
            self._nurture(name).evolve(name, labels, GENERATIONS, self._state(name))
        elif len(self.reservoirs[name].rows) >= FIRST_GROWTH:
            self._regrow(name, now)  # After a restart, trees come back from the samples and labels.

    def _propose(self, name: str, reason: str, now: int, made: Round) -> None:
        kind, reservoir = Neighbourhood.from_id(name).kind, self.reservoirs[name]
        threshold = sensitivity.threshold(self.config.sensitivity_of(kind))
        current = self.current.get(name)
        if current is None or current.features != self.config.features:
            current = starter(self.config.features)
        labelled = self.labels.examples(self.near(name), now)
        examples = guard.without_common(labelled, threshold, reservoir.rows)
        about: dict[str, Any] = {
            "reason": reason, "made": format_time(now), "detector": self.config.detector_of(kind),
            "anomalies": int((examples.votes > 0).sum()), "normals": int((examples.votes < 0).sum()),
            "too_common": len(labelled) - len(examples),
        }  # fmt: skip
        # If the guard refuses new trees, the verdicts may still go out on the old ones.
        candidates = [dataclasses.replace(current, id=name, version=self._next_version(name), examples=examples, about=about)]
        if name in self._nurture(name):
            forest = self._nurture(name).forest(name)
            candidates.insert(0, dataclasses.replace(candidates[0], forest=forest, calibration=calibrate(forest, reservoir.rows)))
        for candidate in candidates:
            if objection := guard.objection(candidate, current, threshold, reservoir.rows):
                made.refused.append((name, objection))
                if name in made.regrown:
                    return
            else:
                self.current[name] = candidate
                made.models.append(candidate)
                return
