"""The breeder: samples and labels in, new versions out. It does no I/O, and is told the time."""

import dataclasses
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sapwood.columns import align
from sapwood.config import Config
from sapwood.decision.criterion import Criterion
from sapwood.decision.model import AnyModel, Model
from sapwood.decision.model_cache import STARTER
from sapwood.decision.starter import Starter, shipped
from sapwood.decision.version_1 import FirstModel
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.learning import guard
from sapwood.learning.evolving import TREES, EvolvingTrees, Teaching
from sapwood.learning.labels import Label, LabelStore
from sapwood.learning.samples import FIRST_GROWTH, Reservoir, Sample, StoredSample
from sapwood.learning.streaming import STREAMING, StreamingDetectors
from sapwood.messages.alert import Alert
from sapwood.messages.times import SECOND, format_time
from sapwood.neighbourhoods import NEAR, Neighbourhood

REGROW_INTERVAL = 3600 * SECOND
SLANTED = 1  # the extension level of the "extended" detector's cuts


class Recipe(NamedTuple):
    """What benchmarks vary: another starter, another of `EVOLUTIONS`, the seed, and relations."""

    starter: Starter | None = None
    evolution: str = TREES
    seed: int = 0
    relations: bool = True


@dataclass(slots=True)
class Round:
    """What one step made. `refused` pairs a neighbourhood with the guard's objection."""

    models: list[AnyModel] = field(default_factory=list)
    refused: list[tuple[str, str]] = field(default_factory=list)
    regrown: list[str] = field(default_factory=list)
    released: list[str] = field(default_factory=list)


