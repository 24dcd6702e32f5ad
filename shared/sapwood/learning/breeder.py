"""The breeder: samples and labels in, new versions out. It does no I/O, and is told the time."""

import copy
import dataclasses
import zlib
from collections.abc import Iterable
from typing import NamedTuple, TypeGuard

import numpy as np

from sapwood import rng
from sapwood.arrays import Rows
from sapwood.columns import align
from sapwood.config import Config
from sapwood.constants import CONSTANTS
from sapwood.decision.model import Model
from sapwood.decision.reach import BELOW, Reach
from sapwood.decision.starter import Starter, shipped
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.learning import stored_models, verdict_forest
from sapwood.learning.isolation_forests import IsolationForests
from sapwood.learning.labels import Label, LabelStore, Votes
from sapwood.learning.samples import Reservoir, Sample, StoredSample
from sapwood.messages.alert import Alert
from sapwood.messages.times import SECOND, format_time
from sapwood.neighbourhoods import Neighbourhood

MOVES = ("size_level", "size_jump", "size_shift")
SLANTED = 1  # the extension level of the "extended" detector's cuts


class Recipe(NamedTuple):
    """What benchmarks vary: another starter, the seed, and relations."""

    starter: Starter | None = None
    seed: int = 0
    relations: bool = True


class Round(NamedTuple):
    """What one step made, the neighbourhoods that it regrew, and those whose hold ended."""

    models: list[Model]
    regrown: list[str]
    released: list[str]


