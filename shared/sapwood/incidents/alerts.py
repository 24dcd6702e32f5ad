"""Writing the alerts that open and end incidents. What can be is done for a batch at once."""

import math
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Ints
from sapwood.constants import CONSTANTS
from sapwood.decision import policy
from sapwood.decision.decider import WORTH_SCORING, Decider, Decisions
from sapwood.features.observed import APART, Detail
from sapwood.incidents import reasons, records, severity
from sapwood.incidents.episodes import Episodes
from sapwood.incidents.table import IncidentTable
from sapwood.messages import rendering
from sapwood.messages.alert import (
    ANOMALY,
    CRITICAL,
    FIRING,
    QUESTION,
    RULE,
    SILENCE,
    STOPPED,
    WARNING,
    WRONG_CLOCK,
    Alert,
    Excursion,
    Rendered,
    alert_id,
)
from sapwood.messages.times import SECOND
from sapwood.sensors import arrivals, clock
from sapwood.sensors.arrivals import Context
from sapwood.sensors.catalog import Entry
from sapwood.sensors.registry import Names

DRIVER_SHARE = 0.7  # of the strongest feature
ASKED = len(records.SORTS)  # in place of a sort of incident
TYPES = (ANOMALY, RULE, SILENCE, SILENCE, ANOMALY, QUESTION)  # by sort
CAUSES = ("", "", STOPPED, WRONG_CLOCK, "", "")


class Stop(NamedTuple):
    """A sensor that has sent nothing usable for `wait` since the end of its `context`."""

    names: Names
    context: Context
    wait: int
    period: float
    about: Entry


def silence(stop: Stop, sort: int, episodes: Episodes, is_dead: bool = False) -> Alert:
    (sensor, kind, group), context, wait, period, about = stop
    last, value = context[-1]
    reason = reasons.silence(wait / SECOND) if sort == records.SILENCE else reasons.NO_NEW_TIMES
    reason, moment = (reasons.GONE, last + wait) if is_dead else (reason, last)
    id = alert_id(sensor, SILENCE, last + wait)
    episode = episodes.join(CAUSES[sort], group, id, moment, period)
    return Alert(
        type=SILENCE, status=FIRING, sensor=sensor, kind=kind, group=group, ts=last + wait,
        opened=last + wait, value=value, reason=reason, context=context, episode=episode,
        cause=CAUSES[sort], severity=about.severity or WARNING, name=about.name, unit=about.unit,
    )  # fmt: skip


class Occasion(NamedTuple):
    """A reading that something is said of."""

    row: int
    slot: int
    names: Names
    about: Entry
    ts: int
    detail: Detail
    context: Context
    features: dict[str, float]
    drivers: list[str]
    score: float
    decided_by: int
    is_stray: bool
    judge: tuple[str, tuple[str, int]]  # its neighbourhood, and the id and version of the forest
    rendered: Rendered | None = None  # If so, `features` and `context` are empty.


