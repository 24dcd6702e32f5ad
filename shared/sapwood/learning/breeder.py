"""The breeder: samples and labels in, new versions out. It does no I/O, and is told the time."""

import dataclasses
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from sapwood import rng
from sapwood.arrays import Array
from sapwood.columns import align
from sapwood.config import Config
from sapwood.decision import sensitivity
from sapwood.decision.criterion import Criterion
from sapwood.decision.model import Model
from sapwood.decision.model_cache import starter
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.learning import guard
from sapwood.learning.growers import EvolvingGrower, StreamingGrower, grower_for
from sapwood.learning.labels import Label, LabelStore
from sapwood.learning.reference import calibrate
from sapwood.learning.samples import FIRST_GROWTH, Reservoir, Sample
from sapwood.messages.alert import Alert
from sapwood.messages.times import SECOND, format_time
from sapwood.neighbourhoods import NEAR, Neighbourhood

REGROW_INTERVAL = 3600 * SECOND
GENERATIONS = 2


@dataclass(slots=True)
class Round:
    """What one step made. `refused` pairs a neighbourhood with the guard's objection."""

    models: list[Model] = field(default_factory=list)
    refused: list[tuple[str, str]] = field(default_factory=list)
    regrown: list[str] = field(default_factory=list)
    released: list[str] = field(default_factory=list)


