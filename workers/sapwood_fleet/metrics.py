"""Every metric of the fleet. The names are public, and no label is per sensor."""

import prometheus_client
from prometheus_client import Counter, Gauge, Histogram

from sapwood.baselines import state
from sapwood.decision.conditions import CAUSES
from sapwood.sensors.clock import OUTCOMES

prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
_SECONDS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)

HEALTHY = Gauge("sapwood_healthy", "1 while the worker makes progress", ["worker"])
TRANSACTIONS = Counter("sapwood_transactions", "Kafka transactions", ["outcome"])
DEAD_LETTERS = Counter("sapwood_dead_letters", "Messages sent to the dead-letter topic", ["cause"])
SKIPPED = Counter("sapwood_skipped_records", "Records that could not be used", ["topic"])
REDIS_UP = Gauge("sapwood_redis_up", "1 while Redis answers", ["worker"])

READINGS = Counter("sapwood_readings", "Readings, by what became of them", ["outcome"])
LAG = Gauge("sapwood_lag_messages", "Messages not yet scored", ["partition"])
LATENCY = Histogram(
    "sapwood_latency_seconds",
    "From the Kafka time of a batch's first message to its scoring",
    buckets=_SECONDS,
)
SENSORS = Gauge("sapwood_sensors", "Sensors being followed", ["partition"])
UNWATCHED = Gauge(
    "sapwood_unwatched_sensors", "Sensors for which no silence would be raised", ["partition"]
)
GAVE_WAY = Counter("sapwood_sensors_gave_way", "Sensors seen once that made room for others")
EPISODES = Counter("sapwood_episodes", "Episodes that began, by their first alert", ["type"])
HISTORY_LOSSES = Counter(
    "sapwood_history_losses", "Writes of history or the index that were given up"
)
OPEN_INCIDENTS = Gauge("sapwood_open_incidents", "Incidents that are open", ["type"])
ALERTS = Counter("sapwood_alerts", "Alerts committed", ["type", "status"])
SUPPRESSED = Counter("sapwood_suppressed", "Anomalies that raised no alert", ["cause"])
RULES_UNCHECKED = Counter(
    "sapwood_rules_unchecked", "Readings on which a rule could not be checked", ["cause"]
)
MACHINES = Gauge("sapwood_machines", "Groups with a baseline, by how they stand", ["state"])
NOT_JUDGED = Gauge(
    "sapwood_machines_not_judged", "Machines that their baseline is not judging", ["cause"]
)
DUE = Gauge(
    "sapwood_machines_due", "Members of a class whose likeliest time left is so short", ["within"]
)
WITHOUT_TIME_LEFT = Gauge(
    "sapwood_machines_without_time_left", "Machines in service for which the outlook has no hours"
)
WORST_HEALTH = Gauge("sapwood_worst_health", "The highest health of any machine; 1 is the limit")
BASELINE_ROWS = Counter(
    "sapwood_baseline_rows", "Machines' rows: judged, or why their baseline abstained", ["outcome"]
)
FOREST_LOOKUPS = Counter(
    "sapwood_forest_lookups", "Whose forest the cache had for a neighbourhood", ["result"]
)
FOREST_LOADS = Counter("sapwood_forest_loads", "Versions that a scorer loaded", ["source"])
RESTORES = Histogram("sapwood_restore_seconds", "Time to take a partition over", buckets=_SECONDS)
LOSSES = Counter("sapwood_losses", "Losses outside the delivery promise", ["what"])
UNKEYED = Counter("sapwood_unkeyed_batches", "Batches that began with a message without a key")
REKEYED = Counter("sapwood_rekeyed_messages", "Messages of readings that this scorer re-keyed")
SPLIT_GROUPS = Gauge("sapwood_split_groups", "Groups whose keys spread them over partitions")

LEADER = Gauge("sapwood_leader", "1 in the one process that holds a role", ["role"])
VERDICTS = Counter("sapwood_verdicts", "Verdicts that changed a label", ["label"])
VERDICTS_WAITING = Gauge(
    "sapwood_verdicts_waiting", "Verdicts that wait for their alert or readings"
)
QUESTIONS = Gauge("sapwood_questions", "Near misses that wait for a verdict")
PRECISION = Gauge(
    "sapwood_precision",
    "The share of alerts answered in the last 7 days that were real",
    ["worker"],
)
VERSIONS = Counter("sapwood_forest_versions", "Versions that were published", ["outcome"])
EVOLUTION = Histogram(
    "sapwood_evolution_seconds", "Time to make a round of versions", buckets=_SECONDS
)
BASELINES = Gauge("sapwood_baselines", "Published baselines")
NEIGHBOURHOODS = Gauge("sapwood_neighbourhoods", "Neighbourhoods with a published forest")
FOREST_AGE = Gauge(
    "sapwood_forest_age_seconds", "The age of the newest and oldest current version", ["which"]
)

NOTIFICATIONS = Counter("sapwood_notifications", "Requests to receivers", ["receiver", "outcome"])
NOTIFICATIONS_WAITING = Gauge(
    "sapwood_notifications_waiting", "Incidents of which a receiver lacks an alert", ["receiver"]
)


def start_rare_counters() -> None:
    """Prometheus sees no increase in a series that first appears at 1."""
    for what in ("expired_readings", "state", "moved_keys"):
        LOSSES.labels(what)
    for cause in ("rule", "verdicts", "healthy", "shared_gap"):
        SUPPRESSED.labels(cause)
    for outcome in state.OUTCOMES:
        BASELINE_ROWS.labels(outcome)
    for cause in CAUSES:
        RULES_UNCHECKED.labels(cause)
    for outcome in OUTCOMES:
        READINGS.labels(outcome)