class AlertWriter:
    """For one batch, whose arrival has not been noted yet."""

    def __init__(self, incidents: IncidentTable, decider: Decider, decisions: Decisions) -> None:
        self._table, self._descriptions = incidents.sensors, incidents.descriptions
        self._decider, self._decisions = decider, decisions

    def occasions(self, rows: Ints, renders: bool = False) -> Iterator[Occasion]:
        """If it `renders`, their alerts can only be sent. That is several times as quick."""
        observed, decided = self._decisions.observed, self._decisions.rows.take(rows)
        readings, names = observed.readings, self._decider.feature_set.features
        features = observed.features[rows].astype(float).round(4)
        # A reading with a low score may have been skipped, and shows how near it is to a limit.
        unscored = np.minimum(observed.strengths[rows], CONSTANTS.near_limit)
        shown = np.where(decided["score"] > WORTH_SCORING, decided["score"], unscored)
        contexts = arrivals.before(self._table.arrivals, readings, observed.outcomes, rows)
        is_stray = ~clock.is_scored(observed.outcomes[rows])
        rendered: Iterable[Rendered | None] = repeat(None)
        if renders:
            is_shown = np.arange(arrivals.CONTEXT) < contexts.counts[:, None]
            is_shown &= ~is_stray[:, None] | (contexts.times < readings.times[rows, None])
            past = rendering.pairs(contexts.times, contexts.values, is_shown)
            rendered = zip(rendering.objects(names, features), past, strict=True)
        sensors = self._table.registry.names_of(readings.slots[rows])
        abouts = self._descriptions.of(readings.slots[rows], sensors)
        details = zip(observed.details.take(rows).tolist(), abouts, strict=True)
        return map(
            Occasion,
            rows.tolist(),
            readings.slots[rows].tolist(),
            sensors,
            abouts,
            readings.times[rows].tolist(),
            (Detail(*each, unit=about.unit) for each, about in details),  # type: ignore[misc]
            repeat([]) if renders else contexts.lists(),
            repeat({})
            if renders
            else [dict(zip(names, each, strict=False)) for each in features.tolist()],
            self._drivers(rows),
            (shown / (1 + shown)).round(4).tolist(),
            np.where(decided["score"] > 1, decided["decided_by"], policy.DETECTOR).tolist(),
            is_stray.tolist(),
            self._judges(rows),
            rendered,
        )

    def _drivers(self, rows: Ints) -> list[list[str]]:
        """The feature that drove each near miss, and the strongest shares."""
        observed, feature_set = self._decisions.observed, self._decider.feature_set
        sizes = np.abs(observed.features[rows, : feature_set.shares])
        strongest = np.argsort(-sizes, axis=1, kind="stable")[:, :3]
        sizes = np.take_along_axis(sizes, strongest, axis=1)
        strongest[sizes < np.maximum(DRIVER_SHARE * sizes[:, :1], CONSTANTS.near_limit)] = -1
        driver = np.where(
            observed.details["is_near"][rows], observed.details["driver"][rows].astype(int), -1
        )
        chosen = list(map(tuple, np.column_stack([driver, strongest]).tolist()))
        named = {
            each: list(dict.fromkeys(feature_set.feature_of(at) for at in each if at >= 0))[:3]
            for each in set(chosen)
        }
        return [named[each].copy() for each in chosen]

    def _judges(self, rows: Ints) -> list[tuple[str, tuple[str, int]]]:
        judges: dict[int, tuple[str, tuple[str, int]]] = {}
        for neighbourhood, own in self._decider.by_neighbourhood(self._decisions.observed, rows):
            model = self._decider.judge(neighbourhood).model
            judges |= dict.fromkeys(own.tolist(), (neighbourhood.id, (model.id, model.version)))
        return [judges[row] for row in rows.tolist()]

    def opening(
        self, at: Occasion, sort: int, episodes: Episodes | None, reason: str = ""
    ) -> Alert:
        """Without `episodes` it stands alone."""
        type, (sensor, _, group) = TYPES[sort], at.names
        episode = alert_id(sensor, type, at.ts)
        if episodes:
            episode = episodes.join(CAUSES[sort], group, episode, at.ts, at.detail.period)
        score = 1.0 if sort in (records.RULE, records.CLOCK) else at.score
        reason, urgency = reason or self._reason(at, sort), self._severity(at, sort)
        return alert_of(at, sort, FIRING, at.ts, reason, episode, urgency, score, None)

    def _severity(self, at: Occasion, sort: int) -> str:
        if sort == records.RULE:
            rule = self._decisions.rules.rules[self._decisions.rows["rule"][at.row]]
            return rule.severity or at.about.severity or CRITICAL
        if at.about.severity or sort == records.CLOCK:
            return at.about.severity or WARNING
        # A forest's score levels off, so it cannot tell a large fault from a huge one.
        return severity.of_score(
            max(at.score / max(1 - at.score, 1e-9), _times_its_limit(at.detail))
        )

    def _partners(self, at: Occasion) -> str:
        related, registry = self._decisions.observed.related[at.row], self._table.registry
        pairs = zip(
            registry.find(related["sensors"]).tolist(), related["values"].tolist(), strict=True
        )
        partners = [(registry.names(slot).sensor, value) for slot, value in pairs if slot >= 0]
        return reasons.beside(at.names, partners, self._descriptions.about)

    def _reason(self, at: Occasion, sort: int) -> str:
        detail, (_, decided, rules) = at.detail, self._decisions
        if sort == records.RULE:
            rule = rules.rules[decided["rule"][at.row]]
            return (
                f"Read {detail.measured(f'{detail.value:.12g}')}, which is inside the rule: {rule}"
            )
        if sort == records.CLOCK:
            return reasons.WRONG_CLOCK
        if detail.unlike > 1:
            reason = reasons.unlike(detail, self._partners(at))
        elif at.decided_by == policy.PLAIN:
            reason = reasons.plain(detail)
        elif detail.driver == APART:
            reason = reasons.apart(detail, -detail.observed, self._partners(at))
        else:
            reason = reasons.driven_by(self._decider.feature_set.signals[detail.driver], detail)
        reason += "; operators marked the like as a real anomaly" * (
            at.decided_by == policy.VERDICTS
        )
        return reason + "; this reading came out of turn" * at.is_stray


def _times_its_limit(detail: Detail) -> float:
    """1 at either edge of the values that a single reading may have."""
    if not -math.inf < detail.low < detail.high < math.inf:
        return 0.0
    value = detail.level if detail.turn else detail.value
    return abs(2 * value - detail.low - detail.high) / (detail.high - detail.low)


def _expected(at: Occasion) -> tuple[float, float] | None:
    """From the same evidence as the reason."""
    detail = at.detail
    if at.decided_by == policy.PLAIN:
        return detail.lowest, detail.highest
    if detail.driver == APART and detail.is_near:
        predicted = detail.value - detail.observed
        return predicted - detail.spread, predicted + detail.spread
    seam = detail.value - detail.level if detail.turn else 0.0
    return (
        (detail.low + seam, detail.high + seam)
        if -math.inf < detail.low <= detail.high < math.inf
        else None
    )


def alert_of(
    at: Occasion, sort: int, status: str, opened: int, reason: str, episode: str, severity: str,
    score: float, extent: tuple[list[float], list[float]] | None, ending: str = "",
    excursion: Excursion | None = None,
) -> Alert:  # fmt: skip
    (sensor, kind, group), distance = at.names, at.detail.level - at.detail.home
    if not excursion and math.isfinite(distance) and status == FIRING:
        excursion = Excursion(max(-distance, 0.0), max(distance, 0.0))
    return Alert(
        type=TYPES[sort], status=status, sensor=sensor, kind=kind, group=group,
        ts=max(at.ts, opened), opened=opened, value=at.detail.value, reason=reason, score=score,
        expected=_expected(at), excursion=excursion,
        neighbourhood=at.judge[0], forest=at.judge[1], features=at.features, drivers=at.drivers,
        extent=extent, episode=episode, cause=CAUSES[sort], ending=ending,
        context=[each for each in at.context if each[0] < at.ts] if at.is_stray else at.context,
        severity=severity, name=at.about.name, unit=at.about.unit, _rendered=at.rendered,
    )  # fmt: skip
