"""Gathering each step's say on a batch of readings, for the policy to decide."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array, Flags, Ints, Rows
from sapwood.columns import align
from sapwood.config import Config
from sapwood.constants import CONSTANTS
from sapwood.decision import floor, policy
from sapwood.decision.answers import Answers
from sapwood.decision.detector import Scores, Senders
from sapwood.decision.model import Model
from sapwood.decision.model_cache import ModelCache
from sapwood.decision.rule_set import RuleSet, Unchecked
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.observed import Observed
from sapwood.neighbourhoods import Neighbourhood
from sapwood.sensors.registry import GROUP_HASH, KIND_HASH, SENSOR_HASH
from sapwood.sensors.table import SensorTable

WORTH_SCORING = 0.7  # A lower score from the starter is neither an alert nor a question.
FAR = math.log1p(CONSTANTS.far_spreads)  # a feature of a reading that is far from the usual


class Decisions(NamedTuple):
    """`rows` has a `policy.Decision` for each reading, whose `rule` is one of `rules`, and then one
    for each of the baselines' `findings`. `slots` has the sensor of each."""

    observed: Observed
    rows: Array
    rules: RuleSet
    slots: Ints
    findings: Array = np.zeros(0, [("before", "<i4")])

    def in_order(self, rows: Ints) -> Ints:
        """A finding comes after the reading that completed its row."""
        if not len(self.findings):
            return rows
        places = np.append(np.arange(len(self.observed.details)), self.findings["before"] - 0.5)
        return rows[np.argsort(places[rows], kind="stable")]


def _undecided(count: int) -> Array:
    decisions = np.zeros(count, policy.DECISION)
    decisions["at_most"] = np.inf
    return decisions


def _is_bystander(details: Array, related: Array) -> Array:
    """Nor is a sensor to blame where its partners predict what it has never come near, or what its
    digits cannot tell from its reading."""
    predicted, width = (
        details["value"] + related["shortfall"],
        details["highest"] - details["lowest"],
    )
    is_wild = np.maximum(details["lowest"] - predicted, predicted - details["highest"]) > width / 4
    is_unresolved = np.abs(related["shortfall"]) < CONSTANTS.plain_steps * details["resolution"]
    return np.asarray((related["is_culprit"] == 0) | is_wild | is_unresolved)


class Judge(NamedTuple):
    """A model, and the sensitivity that it is held to. It is given rows of `features`."""

    model: Model
    rate: float
    features: tuple[str, ...]

    def score(self, rows: Rows, senders: Senders, decisions: Array, at: Ints | slice) -> None:
        """Fill in what the detector says of near misses."""
        scores = self.model.score(
            align(rows, self.features, self.model.columns, 0), senders, self.rate
        )
        for name, values in zip(("detector", *Scores._fields[1:]), scores, strict=True):
            decisions[name][at] = values

    def scores(self, rows: Rows, senders: Senders, least: Array | float = 0.0) -> Array:
        """Of near misses that stand alone, after the verdict forest. `least` is the floor's."""
        found = _undecided(len(rows))
        self.score(rows, senders, found, slice(None))
        score = np.maximum(
            np.minimum(np.maximum(found["detector"], least), found["at_most"]), found["at_least"]
        )
        return np.maximum(score, floor.gross(rows))


