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
from sapwood.decision.model import MATTERS_WITHIN, AnyModel
from sapwood.decision.model_cache import ModelCache
from sapwood.decision.rule import Rule
from sapwood.decision.rule_set import NO_RULE, RuleSet
from sapwood.decision.version_1 import FirstModel
from sapwood.decision.weighing import Candidates, Extent
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.observed import Observed
from sapwood.neighbourhoods import Neighbourhood
from sapwood.sensors.record import CELLS
from sapwood.sensors.registry import GROUP_HASH, SENSOR_HASH, Registry

SCREENED_BELOW = 2000  # near misses; in a storm most of them matter, and would be scored twice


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

    def decide(self, observed: Observed) -> Decisions:
        """Rows that no forest could bring near a threshold skip it, and get the severity 0."""
        details, slots = observed.details, observed.readings.slots
        severity, untaught = np.zeros((2, len(slots)))
        sharp = details["sharp"].astype(float)
        for neighbourhood, rows in self.by_neighbourhood(observed, self._candidates(observed)):
            candidates = Candidates(
                observed.features[rows], observed.strengths[rows], details["sharp"][rows],
                details["is_near"][rows] > 0, self.registry.entries["hashes"][slots[rows],
                SENSOR_HASH],
            )  # fmt: skip
            severity[rows], untaught[rows], sharp[rows] = self.criterion(neighbourhood).weigh(
                candidates
            )
        matched = self.rules.match(self.registry.entries, observed.readings)
        return Decisions(observed, severity, untaught, sharp, matched, self.rules)

    def _candidates(self, observed: Observed) -> Ints:
        matters = observed.details["is_near"] > 0
        first_models = (
            (self.model,) if isinstance(self.model, FirstModel) else self.models.first_models
        )
        if first_models:
            matters |= observed.strengths >= min(
                each.weakest(self._keenest) for each in first_models
            )
        rows, starter = np.flatnonzero(matters), self.models.fallback.starter
        if not 0 < len(rows) < SCREENED_BELOW or self.model or not self.models.only_quiets:
            return rows
        own = align(observed.features[rows], self.feature_set.features, starter.columns, 0)
        is_close = starter.score(own) > starter.threshold(self._keenest) - MATTERS_WITHIN
        return rows[is_close | (floor.severity(own) > 0)]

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
        if self.config.grouping == "site":
            keys ^= entries["hashes"][slots, GROUP_HASH].view(np.int64) << 16
        order = np.argsort(keys, kind="stable")
        rows, starts = rows[order], (np.flatnonzero(np.diff(keys[order])) + 1).tolist()
        for start, end in itertools.pairwise([0, *starts, len(rows)]):
            yield self.neighbourhood(observed, rows[start]), rows[start:end]
