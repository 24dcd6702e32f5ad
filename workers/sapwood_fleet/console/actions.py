"""Writes, each of which happens once however often it is asked for, and says what it came to."""

import hashlib
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from confluent_kafka import KafkaException

from sapwood.errors import InputError, MessageError, SapwoodError
from sapwood_fleet import service
from sapwood_fleet.kafka import clients
from sapwood_fleet.operations import Fleet, Queued

SAVED, QUEUED, NOT_SAVED, UNCONFIRMED = "saved", "queued", "not saved", "unconfirmed"
ANSWERED_WITHIN = 2.0  # seconds, after which the caller is told to ask again
KEPT_TRYING = 900.0
MOST_REMEMBERED, MOST_RUNNING = 2000, 100

Work = Callable[[Fleet], dict[str, Any]]


class Unsettled(SapwoodError):
    """A write that has not failed for certain."""

    def __init__(self, outcome: str, message: str) -> None:
        super().__init__(message)
        self.outcome = outcome


def _carry_out(work: Work, fleet: Fleet) -> dict[str, Any]:
    try:
        return work(fleet)
    except Queued as error:
        raise Unsettled(QUEUED, str(error)) from None
    except (KafkaException, SapwoodError) as error:
        is_denied = isinstance(error, KafkaException) and error.args[0].code() in clients.DENIED
        if (
            not fleet.is_sent
            or isinstance(error, InputError | MessageError)
            or (is_denied and not fleet.is_written)
        ):
            raise
        why = clients.explain(error) if isinstance(error, KafkaException) else str(error)
        if fleet.is_written:
            raise Unsettled(
                QUEUED, f"it is in Kafka, but what came of it could not be read: {why}"
            ) from None
        raise Unsettled(UNCONFIRMED, f"Kafka did not say whether it has it: {why}") from None


class Actions:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet, self._lock = fleet, threading.Lock()
        self._begun: dict[str, Future[dict[str, Any]]] = {}

    def run(self, work: Work) -> dict[str, Any]:
        return _carry_out(work, self._fleet.acting(uuid.uuid4().hex))

    def run_once(self, key: bytes, work: Work) -> dict[str, Any] | None:
        """None while it has not finished. Raises what the work raised."""
        action = hashlib.blake2b(key, digest_size=12).hexdigest()
        with self._lock:
            if not (outcome := self._begun.get(action)):
                finished = [name for name, each in self._begun.items() if each.done()]
                if len(self._begun) - len(finished) >= MOST_RUNNING:
                    raise SapwoodError(f"{MOST_RUNNING} other changes are still waiting for Kafka")
                for name in finished[:-MOST_REMEMBERED]:
                    del self._begun[name]
                fleet = self._fleet.acting(action, KEPT_TRYING)
                outcome = self._begun[action] = service.in_thread(lambda: _carry_out(work, fleet))
        return outcome.result() if wait([outcome], ANSWERED_WITHIN).done else None