class Breeder:
    """`current` holds the published models, and `held` the time until which each must stay."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.columns = FEATURE_SETS[config.features].features
        self.labels = LabelStore(self.columns, config.label_half_life_days)
        self.reservoirs: dict[str, Reservoir] = {}
        self.current: dict[str, Model] = {}
        self.versions: dict[str, int] = {}
        self.held: dict[str, int] = {}
        self._families: dict[tuple[str, str], list[str]] = {}
        self._growers: dict[tuple[str, str], EvolvingGrower | StreamingGrower] = {}
        self.stale: dict[str, int] = {}  # how many labels have changed near each
        self._filled: dict[str, None] = {}

    def admit(self, name: str) -> Reservoir | None:
        """The neighbourhood's reservoir, or None if there is no room for another."""
        if name not in self.reservoirs and len(self.reservoirs) < self.config.max_neighbourhoods:
            self.reservoirs[name] = Reservoir.empty(len(self.columns))
            self._families.setdefault(Neighbourhood.from_id(name).family, []).append(name)
        return self.reservoirs.get(name)

    def resume(
        self, samples: Iterable[tuple[Sample, int]], labels: Iterable[Label], now: int
    ) -> None:
        """Take up stored samples, with the counts they stand for, and labels already learned."""
        for sample, seen in samples:
            if self.add_sample(sample):
                reservoir = self.reservoirs[sample.neighbourhood]
                reservoir.seen = max(seen, reservoir.seen)
                if sample.neighbourhood in self.current:
                    reservoir.grown_at, reservoir.grown_when = reservoir.seen, now
        for label in labels:
            self.add_label(label)
        self.stale.clear()

    def add_sample(self, sample: Sample) -> bool:
        """False if there is no room for its neighbourhood."""
        if reservoir := self.admit(sample.neighbourhood):
            reservoir.add(sample._replace(rows=align(sample.rows, sample.columns, self.columns, 0)))
            self._filled[sample.neighbourhood] = None
        return reservoir is not None

    def add_label(self, label: Label) -> bool:
        """False if the label changes nothing."""
        if not self.labels.put(label):
            return False
        if label.subject.features and self.admit(label.subject.neighbourhood):
            for name in self.near(label.subject.neighbourhood):
                self.stale[name] = self.stale.get(name, 0) + 1
        return True

    def widen(self, closing: Alert) -> list[Label]:
        """Tell the labels on an incident how far it went in the end. Returns those that changed."""
        labels = list(self.labels.by_target.get(closing.id, {}).values())
        widened = [
            dataclasses.replace(each, subject=each.subject.widened(closing.extent))
            for each in labels
        ]
        return [
            each
            for each in widened
            if (self.add_label if each.label == "normal" else self.labels.put)(each)
        ]

    def near(self, name: str) -> list[str]:
        neighbourhood = Neighbourhood.from_id(name)
        family = self._families.get(neighbourhood.family, ())
        return sorted(
            other
            for other in family
            if neighbourhood.distance(Neighbourhood.from_id(other)) <= NEAR
        )

    def step(self, now: int, most: int = 1_000_000) -> Round:
        """Act on changed labels, however many, and regrow forests that are due.

        One step regrows at most `most` neighbourhoods, and evolves at most four times as many.
        """
        made, reasons = Round(), {}
        made.released = [name for name, until in self.held.items() if until <= now]
        for name in made.released:
            del self.held[name]
            if self.admit(name):
                self.stale.setdefault(name, 0)
        for name in list(self._filled):
            if len(made.regrown) == most:
                break
            del self._filled[name]
            if self.reservoirs[name].is_due(now, REGROW_INTERVAL):
                self._regrow(name, now)
                made.regrown.append(name)
                reasons[name] = f"regrown on {len(self.reservoirs[name].rows)} sample rows"
        relabelled = list(self.stale)[: 4 * most]
        for name in relabelled:
            count = self.stale.pop(name)
            reasons[name] = (
                f"{count} changed label{'' if count == 1 else 's'}" if count else "its hold ended"
            )
            self._evolve(name, now)
        for name, reason in reasons.items():
            if name not in self.held:
                self._propose(name, reason, now, name in relabelled, made)
        return made

    def adopt(self, model: Model, name: str, reason: str, now: int) -> Model:
        """Publish an old or foreign model as the neighbourhood's next version."""
        about = model.about | {"reason": reason, "made": format_time(now)}
        self.admit(name)
        return self._make_current(
            dataclasses.replace(model, id=name, version=self._next_version(name), about=about)
        )

    def _next_version(self, name: str) -> int:
        return self.versions.get(name, 0) + 1

    def _make_current(self, model: Model) -> Model:
        self.current[model.id], self.versions[model.id] = model, model.version
        return model

    def _grower(self, name: str) -> EvolvingGrower | StreamingGrower:
        neighbourhood = Neighbourhood.from_id(name)
        if neighbourhood.family not in self._growers:
            self._growers[neighbourhood.family] = grower_for(
                self.config.detector_of(neighbourhood.kind), len(self.columns)
            )
        return self._growers[neighbourhood.family]

    def _state(self, name: str) -> Array:
        return rng.seeded(
            zlib.crc32(name.encode()), self._next_version(name), self.reservoirs[name].seen
        )

    def _regrow(self, name: str, now: int) -> None:
        reservoir = self.reservoirs[name]
        self._grower(name).regrow(name, reservoir.rows, reservoir.unseen, self._state(name))
        reservoir.grown_at, reservoir.grown_when = reservoir.seen, now
        if len(self.labels.examples(self.near(name), now)):
            self._evolve(name, now)

    def _evolve(self, name: str, now: int) -> None:
        if name in self._grower(name):
            examples = self.labels.examples(self.near(name), now)
            labels = examples.rows, examples.votes > 0, np.abs(examples.votes).astype(float)
            self._grower(name).evolve(name, labels, GENERATIONS, self._state(name))
        elif len(self.reservoirs[name].rows) >= FIRST_GROWTH:
            self._regrow(name, now)  # After a restart, trees come back from the samples and labels.

    def _propose(self, name: str, reason: str, now: int, is_relabelled: bool, made: Round) -> None:
        kind, reservoir = Neighbourhood.from_id(name).kind, self.reservoirs[name]
        threshold = sensitivity.threshold(self.config.sensitivity_of(kind))
        current = self.current.get(name)
        if current is None or current.features != self.config.features:
            current = starter(self.config.features)
        labelled = self.labels.examples(self.near(name), now)
        examples = guard.without_common(labelled, threshold, reservoir.rows)
        about: dict[str, object] = {
            "reason": reason,
            "made": format_time(now),
            "detector": self.config.detector_of(kind),
            "anomalies": int((examples.votes > 0).sum()),
            "normals": int((examples.votes < 0).sum()),
            "too_common": len(labelled) - len(examples),
        }
        # If the guard refuses new trees, the verdicts may still go out on the old ones.
        base = current if current.columns == self.columns else starter(self.config.features)
        candidates = [
            dataclasses.replace(
                base, id=name, version=self._next_version(name), examples=examples, about=about
            )
        ]
        if name in self._grower(name):
            forest = self._grower(name).forest(name)
            candidates.insert(
                0,
                dataclasses.replace(
                    candidates[0],
                    forest=forest,
                    calibration=calibrate(forest, reservoir.rows, self.config.features),
                ),
            )
        for candidate in candidates:
            new, old = (Criterion(each, threshold, self.columns) for each in (candidate, current))
            if objection := guard.objection(new, old, reservoir.rows):
                made.refused.append((name, objection))
                if not is_relabelled:
                    return
            else:
                made.models.append(self._make_current(candidate))
                return
