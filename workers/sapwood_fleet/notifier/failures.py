"""The ways in which a delivery fails, and which of them an HTTP answer stands for."""

import time
from collections.abc import Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from enum import Enum, auto

from sapwood.errors import SapwoodError

LONGEST_RETRY_AFTER = 240.0  # seconds; no header may put a page off for longer


class Cause(Enum):
    AWAY = auto()  # The receiver was not reached.
    THROTTLED = auto()  # It asks for fewer requests.
    LOGIN = auto()  # It refuses the credential.
    FAILED = auto()  # It failed, and may not the next time.
    OBJECTION = auto()  # It objects to the request. The message or the set-up may be at fault.
    MESSAGE = auto()  # It will never take this message.
    RECIPIENT = auto()  # It will take nothing for this recipient.


class Undelivered(SapwoodError):
    """`retry_after` is the seconds that the receiver has asked to be left alone."""

    def __init__(self, why: str, cause: Cause = Cause.FAILED, retry_after: float = 0.0) -> None:
        super().__init__(why)
        self.cause, self.retry_after = cause, retry_after


_BY_STATUS = {
    400: Cause.OBJECTION, 413: Cause.OBJECTION, 422: Cause.OBJECTION,
    401: Cause.LOGIN, 403: Cause.LOGIN, 407: Cause.LOGIN,
    429: Cause.THROTTLED,
}  # fmt: skip


def _seconds_in(retry_after: str) -> float:
    """The header holds seconds or a date."""
    with suppress(ValueError, OverflowError):
        if retry_after.replace(".", "", 1).isdecimal():
            return float(retry_after)
        return max(parsedate_to_datetime(retry_after).timestamp() - time.time(), 0.0)
    return 0.0


def refusal(
    status: int, headers: Mapping[str, str], said: str, cause: Cause | None = None
) -> Undelivered:
    """`cause` is given where the service's own words say more than its status."""
    retry_after = min(_seconds_in(headers.get("Retry-After", "").strip()), LONGEST_RETRY_AFTER)
    if status == 503 and retry_after:
        cause = Cause.THROTTLED
    cause = cause or _BY_STATUS.get(status, Cause.FAILED)
    why = f"it answered {status} {said}".strip() + "; check its credential" * (cause is Cause.LOGIN)
    return Undelivered(why + "; no redirect is followed" * (status // 100 == 3), cause, retry_after)
