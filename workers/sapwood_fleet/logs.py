"""Logging that hides secrets and does not flood."""

import logging
import re
import time
from collections.abc import Iterable

QUIET_SECONDS = 60.0
_secrets: list[str] = []


def redact(text: str) -> str:
    for secret in _secrets:
        text = text.replace(secret, "***")
    return text


def printable(text: str) -> str:
    """Escape control characters, so that a sensor's name cannot steer a terminal or fake a line."""
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", lambda found: ascii(found[0])[1:-1], text
    )


class _Formatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(redact(super().formatMessage(record)))

    def format(self, record: logging.LogRecord) -> str:
        return redact(super().format(record))


class _NoRepeats(logging.Filter):
    """Lets a warning through once a minute for each format string, with a count of the rest."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: dict[str, tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        key, now = str(record.msg), time.monotonic()
        last, held = self._seen.get(key, (-QUIET_SECONDS, 0))
        if now - last < QUIET_SECONDS:
            self._seen[key] = last, held + 1
            return False
        self._seen[key] = now, 0
        if held:
            record.msg = f"{key} ({held} more like this were not logged)"
        return True


def configure(secrets: Iterable[str], is_worker: bool) -> None:
    _secrets[:] = sorted(secrets, key=len, reverse=True)
    handler = logging.StreamHandler()
    handler.setFormatter(
        _Formatter("%(asctime)s %(levelname)s %(message)s" if is_worker else "%(message)s")
    )
    handler.addFilter(_NoRepeats())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("sapwood_fleet").setLevel(logging.INFO if is_worker else logging.WARNING)
    if not is_worker:  # A command ends in one line of its own if Kafka is away.
        logging.getLogger("sapwood_fleet.kafka").setLevel(logging.CRITICAL)
