"""The severity of each reading: its strength, weighed by its neighbourhood's model."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Floats, Ints, Rows
from sapwood.config import Config
from sapwood.decision import sensitivity
from sapwood.decision.model import LARGEST_FACTOR, Model
from sapwood.decision.model_cache import ModelCache
from sapwood.features.profile import CELLS
from sapwood.features.series import Observed
from sapwood.incidents.incident import STAYS_OPEN
from sapwood.neighbourhoods import Neighbourhood
from sapwood.sensors.registry import Registry

RAISED = 1.01


class Bench(NamedTuple):
    """What judges one neighbourhood's readings."""

    neighbourhood: Neighbourhood
    model: Model
    threshold: float


def severities(model: Model, threshold: float, features: Rows, strengths: Rows) -> Floats:
    """Above 1, a reading opens an incident, unless examples or a rule excuse it."""
    severity = strengths * model.factor(features) / threshold
    unsure = np.flatnonzero((severity <= 1) & (strengths >= model.examples.weakest_raised))
    if len(unsure):
        severity[unsure[model.examples.raises(features[unsure])]] = RAISED
    return severity


class Decider:
    def __init__(self, config: Config, cache: ModelCache, registry: Registry) -> None:
        self.config, self.cache, self.registry = config, cache, registry
        rates = {config.sensitivity, *config.kind_sensitivity.values()}
        self._thresholds = {rate: sensitivity.threshold(rate) for rate in rates}

    def neighbourhood(self, slot: int, cell: int) -> Neighbourhood:
        _, kind, group = self.registry.names(slot)
        return Neighbourhood.of(kind, group, cell, self.config.grouping)

    def bench(self, slot: int, cell: int) -> Bench:
        neighbourhood = self.neighbourhood(slot, cell)
        threshold = self._thresholds[self.config.sensitivity_of(neighbourhood.kind)]
        return Bench(neighbourhood, self.cache.lookup(neighbourhood), threshold)

    def by_neighbourhood(self, slots: Ints, observed: Observed, rows: Ints) -> list[list[int]]:
        """Split rows by neighbourhood."""
        entries = self.registry.entries
        keys = (
            entries["kind"][slots[rows]].astype(np.int64) * CELLS + observed.details["cell"][rows]
        )
        if self.config.grouping == "site":
            keys ^= entries["hashes"][slots[rows], 2].view(np.int64) << 16
        groups = defaultdict(list)
        for key, row in zip(keys.tolist(), rows.tolist(), strict=True):
            groups[key].append(row)
        return list(groups.values())

    def weigh(self, slots: Ints, observed: Observed) -> Floats:
        """The severity of each row, or 0 for one that no forest could bring near its threshold.

        A forest's factor is bounded, so skipping those rows changes no alert.
        """
        least = min(
            min(self._thresholds.values()) * STAYS_OPEN / LARGEST_FACTOR,
            self.cache.weakest_raised,
        )
        severity = np.zeros(len(slots))
        candidates = np.flatnonzero(observed.strengths >= least)
        for rows in self.by_neighbourhood(slots, observed, candidates) if len(candidates) else ():
            _, model, threshold = self.bench(
                int(slots[rows[0]]), int(observed.details["cell"][rows[0]])
            )
            severity[rows] = severities(
                model, threshold, observed.features[rows], observed.strengths[rows]
            )
        return severity
