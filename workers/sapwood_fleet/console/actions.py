"""Writes, each of which happens once however often it is asked for, and says what it came to."""

import hashlib
import logging
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from confluent_kafka import KafkaException
from starlette.exceptions import HTTPException

from sapwood.errors import InputError, MessageError, SapwoodError
from sapwood_fleet import service
from sapwood_fleet.kafka import clients
from sapwood_fleet.operations import Fleet, Queued

log = logging.getLogger(__name__)
SAVED, QUEUED, NOT_SAVED, UNCONFIRMED = "saved", "queued", "not saved", "unconfirmed"
ANSWERED_WITHIN = 2.0  # seconds, after which the caller is told to ask again
KEPT_TRYING, TRIED_EVERY = 900.0, 2.0
MOST_REMEMBERED, MOST_RUNNING = 2000, 100

Work = Callable[[Fleet], dict[str, Any]]


class Unsettled(SapwoodError):
    """A write that has not failed for certain."""

    def __init__(self, outcome: str, message: str) -> None:
        super().__init__(message)
        self.outcome = outcome


def _is_away(error: Exception) -> bool:
    if isinstance(error, KafkaException):
        return error.args[0].code() not in clients.DENIED | clients.WRONG_CODEC
    is_noticed = isinstance(error, HTTPException) and error.status_code == 503
    return is_noticed or isinstance(error, clients.Unreachable)


def _as_kafka_said(error: Exception) -> str:
    return clients.explain(error) if isinstance(error, KafkaException) else str(error)


def in_words(error: Exception) -> str:
    """What Kafka's client said goes to the log, unless it tells how to mend the cause."""
    said = _as_kafka_said(error)
    if not _is_away(error):
        return said
    log.warning("A request failed: %s", said)
    return "Kafka is not answering; the console's log has the details"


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
        why = in_words(error)
        if fleet.is_written:
            raise Unsettled(
                QUEUED, f"it is in Kafka, but what came of it could not be read: {why}"
            ) from None
        raise Unsettled(UNCONFIRMED, f"Kafka did not say whether it has it: {why}") from None


def _keep_trying(work: Work, fleet: Fleet) -> dict[str, Any]:
    """Once its caller has been told that it is queued, it outlasts Kafka's absence."""
    begun = time.monotonic()
    while True:
        try:
            return _carry_out(work, fleet)
        except (KafkaException, SapwoodError, HTTPException) as error:
            is_queued = ANSWERED_WITHIN < time.monotonic() - begun < KEPT_TRYING
            if fleet.is_sent or not (is_queued and _is_away(error)):
                raise
            if not isinstance(error, HTTPException):  # That one repeats what is known.
                log.warning("A queued change will be tried again: %s", _as_kafka_said(error))
        time.sleep(TRIED_EVERY)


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
                outcome = service.in_thread(lambda: _keep_trying(work, fleet))
                self._begun[action] = outcome
        return outcome.result() if wait([outcome], ANSWERED_WITHIN).done else None
