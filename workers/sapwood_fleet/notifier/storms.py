"""When there are too many pages for people, and the key under which a pager then gets them."""

from collections import deque

from sapwood.incidents.listing import severity_of
from sapwood.messages.alert import SEVERITIES
from sapwood.messages.times import SECOND

STORM_SIZE = 10  # More messages than this that wait at once, or pages in a minute, are a storm.
STORM_MARK = "storm-"  # begins the label of a page that stands for many
STORM_SENTENCE = (
    f"Over {STORM_SIZE} episodes began within a minute. This page stands for the further ones of "
    "its severity, which the console lists, and ends with the last of them. The first:"
)
WINDOW = 60 * SECOND
LONGEST = 600 * SECOND  # after which a storm that goes on pages again


def rank_of(severity: str) -> int:
    """A severity that this release does not know outranks the others."""
    severity = severity_of(severity)
    return SEVERITIES.index(severity) if severity in SEVERITIES else len(SEVERITIES)


class Storms:
    def __init__(self) -> None:
        self._recent: deque[int] = deque(maxlen=STORM_SIZE + 1)
        self._id, self._until = "", 0

    def label_for(self, id: str, rank: int, now: int) -> str:
        """Count a new page. In a storm, gives the label that those of its severity share."""
        self._recent.append(now)
        if len(self._recent) <= STORM_SIZE or now - self._recent[0] > WINDOW:
            self._until = 0
            return ""
        if now >= self._until:
            self._id, self._until = id, now + LONGEST
        return f"{STORM_MARK}{self._id}-{rank}"
