"""Kafka and Redis in containers, for `make test-containers`."""

from contextlib import contextmanager

from sapwood_fleet.local.kafka_jars import VERSION
from sapwood_fleet.local.processes import free_port


def _on_loopback(image, inner_port, port):
    from testcontainers.core.container import DockerContainer

    container = DockerContainer(image)
    # `with_bind_ports` takes no address, and would publish the port on every interface.
    container.ports[f"{inner_port}/tcp"] = ("127.0.0.1", port)
    return container


@contextmanager
def servers():
    from testcontainers.core.wait_strategies import LogMessageWaitStrategy

    kafka_port, redis_port = free_port(), free_port()
    properties = {
        "NODE_ID": 1,
        "PROCESS_ROLES": "broker,controller",
        "CONTROLLER_QUORUM_VOTERS": "1@localhost:9093",
        "LISTENERS": "CLIENTS://:9092,CONTROLLER://:9093,BROKERS://:9094",
        "ADVERTISED_LISTENERS": f"CLIENTS://127.0.0.1:{kafka_port},BROKERS://localhost:9094",
        "LISTENER_SECURITY_PROTOCOL_MAP": (
            "CLIENTS:PLAINTEXT,CONTROLLER:PLAINTEXT,BROKERS:PLAINTEXT"
        ),
        "INTER_BROKER_LISTENER_NAME": "BROKERS",
        "CONTROLLER_LISTENER_NAMES": "CONTROLLER",
        "LOG_DIRS": "/var/lib/kafka/data",
        "AUTO_CREATE_TOPICS_ENABLE": "false",
        "OFFSETS_TOPIC_REPLICATION_FACTOR": 1,
        "TRANSACTION_STATE_LOG_REPLICATION_FACTOR": 1,
        "TRANSACTION_STATE_LOG_MIN_ISR": 1,
        "LOG_CLEANER_BACKOFF_MS": 500,
        "GROUP_INITIAL_REBALANCE_DELAY_MS": 0,
    }
    kafka = _on_loopback(f"apache/kafka:{VERSION}", 9092, kafka_port)
    for name, value in properties.items():
        kafka.with_env(f"KAFKA_{name}", str(value))
    redis = _on_loopback("valkey/valkey:9.1.2", 6379, redis_port)
    kafka.waiting_for(LogMessageWaitStrategy("Kafka Server started"))
    redis.waiting_for(LogMessageWaitStrategy("Ready to accept connections"))
    with kafka, redis:
        yield {
            "SAPWOOD_KAFKA": f"127.0.0.1:{kafka_port}",
            "SAPWOOD_REDIS": f"redis://127.0.0.1:{redis_port}",
        }
