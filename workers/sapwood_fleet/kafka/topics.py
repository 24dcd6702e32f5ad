"""The fleet's topics: their names, how they must be set up, and creating or checking them."""

import dataclasses
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, NewPartitions, NewTopic, ResourceType

from sapwood.errors import InputError
from sapwood_fleet.kafka.clients import DENIED, MAX_RECORD_BYTES
from sapwood_fleet.settings import Settings

log = logging.getLogger("sapwood_fleet.init")

DEFAULT_PARTITIONS = 6
_DAY = 86_400_000
_A_WEEK = {"retention.ms": str(7 * _DAY)}
_TUNING = ("segment.bytes", "min.cleanable.dirty.ratio", "min.insync.replicas")
_REFUSED = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST)
# Small segments let the cleaner keep up, which bounds what a takeover has to read.
_COMPACTED = {
    "cleanup.policy": "compact", "segment.bytes": str(32 << 20), "min.cleanable.dirty.ratio": "0.3",
}  # fmt: skip


@dataclass(frozen=True, slots=True)
class Topics:
    """`scored` is what scorers read: `readings`, or its re-keyed copy.

    `rekeyers` stays empty. That it exists tells the scorers to share the re-keying.
    """

    readings: str
    alerts: str
    feedback: str
    scored: str
    forests: str
    dead_letters: str
    state: str
    samples: str
    ledger: str
    commands: str
    rules: str
    progress: str
    roster: str
    history: str
    health: str
    sensors: str
    rekeyers: str

    @classmethod
    def of(cls, settings: Settings) -> Self:
        names = {name: f"{settings.prefix}.{name.replace('_', '-')}" for name in cls.__slots__}
        for name in ("readings", "alerts", "feedback"):
            names[name] = getattr(settings, f"{name}_topic") or names[name]
        names["scored"] = f"{settings.prefix}.keyed" if settings.rekey else names["readings"]
        return cls(**names)


class Plan(NamedTuple):
    """`partitions` is exact if 1, and otherwise the least. `needs` are the settings that matter."""

    partitions: int
    config: dict[str, str]
    needs: tuple[str, ...] = ()


def plans(topics: Topics, partitions: int, record_limit: int) -> dict[str, Plan]:
    large = {"max.message.bytes": str(record_limit)}
    compact = large | _COMPACTED
    compacted = ("cleanup.policy", "max.message.bytes")
    return {
        topics.scored: Plan(partitions, {}),
        topics.readings: Plan(partitions, {}),
        topics.alerts: Plan(partitions, {"retention.ms": str(90 * _DAY)}),
        topics.feedback: Plan(1, {"retention.ms": str(90 * _DAY)}),
        topics.dead_letters: Plan(
            1, large | {"retention.ms": str(14 * _DAY)}, ("max.message.bytes",)
        ),
        topics.state: Plan(partitions, compact, compacted),
        topics.health: Plan(partitions, compact, compacted),
        topics.forests: Plan(1, compact, compacted),
        topics.ledger: Plan(1, compact, compacted),
        topics.sensors: Plan(1, compact, compacted),
        topics.progress: Plan(1, compact, compacted),
        topics.roster: Plan(
            1, compact | _A_WEEK | {"cleanup.policy": "compact,delete"}, ("max.message.bytes",)
        ),
        topics.history: Plan(partitions, large | _A_WEEK, ("max.message.bytes",)),
        topics.samples: Plan(1, large | {"retention.ms": str(_DAY)}, ("max.message.bytes",)),
        topics.commands: Plan(1, large, ("max.message.bytes",)),
        topics.rules: Plan(
            1, large | {"retention.ms": "-1"}, ("retention.ms", "max.message.bytes")
        ),
    }


def partition_counts(client: AdminClient) -> dict[str, int]:
    return {
        name: len(topic.partitions) for name, topic in client.list_topics(timeout=10).topics.items()
    }


def exists(client: AdminClient, *names: str) -> bool:
    """For the topics that a fleet can do without. One that this user may not see does not."""
    return set(names) <= partition_counts(client).keys()


def as_initialised(settings: Settings, client: AdminClient) -> Settings:
    """A fleet re-keys its readings if `init` has made the topic for that.

    One process cannot decline, since scorers that disagree would read different topics.
    """
    rekeying = dataclasses.replace(settings, rekey=True)
    if not exists(client, keyed := Topics.of(rekeying).scored):
        return settings
    if settings.rekey is False:
        raise InputError(
            "rekey is false, but this fleet re-keys; unset it, or stop the workers and "
            f"delete {keyed}"
        )
    return rekeying


def require(client: AdminClient, *names: str) -> None:
    if missing := sorted(set(names) - partition_counts(client).keys()):
        raise InputError(
            f"the topic {missing[0]} does not exist, or this user may not see it; run "
            "`sapwood init` with the same settings"
        )


