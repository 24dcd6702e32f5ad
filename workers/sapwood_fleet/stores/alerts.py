"""Reading the alerts topic."""

import logging

from confluent_kafka import Message

from sapwood.errors import MessageError, NewerFormatError
from sapwood.messages.alert import NEWER_SCHEMA, Alert

log = logging.getLogger(__name__)


def read_alert(message: Message) -> Alert | None:
    """None for a message that is no alert. Raises NewerFormatError, as skipping would lose one."""
    try:
        return Alert.from_json(message.value() or b"")
    except MessageError as error:
        if error.cause == NEWER_SCHEMA:
            raise NewerFormatError(str(error)) from None
        log.warning("Skipped offset %s of %s: %s", message.offset(), message.topic(), error)
        return None
