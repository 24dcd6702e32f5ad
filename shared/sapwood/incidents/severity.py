"""How urgent an incident is. That is settled when it opens, and never changes."""

from sapwood.messages.alert import CRITICAL, INFO, SEVERITIES, WARNING

CLEARLY_OUT, FAR_OUT = 1.5, 4.0  # scores, where 1 is the threshold


def of_score(score: float, least: str = INFO) -> str:
    return CRITICAL if score >= FAR_OUT else WARNING if score >= CLEARLY_OUT else least


def stored(severity: str) -> int:
    return SEVERITIES.index(severity) + 1


def restored(code: int) -> str:
    """An incident that an earlier release opened has none stored."""
    return SEVERITIES[code - 1] if 0 < code <= len(SEVERITIES) else WARNING