class Breeder:
    """`current` holds the published models, and `held` the time until which each must stay."""

    def __init__(self, config: Config, recipe: Recipe | None = None) -> None:
        self.config, self._recipe = config, recipe or Recipe()
        self._starter = self._recipe.starter or shipped(config.features)
        self._feature_set = FEATURE_SETS[config.features]
        self.columns = self._feature_set.features
        self.labels = LabelStore(self.columns, config.label_half_life_days)
        self.reservoirs: dict[str, Reservoir] = {}
        self.current: dict[str, AnyModel] = {}
        self.versions: dict[str, int] = {}
        self.held: dict[str, int] = {}
        self._families: dict[tuple[str, str], list[str]] = {}
        self._trees: dict[tuple[str, str], EvolvingTrees] = {}
        self._detectors = StreamingDetectors()
        self._homes: set[str] = set()  # of the labels that have changed
        self.stale: dict[str, int] = {}  # how many labels have changed near each
        self._filled: dict[str, None] = {}

    def admit(self, name: str) -> Reservoir | None:
        """The neighbourhood's reservoir, or None if there is no room for another."""
        if name not in self.reservoirs and len(self.reservoirs) < self.config.max_neighbourhoods:
            self.reservoirs[name] = Reservoir.empty(len(self.columns))
            self._families.setdefault(Neighbourhood.from_id(name).family, []).append(name)
        return self.reservoirs.get(name)

    def resume(self, samples: Iterable[StoredSample], stale: dict[str, int], now: int) -> None:
        """Take up stored samples, once `labels` and `current` are filled.

        Only the `stale` have yet to learn from their labels.
        """
        for sample, _, seen, heard in samples:
            if self.add_sample(sample):
                reservoir = self.reservoirs[sample.neighbourhood]
                reservoir.seen, reservoir.heard = max(seen, reservoir.seen), heard or now
                if sample.neighbourhood in self.current:
                    reservoir.grown_at, reservoir.grown_when = reservoir.seen, now
                    del self._filled[sample.neighbourhood]
        self.stale = {name: count for name, count in stale.items() if self.admit(name)}
        for name in filter(None, (*self.current, *self.labels.targets_of)):
            self.admit(name)

    def retire(self, now: int) -> list[str]:
        """Let go of faded labels, and of neighbourhoods without sensors, labels or a hold."""
        self.labels.let_go(now)
        since, retired = now - self.config.forget_after_days * 86_400 * SECOND, []
        for name, reservoir in list(self.reservoirs.items()):
            reservoir.heard = reservoir.heard or now
            is_kept = name in self.held or name in self.labels.targets_of or name in self.stale
            if reservoir.heard < since and not (is_kept or name in self._filled):
                family = Neighbourhood.from_id(name).family
                self._families[family].remove(name)
                if family in self._trees:
                    self._trees[family].forget(name)
                if not self._families[family]:
                    del self._families[family]
                    self._trees.pop(family, None)
                self._detectors.forget(name)
                self.current.pop(name, None)
                del self.reservoirs[name]
                retired.append(name)
        return retired

    def add_sample(self, sample: Sample) -> bool:
        """False if there is no room for its neighbourhood."""
        reservoir = self.admit(sample.neighbourhood)
        if reservoir and not set(self.columns) <= set(sample.columns):  # It holds no near misses.
            sample = sample._replace(rows=sample.rows[:0])
        if reservoir:
            reservoir.add(sample._replace(rows=align(sample.rows, sample.columns, self.columns, 0)))
            self._filled[sample.neighbourhood] = None
        return reservoir is not None

    def add_label(self, label: Label) -> bool:
        """False if the label changes nothing."""
        if not self.labels.put(label):
            return False
        if label.subject.features and self.admit(label.subject.neighbourhood):
            self._homes.add(label.subject.neighbourhood)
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
            self.reservoirs[name].heard = now
            if self.reservoirs[name].is_due(now, REGROW_INTERVAL):
                made.regrown.append(name)
                if self._regrow(name, now):
                    reasons[name] = f"regrown on {len(self.reservoirs[name].rows)} near misses"
        for name in sorted(self.stale, key=lambda name: name not in self._homes)[: 4 * most]:
            count = self.stale.pop(name)
            reasons[name] = (
                f"{count} changed label{'' if count == 1 else 's'}" if count else "its hold ended"
            )
        for name, reason in reasons.items():
            if name not in self.held:
                self._propose(name, reason, now, made)
        return made

    def adopt(self, model: AnyModel, name: str, reason: str, now: int) -> AnyModel:
        """Publish an old or foreign model as the neighbourhood's next version."""
        about = model.about | {"reason": reason, "made": format_time(now)}
        self.admit(name)
        return self._make_current(
            dataclasses.replace(model, id=name, version=self._next_version(name), about=about)
        )

    def _next_version(self, name: str) -> int:
        return self.versions.get(name, 0) + 1

    def _make_current(self, model: AnyModel) -> AnyModel:
        self.current[model.id], self.versions[model.id] = model, model.version
        return model

    def _regrow(self, name: str, now: int) -> bool:
        """Take in the new near misses. False if a new version would decide just as the last."""
        reservoir, detector = (
            self.reservoirs[name],
            self.config.detector_of(Neighbourhood.from_id(name).kind),
        )
        self._detectors.learn(name, detector, reservoir, zlib.crc32(name.encode()))
        reservoir.grown_at, reservoir.grown_when = reservoir.seen, now
        self._homes.add(name)
        current = self.current.get(name)
        is_plain = (
            isinstance(current, Model)
            and current.starter is self._starter
            and not (current.shared or current.detector)
        )
        return detector in STREAMING or not is_plain

    def _propose(self, name: str, reason: str, now: int, made: Round) -> None:
        neighbourhood, reservoir = Neighbourhood.from_id(name), self.reservoirs[name]
        rate, detector = (
            self.config.sensitivity_of(neighbourhood.kind),
            self.config.detector_of(neighbourhood.kind),
        )
        version, near = self._next_version(name), self.near(name)
        labelled = self.labels.votes(near, now)
        votes = labelled.only(~guard.is_common(labelled, self._feature_set, self._starter, rate))
        about: dict[str, object] = {
            "reason": reason,
            "made": format_time(now),
            "detector": detector,
            "anomalies": int((votes.votes > 0).sum()),
            "normals": int((votes.votes < 0).sum()),
            "too_common": len(labelled.votes) - len(votes.votes),
        }
        if name not in self._detectors and len(reservoir.rows) >= FIRST_GROWTH:  # After a restart.
            self._detectors.learn(name, detector, reservoir, version)
        plain = Model(id=name, version=version, starter=self._starter, about=about)
        random = np.random.default_rng([zlib.crc32(name.encode()), version, self._recipe.seed])
        teaching = Teaching(
            self._detectors.added_to(plain, reservoir),
            self._starter.threshold(rate),
            votes,
            reservoir.rows,
            random,
        )
        if neighbourhood.family not in self._trees:
            extension = SLANTED if detector == "extended" else -1
            self._trees[neighbourhood.family] = EvolvingTrees(
                self._feature_set, extension, self._recipe.evolution
            )
        model = self._trees[neighbourhood.family].teach(name, near, teaching, name in self._homes)
        self._homes.discard(name)
        current = self.current.get(name)
        if (
            current is None
            or current.features != self.config.features
            or isinstance(current, FirstModel)
        ):
            current = Model(id=STARTER, version=0, starter=self._starter)
        new, old = (Criterion(each, rate, self._feature_set) for each in (model, current))
        if objection := guard.objection(new, old, votes, reservoir.rows):
            made.refused.append((name, objection))
        else:
            made.models.append(self._make_current(model))
