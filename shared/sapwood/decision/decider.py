"""The decision on a batch: each reading by its neighbourhood's criterion, and by the rules."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Flags, Floats, Ints
from sapwood.config import Config
from sapwood.decision import sensitivity
from sapwood.decision.criterion import Criterion
from sapwood.decision.examples import Extent
from sapwood.decision.model import LARGEST_FACTOR, Model
from sapwood.decision.model_cache import ModelCache
from sapwood.decision.rule import Rule
from sapwood.decision.rule_set import NO_RULE, RuleSet
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.observed import Observed
from sapwood.neighbourhoods import Neighbourhood
from sapwood.sensors.record import CELLS
from sapwood.sensors.registry import GROUP_HASH, SENSOR_HASH, Registry

STAYS_OPEN = 0.85  # the severity that keeps an incident open


class Decisions(NamedTuple):
    """A row for each reading. `matched` numbers its deciding rule in `rules`, or is NO_RULE."""

    observed: Observed
    severity: Floats
    is_raised: Flags
    matched: Ints
    rules: RuleSet

    @property
    def is_past(self) -> Flags:
        """Past the threshold, or inside an alert rule."""
        return (self.severity > 1) | self.rules.alerts[self.matched]

    def rule(self, row: int) -> Rule | None:
        return None if self.matched[row] == NO_RULE else self.rules.rules[self.matched[row]]


class Decider:
    """With `model` set, that one decides for every neighbourhood."""

    def __init__(self, config: Config, models: ModelCache, registry: Registry) -> None:
        self.config, self.models, self.registry = config, models, registry
        self.rules = RuleSet()
        self.model: Model | None = None
        self._columns = FEATURE_SETS[config.features].features
        rates = {config.sensitivity, *config.kind_sensitivity.values()}
        self._thresholds = {rate: sensitivity.threshold(rate) for rate in rates}

    def decide(self, observed: Observed) -> Decisions:
        """Rows that no forest could bring near a threshold skip it, and get the severity 0."""
        least = min(
            min(self._thresholds.values()) * STAYS_OPEN / LARGEST_FACTOR,
            (self.model.examples if self.model else self.models).weakest_raised,
        )
        count = len(observed.strengths)
        severity, is_raised = np.zeros(count), np.zeros(count, bool)
        candidates = np.flatnonzero(observed.strengths >= least)
        for neighbourhood, rows in self.by_neighbourhood(observed, candidates):
            severity[rows], is_raised[rows] = self.criterion(neighbourhood).weigh(
                observed.features[rows], observed.strengths[rows]
            )
        matched = self.rules.match(self.registry.entries, observed.readings)
        return Decisions(observed, severity, is_raised, matched, self.rules)

    def excuse(self, observed: Observed, row: int) -> Extent | None:
        """Asked only of a reading that would open an incident, as it is slow."""
        sensor = self.registry.entries["hashes"][observed.readings.slots[row], SENSOR_HASH]
        criterion = self.criterion(self.neighbourhood(observed, row))
        return criterion.excuse(observed.features[row], sensor)

    def neighbourhood(self, observed: Observed, row: int) -> Neighbourhood:
        _, kind, group = self.registry.names(observed.readings.slots[row])
        return Neighbourhood.of(
            kind, group, int(observed.details["cell"][row]), self.config.grouping
        )

    def criterion(self, neighbourhood: Neighbourhood) -> Criterion:
        threshold = self._thresholds[self.config.sensitivity_of(neighbourhood.kind)]
        return Criterion(self.model or self.models.lookup(neighbourhood), threshold, self._columns)

    def by_neighbourhood(
        self, observed: Observed, rows: Ints
    ) -> Iterator[tuple[Neighbourhood, list[int]]]:
        if not len(rows):
            return
        entries, slots = self.registry.entries, observed.readings.slots[rows]
        keys = entries["kind"][slots].astype(np.int64) * CELLS + observed.details["cell"][rows]
        if self.config.grouping == "site":
            keys ^= entries["hashes"][slots, GROUP_HASH].view(np.int64) << 16
        groups = defaultdict(list)
        for key, row in zip(keys.tolist(), rows.tolist(), strict=True):
            groups[key].append(row)
        for own in groups.values():
            yield self.neighbourhood(observed, own[0]), own
