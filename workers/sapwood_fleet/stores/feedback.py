"""Verdicts on the feedback topic, and the header that tells which were given together."""

from confluent_kafka import Message

from sapwood.errors import MessageError
from sapwood.learning.answers import Given
from sapwood.messages.feedback import Feedback
from sapwood_fleet.kafka.tail import time_of
from sapwood_fleet.kafka.writing import Record

ACTION_HEADER = "sapwood.action"


def record(topic: str, verdict: Feedback, action: str = "") -> Record:
    headers = [(ACTION_HEADER, action.encode())] if action else None
    return Record(topic, verdict.target.encode(), verdict.to_json(), headers=headers)


def read(message: Message) -> Given | None:
    """None for a bad verdict, of which the evolver makes a dead letter."""
    action = dict(message.headers() or ()).get(ACTION_HEADER) or b""
    try:
        verdict = Feedback.from_json(message.value() or b"")
    except MessageError:
        return None
    return Given(
        time_of(message),
        verdict,
        action.decode(errors="replace") if isinstance(action, bytes) else action,
    )