class Breeder:
    """`current` holds the published models, and `held` the time until which each must stay."""

    def __init__(self, config: Config, recipe: Recipe | None = None) -> None:
        self.config, self._recipe = config, recipe or Recipe()
        self._starter = self._recipe.starter or shipped(config.features)
        self._feature_set = FEATURE_SETS[config.features]
        self.columns, self._isolation = (
            self._feature_set.features,
            IsolationForests(self._feature_set),
        )
        self.labels = LabelStore(self.columns, config.label_half_life_days)
        self.reservoirs: dict[str, Reservoir] = {}
        self.current: dict[str, Model] = {}
        self.versions: dict[str, int] = {}
        self.held: dict[str, int] = {}
        self.stale: dict[str, int] = {}  # how many labels have changed near each
        self._filled: dict[str, None] = {}
        self._answered: dict[str, None] = {}

    def admit(self, name: str) -> Reservoir | None:
        """The neighbourhood's reservoir, or None if there is no room for another."""
        if name not in self.reservoirs and len(self.reservoirs) < self.config.max_neighbourhoods:
            self.reservoirs[name] = Reservoir(np.zeros((0, len(self.columns)), np.float32))
        return self.reservoirs.get(name)

    def resume(self, samples: Iterable[StoredSample], stale: dict[str, int], now: int) -> None:
        """Take up stored samples, once `labels`, `current` and `held` are filled.

        Only the `stale` have yet to learn from their labels, and those with an earlier release's
        model or, unless they are `held`, its starter.
        """
        for sample, _, seen, heard in samples:
            if self.add_sample(sample):
                reservoir = self.reservoirs[sample.neighbourhood]
                reservoir.seen, reservoir.heard = max(seen, reservoir.seen), heard or now
                if sample.neighbourhood in self.current:
                    reservoir.grown_at, reservoir.grown_when = reservoir.seen, now
                    del self._filled[sample.neighbourhood]
        earlier = [
            name
            for name, model in self.current.items()
            if model.old_format
            or (model.starter not in (None, self._starter) and name not in self.held)
        ]
        stale = dict.fromkeys(earlier, 0) | stale
        self.stale = {name: count for name, count in stale.items() if self.admit(name)}
        for name in filter(None, (*self.current, *self.labels.targets_of)):
            self.admit(name)

    def retire(self, now: int) -> list[str]:
        """Let go of faded labels, and of neighbourhoods without sensors, labels or a hold."""
        self.labels.let_go(now)
        since, retired = now - self.config.forget_after_days * 86_400 * SECOND, []
        kept = {*self.held, *self.labels.targets_of, *self.stale, *self._filled}
        for name, reservoir in list(self.reservoirs.items()):
            reservoir.heard = reservoir.heard or now
            if reservoir.heard < since and name not in kept:
                self._isolation.forget(name)
                self.current.pop(name, None)
                del self.reservoirs[name]
                retired.append(name)
        return retired

    def add_sample(self, sample: Sample) -> bool:
        """False if there is no room for its neighbourhood."""
        if reservoir := self.admit(sample.neighbourhood):
            # One that lacks features is from before samples held near misses.
            rows = sample.rows if set(self.columns) <= set(sample.columns) else sample.rows[:0]
            reservoir.add(align(rows, sample.columns, self.columns, 0), sample.members)
            self._filled[sample.neighbourhood] = None
        return reservoir is not None

    def add_label(self, label: Label) -> bool:
        """False if the label changes nothing."""
        is_news = self.labels.put(label)
        self._answered[label.target] = None
        if is_news and label.subject.neighbourhood and self.admit(label.subject.neighbourhood):
            for name in self._near(label.subject.neighbourhood):
                self.stale[name] = self.stale.get(name, 0) + 1
        return is_news

    def take_answered(self) -> list[str]:
        """The targets that have had a verdict since the last call."""
        taken, self._answered = list(self._answered), {}
        return taken

    def widen(self, closing: Alert) -> list[Label]:
        """Tell the labels on an incident how far it went in the end. Returns those that changed."""
        widened = [
            dataclasses.replace(each, subject=each.subject.ended(closing))
            for each in self.labels.by_target.get(closing.id, {}).values()
        ]
        return list(filter(self.add_label, widened))

    def step(self, now: int, most: int = 1_000_000) -> Round:
        """Act on changed labels, however many, and regrow forests that are due.

        One step regrows at most `most` neighbourhoods, and evolves at most four times as many.
        """
        made, reasons = (
            Round([], [], [name for name, until in self.held.items() if until <= now]),
            {},
        )
        for name in made.released:
            del self.held[name]
            if self.admit(name):
                self.stale.setdefault(name, 0)
        while self._filled and len(made.regrown) < most:
            del self._filled[name := next(iter(self._filled))]
            if self.reservoirs[name].regrows(now):
                made.regrown.append(name)
                if not self._is_starter_alone(name):
                    reasons[name] = f"regrown on {len(self.reservoirs[name].rows)} near misses"
        for name in list(self.stale)[: 4 * most]:
            count = self.stale.pop(name)
            if name in self.held and self._lacks_verdicts(held := self.current.get(name)):
                made.models.append(self.adopt(held, name, f"held at version {held.version}", now))
            reasons[name] = (
                f"{count} changed label{'s' * (count > 1)}"
                if count
                else "made again from its labels"
            )
        for name, reason in reasons.items():
            if name not in self.held:
                model = self._train(name, self.labels.votes(self._near(name), now))
                made.models.append(self.adopt(model, name, reason, now))
        return made

    def adopt(self, model: Model, name: str, reason: str, now: int) -> Model:
        """Publish a new, old or foreign model as the neighbourhood's next version.

        One that lacks the verdicts that it had is made again from them.
        """
        if self.admit(name) and self._lacks_verdicts(model):
            model = self.with_verdicts(model, name, reason)
            reason = str(model.about["reason"])
        self.current[name] = model = copy.copy(model)
        self.versions[name] = model.version = self.versions.get(name, 0) + 1
        model.id, model.about = name, model.about | {"reason": reason, "made": format_time(now)}
        model.old_format = 0
        return model

    def with_verdicts(self, model: Model, name: str, reason: str) -> Model:
        """One that has `missing_verdicts`, made again for `name` from those that `labels` holds."""
        self.admit(name)
        votes = stored_models.votes_of(model, self.labels)
        had = stored_models.missing_verdicts(model)
        remade = self._train(name, votes)
        remade.id, remade.version = model.id, model.version
        reason += f"; made again from {len(votes.votes)} verdicts, where it had {had}"
        remade.about = model.about | remade.about | {"reason": reason}
        return remade

    def _lacks_verdicts(self, model: Model | None) -> TypeGuard[Model]:
        if model is None or model.features != self.config.features:
            return False
        return stored_models.missing_verdicts(model) > 0

    def _near(self, name: str) -> dict[str, Reservoir]:
        """Its own reservoir comes first."""
        near = dict.fromkeys([name, *Neighbourhood.from_id(name).near_ids()])
        return {other: self.reservoirs[other] for other in near if other in self.reservoirs}

    def _is_starter_alone(self, name: str) -> bool:
        """Whether a new version would score just as the last, whatever the sample."""
        model, choice = (
            self.current.get(name),
            self.config.detector_of(Neighbourhood.from_id(name).kind),
        )
        is_plain = model is not None and model.starter is self._starter and not model.reach
        return is_plain and choice in ("evolutionary", "extended")

    def _reach(self, votes: Votes, kind: str, near_misses: Rows) -> tuple[Reach, Votes]:
        """A "real" never reaches what is common, which would flood. One that is itself common is
        left out of both results."""
        width, shares = self._feature_set.sizes.stop, self._feature_set.shares
        rows, low, high = (each[:, :width] for each in votes[:3])
        reach = Reach.of(rows, low, high, votes.votes, votes.sensors, shares, votes.units)
        if kind:
            reach.units[:, 0] = np.inf
        is_move = np.isin(np.array(self.columns)[reach.columns[:, 0]], MOVES)
        reach.units[(votes.votes > 0) & ~is_move, BELOW:] = (
            np.nan
        )  # Its distance is beside the point.
        first, least = reach.columns[:, 0], reach.least[:, 0]
        if len(near_misses) > CONSTANTS.common_rows:
            common = np.sort(near_misses[:, first] / least, axis=0)[-CONSTANTS.common_rows - 1]
            least *= np.where(votes.votes > 0, np.maximum(common * 1.001, 1), 1)
        is_kept = (votes.votes < 0) | (rows[np.arange(len(rows)), first] / least >= 1)
        # A reading that did not alert needs no quieting, and its reach would hide some that do.
        # So "not real" on a question only stands against a "real" on its like.
        is_idle = (votes.votes < 0) & votes.were_asked
        reach.least[is_idle] = np.inf
        return Reach._make(each[is_kept] for each in reach), votes.only(is_kept & ~is_idle)

    def _train(self, name: str, answered: Votes) -> Model:
        kind, near = Neighbourhood.from_id(name).kind, self._near(name)
        choice, seed = self.config.detector_of(kind), zlib.crc32(name.encode()) + self._recipe.seed
        (reach, votes), model = (
            self._reach(answered, kind, near[name].rows),
            Model.of(self._starter),
        )
        model.isolation, model.evolved = self._isolation.train(choice, name, near, votes, seed)
        model.starter = None if model.isolation else self._starter
        model.reach = reach if len(votes.votes) else None
        if model.reach and not model.evolved:
            before = model.log_odds(np.nan_to_num(votes.rows), self.config.sensitivity_of(kind))
            extension = SLANTED if choice == "extended" else -1
            model.verdict_forest = verdict_forest.evolved_on(
                votes, before, extension, rng.seeded(seed)
            )
        model.about = {
            "detector": choice,
            "anomalies": int((votes.votes > 0).sum()),
            "normals": int((votes.votes < 0).sum()),
            "too_common": len(answered.votes) - len(reach.votes),
        }
        return model
