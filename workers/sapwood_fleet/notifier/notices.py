"""The notifier's own messages. They have the form of alerts, and are on no topic."""

from sapwood.messages.alert import FIRING, Alert, alert_id

DIGEST, REMINDER, TEST = "digest", "reminder", "test"
TITLES = {
    DIGEST: "Incidents of the past",
    REMINDER: "Critical incidents are still open and unanswered",
    TEST: "A test",
}
NOTICE_MARK = "notice-"  # begins the episode of a notice
CLOSING = "This notice is closed, which says nothing of the incidents that it names"


def notice(type: str, text: str, now: int, severity: str = "", count: int = 0) -> Alert:
    return Alert(
        type=type, status=FIRING, sensor="sapwood", kind="", group="", ts=now, opened=now,
        value=count, reason=text, severity=severity,
        episode=NOTICE_MARK + alert_id("sapwood", type, now),
    )  # fmt: skip


def is_notice(alert: Alert) -> bool:
    return alert.type in TITLES