class Decider:
    """With `model` set, that one scores for every neighbourhood.

    `unchecked` counts the readings for which a rule could not be checked.
    """

    def __init__(self, config: Config, models: ModelCache, table: SensorTable) -> None:
        self.config, self.models, self.table, self.registry = config, models, table, table.registry
        self.unchecked: Counter[Unchecked] = Counter()
        self.rules, self.feature_set = RuleSet(), FEATURE_SETS[config.features]
        self.model: Model | None = None
        self.answers = Answers()

    def decide(
        self, observed: Observed, scores_all: bool = False, going_on: Flags | None = None
    ) -> Decisions:
        """Unless it `scores_all`, it skips the near misses that are too ordinary to alert, and
        those `going_on` in an open incident."""
        details, features = observed.details, observed.features
        decisions, near = _undecided(len(details)), np.flatnonzero(details["is_near"])
        if len(near):
            decisions["gross"][near] = floor.gross(features[near])
            if len(apart := near[observed.related["is_known"][near] > 0]):
                related = observed.related.take(apart)
                decisions["is_bystander"][apart] = _is_bystander(details.take(apart), related)
            if not (scores_all or going_on is None):
                near = near[~going_on[near]]
            if len(near) and not (scores_all or self.model or self.models.may_score_higher):
                highest = max([self.config.sensitivity, *self.config.kind_sensitivity.values()])
                scores = self.models.fallback.score(
                    features[near], self.senders(observed, near), highest
                )
                floors = details["plain"][near] + details["record"][near] + details["habit"][near]
                floors += details["odd_shape"][near]
                # A precedent may raise the repeat of a fault, which verdicts must then reach.
                floors += (np.abs(features[near, : self.feature_set.sizes.stop]) > FAR).any(axis=1)
                near = near[np.maximum(scores.score, floors) > WORTH_SCORING]
        for judge, rows in self._by_judge(observed, near):
            judge.score(features[rows], self.senders(observed, rows), decisions, rows)
            decisions["sensitivity"][rows] = judge.rate
        decisions["detector"][near] *= details["skips_forest"][near] == 0
        rules = self.rules  # Another thread may replace them.
        self.unchecked.update(rules.match(self.table, observed, decisions))
        policy.weigh_all(decisions, observed)
        return Decisions(observed, decisions, rules, observed.readings.slots)

    def senders(self, observed: Observed, rows: Ints) -> Senders:
        hashes = self.registry.entries["hashes"][observed.readings.slots[rows], SENSOR_HASH]
        details = observed.details
        steps = details["value"][rows] - details["previous"][rows]
        home, distances = details["home"][rows], details["level"][rows] - details["home"][rows]
        return Senders(
            hashes, np.column_stack([home, details["usual_step"][rows], steps, distances])
        )

    def neighbourhood(self, observed: Observed, row: int) -> Neighbourhood:
        _, kind, group = self.registry.names(observed.readings.slots[row])
        return Neighbourhood.of(
            kind, group, int(observed.details["cell"][row]), self.config.grouping
        )

    def judge(self, neighbourhood: Neighbourhood) -> Judge:
        model = self.model or self.models.lookup(neighbourhood)
        return Judge(
            model, self.config.sensitivity_of(neighbourhood.kind), self.feature_set.features
        )

    def _by_judge(self, observed: Observed, rows: Ints) -> Iterator[tuple[Judge, Ints]]:
        """Most models are their starter alone. A call for each would cost more than its rows."""
        alike: dict[object, tuple[Judge, list[Ints]]] = {}
        for neighbourhood, own in self.by_neighbourhood(observed, rows):
            model, rate, _ = judge = self.judge(neighbourhood)
            forest = model if model.reach or not model.starter else model.starter
            alike.setdefault((forest, rate), (judge, []))[1].append(own)
        return ((judge, np.concatenate(parts)) for judge, parts in alike.values())

    def by_neighbourhood(
        self, observed: Observed, rows: Ints
    ) -> Iterator[tuple[Neighbourhood, Ints]]:
        if not len(rows):
            return
        entries, slots = self.registry.entries, observed.readings.slots[rows]
        keys = entries["hashes"][slots, KIND_HASH].view(np.int64) ^ observed.details["cell"][rows]
        if self.config.grouping == "site":
            keys ^= entries["hashes"][slots, GROUP_HASH].view(np.int64) << 16
        order = np.argsort(keys, kind="stable")
        for own in np.split(rows[order], np.flatnonzero(np.diff(keys[order])) + 1):
            yield self.neighbourhood(observed, own[0]), own
