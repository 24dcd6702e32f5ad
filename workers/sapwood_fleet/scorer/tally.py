"""Counting what a partition did, once it is committed, and saying what goes unwatched."""

import logging
from collections import Counter

from sapwood.engine import Engine
from sapwood.messages.times import SECOND
from sapwood.sensors.clock import OUTCOMES
from sapwood_fleet import metrics

log = logging.getLogger(__name__)

MUCH = 0.2
ENOUGH_READINGS = 200
WATCHED_WITHIN = 300 * SECOND
BEHIND = "the scorer is behind, or a producer holds a transaction open"
_FAMILIES = {
    "readings": metrics.READINGS,
    "alerts": metrics.ALERTS,
    "episodes": metrics.EPISODES,
    "dead": metrics.DEAD_LETTERS,
    "suppressed": metrics.SUPPRESSED,
    "rows": metrics.BASELINE_ROWS,
}


class Tally:
    """`counts` is by a metric's family and then its labels."""

    def __init__(self, number: int, engine: Engine) -> None:
        self.counts: Counter[tuple[str, ...]] = Counter()
        self._number, self._engine = number, engine
        self._lately: Counter[str] = Counter()
        self._most_unwatched = 0

    def on_commit(self) -> None:
        """Count only now, so that the metrics too count each reading once."""
        counts, engine = self.counts, self._engine
        outcomes = dict(zip(OUTCOMES, engine.outcomes.tolist(), strict=True))
        counts.update({("readings", name): count for name, count in outcomes.items()})
        counts.update(
            {("suppressed", cause): count for cause, count in engine.tracker.counts.items()}
        )
        for (family, *labels), count in (+counts).items():
            _FAMILIES[family].labels(*labels).inc(count)
        metrics.SENSORS.labels(self._number).set(len(engine.table) - engine.table.count_dismissed())
        if engine.relations.left_out:
            log.warning(
                "A group of partition %d is too large, and some of its sensors are judged "
                "without it",
                self._number,
            )
        for unchecked, count in engine.decider.unchecked.items():
            metrics.RULES_UNCHECKED.labels(unchecked.cause).inc(count)
            log.warning("Rules: %s", unchecked.sentence(count))
        engine.decider.unchecked.clear()
        engine.outcomes[:] = engine.relations.left_out = 0
        counts.clear()
        engine.tracker.counts.clear()
        self._lately.update(outcomes)
        if (total := self._lately.total()) >= ENOUGH_READINGS:
            untidy = {
                name: count for name, count in self._lately.items() if count and name != "accepted"
            }
            if sum(untidy.values()) > MUCH * total:
                log.warning(
                    "Of %d readings in partition %d, many taught nothing, and only gross faults "
                    "in them alert: %s",
                    total, self._number, ", ".join(f"{count} {name}" for name,
                    count in untidy.items()),
                )  # fmt: skip
            self._lately.clear()

    def note_unwatched(self, delay: int) -> None:
        """`delay` is how long ago the partition was last read in full."""
        sensors = len(self._engine.table)
        causes = {BEHIND: sensors} if delay > WATCHED_WITHIN else self._engine.silences.unwatched()
        metrics.UNWATCHED.labels(self._number).set(count := sum(causes.values()))
        # A few are said when there are more than ever, and many for as long as it lasts.
        if count > min(self._most_unwatched, MUCH * sensors):
            log.warning(
                "%d of %d sensors in partition %d cannot be watched for silence: %s",
                count, sensors, self._number,
                "; ".join(f"{own} as {cause}" for cause, own in causes.items()),
            )  # fmt: skip
        if BEHIND not in causes:
            self._most_unwatched = max(self._most_unwatched, count)