def widen(client: AdminClient, topic: str, partitions: int) -> None:
    client.create_partitions([NewPartitions(topic, partitions)], request_timeout=10)[topic].result()


def _without_tuning(config: dict[str, str]) -> dict[str, str]:
    return {key: value for key, value in config.items() if key not in _TUNING}


def _create(
    client: AdminClient, wanted: dict[str, Plan], replicas: int, durable: dict[str, str]
) -> dict[str, KafkaError]:
    """Hosted clusters refuse some settings, so ever fewer are asked for. Gives what failed."""
    failures: dict[str, KafkaError] = {}
    choices: tuple[Callable[[Plan], dict[str, str]], ...] = (
        lambda plan: plan.config | durable,
        lambda plan: _without_tuning(plan.config) | durable,
        lambda plan: _without_tuning(plan.config),
        lambda plan: {
            key: value
            for key, value in plan.config.items()
            if key in (*plan.needs, "cleanup.policy")
        },
    )
    made = []
    for choose in choices:
        new = [
            NewTopic(name, plan.partitions, replicas, config=choose(plan))
            for name, plan in wanted.items()
        ]
        for name, outcome in (client.create_topics(new, request_timeout=30) if new else {}).items():
            try:
                outcome.result()
                made.append(name)
                if refusal := failures.pop(name, None):
                    left_out = ", ".join(
                        sorted(wanted[name].config.keys() - choose(wanted[name]).keys())
                    )
                    log.warning(
                        f"{name} goes without %s, as the cluster refused that: %s",
                        left_out or "min.insync.replicas",
                        refusal.str(),
                    )
            except KafkaException as error:
                failures[name] = error.args[0]
        wanted = {
            name: wanted[name] for name, error in failures.items() if error.code() in _REFUSED
        }
    deadline = time.monotonic() + 10  # A broker learns of a new topic a moment after it is made.
    while made and not exists(client, *made) and time.monotonic() < deadline:
        time.sleep(0.05)
    return failures


def initialise(
    client: AdminClient,
    topics: Topics,
    partitions: int | None,
    replicas: int | None,
    record_limit: int = MAX_RECORD_BYTES,
    shares_rekeying: bool = False,
) -> tuple[list[str], list[str]]:
    """Create what is missing. Returns the topics created, and what is wrong with the others."""
    counts, problems = partition_counts(client), []
    if partitions and counts.get(topics.scored, partitions) != partitions:
        problems.append(
            f"{topics.scored} has {counts[topics.scored]} partitions, not {partitions}; "
            "leave --partitions out to keep them"
        )
    partitions = counts.get(topics.scored) or partitions or counts.get(topics.readings)
    wanted = {topics.rekeyers: Plan(1, {})} if shares_rekeying else {}
    wanted |= plans(topics, partitions or DEFAULT_PARTITIONS, record_limit)
    replicas = replicas or min(3, len(client.list_topics(timeout=10).brokers))
    durable = {"min.insync.replicas": "2"} if replicas >= 3 else {}
    missing = {name: plan for name, plan in wanted.items() if name not in counts}
    failures = _create(client, missing, replicas, durable)
    created = [name for name in missing if name not in failures]
    for name, error in failures.items():
        if error.code() in DENIED:
            setup = " ".join(
                f"--config {key}={value}"
                for key, value in _without_tuning(wanted[name].config).items()
            )
            asked = f"--partitions {wanted[name].partitions} {setup}".strip()
            problems.append(f"may not create {name}; ask for it with {asked}")
        elif error.code() != KafkaError.TOPIC_ALREADY_EXISTS:
            problems.append(f"cannot create {name}: {error.str()}")
    if counts.get(topics.state, 1 << 30) < wanted[topics.state].partitions:
        try:
            widen(client, topics.state, wanted[topics.state].partitions)
        except KafkaException:
            problems.append(
                f"{topics.state} needs {wanted[topics.state].partitions} partitions, as "
                f"many as {topics.scored}"
            )
    for name in (
        topics.forests,
        topics.ledger,
        topics.commands,
        topics.rules,
        topics.progress,
        topics.sensors,
    ):
        if counts.get(name, 1) != 1:
            problems.append(
                f"{name} has {counts[name]} partitions, and must have 1; create it again"
            )
    return created, problems + _misconfigured(
        client, {name: plan for name, plan in wanted.items() if name in counts and plan.needs}
    )


def _misconfigured(client: AdminClient, wanted: dict[str, Plan]) -> list[str]:
    resources = [ConfigResource(ResourceType.TOPIC, name) for name in wanted]
    problems = []
    for resource, outcome in (
        client.describe_configs(resources, request_timeout=10) if resources else {}
    ).items():
        plan, found = wanted[resource.name], outcome.result()
        for key in plan.needs:
            value, needed = found[key].value, plan.config[key]
            if int(value) < int(needed) if key == "max.message.bytes" else value != needed:
                problems.append(f"{resource.name} has {key}={value}; set it to {needed}")
    return problems
