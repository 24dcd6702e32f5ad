"""The decision on a batch: each reading by its neighbourhood's criterion, and by the rules."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Floats, Ints
from sapwood.columns import align
from sapwood.config import Config
from sapwood.decision import floor
from sapwood.decision.criterion import Criterion
from sapwood.decision.model import MATTERS_WITHIN, AnyModel, Model
from sapwood.decision.model_cache import ModelCache
from sapwood.decision.rule import Rule
from sapwood.decision.rule_set import NO_RULE, RuleSet
from sapwood.decision.version_1 import FirstModel
from sapwood.decision.weighing import Candidates, Extent
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.observed import Observed
from sapwood.neighbourhoods import Neighbourhood
from sapwood.sensors.record import CELLS
from sapwood.sensors.registry import GROUP_HASH, KIND_HASH, SENSOR_HASH, Registry

MOST_NAMED = 10_000  # neighbourhoods whose names are kept at hand


class Decisions(NamedTuple):
    """A row for each reading, with the fields of `Severities`.

    `matched` numbers its deciding rule in `rules`, or is NO_RULE.
    """

    observed: Observed
    severity: Floats
    untaught: Floats
    sharp: Floats
    matched: Ints
    rules: RuleSet

    def rule(self, row: int) -> Rule | None:
        return None if self.matched[row] == NO_RULE else self.rules.rules[self.matched[row]]


class Decider:
    """With `model` set, that one decides for every neighbourhood."""

    def __init__(self, config: Config, models: ModelCache, registry: Registry) -> None:
        self.config, self.models, self.registry = config, models, registry
        self.rules = RuleSet()
        self.model: AnyModel | None = None
        self.feature_set = FEATURE_SETS[config.features]
        self._keenest = max(config.sensitivity, *config.kind_sensitivity.values(), 0)
        self._named: dict[tuple[int, ...], Neighbourhood] = {}

    def decide(self, observed: Observed) -> Decisions:
        """Rows that no forest could bring near a threshold skip it, and get the severity 0."""
        details, slots = observed.details, observed.readings.slots
        severity, untaught = np.zeros((2, len(slots)))
        sharp, hashes = (
            details["sharp"].astype(float),
            self.registry.entries["hashes"][:, SENSOR_HASH],
        )
        chosen, scores = self._candidates(observed)
        for neighbourhood, rows in self.by_neighbourhood(observed, chosen):
            criterion = self.criterion(neighbourhood)
            is_scored = (
                isinstance(criterion.model, Model)
                and criterion.model.starter is self.models.fallback.starter
            )
            candidates = Candidates(
                observed.features[rows], observed.strengths[rows], details["sharp"][rows],
                details["is_near"][rows] > 0, hashes[slots[rows]],
                scores[rows] if is_scored else None,
            )  # fmt: skip
            severity[rows], untaught[rows], sharp[rows] = criterion.weigh(candidates)
        matched = self.rules.match(self.registry.entries, observed.readings)
        return Decisions(observed, severity, untaught, sharp, matched, self.rules)

    def _candidates(self, observed: Observed) -> tuple[Ints, Floats]:
        """The rows that may matter, and by row of the batch the starter's score of those."""
        matters = observed.details["is_near"] > 0
        first_models = (
            (self.model,) if isinstance(self.model, FirstModel) else self.models.first_models
        )
        if first_models:
            matters |= observed.strengths >= min(
                each.weakest(self._keenest) for each in first_models
            )
        rows, starter = np.flatnonzero(matters), self.models.fallback.starter
        scores = np.empty(len(matters))
        if not len(rows):
            return rows, scores
        own = align(observed.features[rows], self.feature_set.features, starter.columns, 0)
        scores[rows] = starter.score(own)
        if self.model or not self.models.only_quiets:
            return rows, scores
        is_close = scores[rows] > starter.threshold(self._keenest) - MATTERS_WITHIN
        return rows[is_close | (floor.severity(own) > 0)], scores

    def excuses(self, decisions: Decisions) -> Iterator[tuple[int, Extent]]:
        """The rows past the threshold that a version-1 model calls harmless, and what it allows."""
        if not (self.models.first_models or isinstance(self.model, FirstModel)):
            return
        observed, past = decisions.observed, np.flatnonzero(decisions.severity > 1)
        for neighbourhood, rows in self.by_neighbourhood(observed, past):
            criterion = self.criterion(neighbourhood)
            sensors = self.registry.entries["hashes"][observed.readings.slots[rows], SENSOR_HASH]
            for row, sensor in zip(rows.tolist(), sensors, strict=True):
                if extent := criterion.excuse(observed.features[row], sensor):
                    yield row, extent

    def neighbourhood(self, observed: Observed, row: int) -> Neighbourhood:
        _, kind, group = self.registry.names(observed.readings.slots[row])
        return Neighbourhood.of(
            kind, group, int(observed.details["cell"][row]), self.config.grouping
        )

    def criterion(self, neighbourhood: Neighbourhood) -> Criterion:
        model, rate = (
            self.model or self.models.lookup(neighbourhood),
            self.config.sensitivity_of(neighbourhood.kind),
        )
        return Criterion(model, rate, self.feature_set)

    def by_neighbourhood(
        self, observed: Observed, rows: Ints
    ) -> Iterator[tuple[Neighbourhood, Ints]]:
        if not len(rows):
            return
        entries, slots = self.registry.entries, observed.readings.slots[rows]
        keys = entries["kind"][slots].astype(np.int64) * CELLS + observed.details["cell"][rows]
        by_site = self.config.grouping == "site"
        if by_site:
            keys ^= entries["hashes"][slots, GROUP_HASH].view(np.int64) << 16
        order = np.argsort(keys, kind="stable")
        rows, keys = rows[order], keys[order]
        starts = [0, *((keys[1:] != keys[:-1]).nonzero()[0] + 1).tolist()]
        firsts = zip(
            entries["hashes"][slots[order[starts]]].tolist(),
            observed.details["cell"][rows[starts]].tolist(),
            strict=True,
        )
        for (start, end), (hashes, cell) in zip(
            itertools.pairwise([*starts, len(rows)]), firsts, strict=True
        ):
            if (key := (hashes[KIND_HASH], hashes[GROUP_HASH] * by_site, cell)) not in self._named:
                self._named = self._named if len(self._named) < MOST_NAMED else {}
                self._named[key] = self.neighbourhood(observed, rows[start])
            yield self._named[key], rows[start:end]
