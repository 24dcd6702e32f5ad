"""How urgent an incident is. That is settled when it opens, and never changes."""

from sapwood.jit import step
from sapwood.messages.alert import SEVERITIES, WARNING

CLEARLY_OUT, FAR_OUT = 1.5, 4.0  # times the limit


@step
def grade(strength: float) -> int:
    """A place in SEVERITIES."""
    return int(strength >= CLEARLY_OUT) + int(strength >= FAR_OUT)


def stored(severity: str) -> int:
    return SEVERITIES.index(severity) + 1


def restored(code: int) -> str:
    """An incident that an earlier release opened has none stored."""
    return SEVERITIES[code - 1] if 0 < code <= len(SEVERITIES) else WARNING
