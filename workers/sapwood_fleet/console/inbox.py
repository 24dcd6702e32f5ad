"""The incidents that the console shows, with their verdicts, in bounded memory."""

import bisect
import itertools
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter, itemgetter
from typing import Any

import orjson

from sapwood.messages.alert import ANOMALY, FIRING, Alert
from sapwood.messages.feedback import Feedback, tally
from sapwood.messages.times import SECOND, format_time

MOST_INCIDENTS = 200_000
TOGETHER = 900 * SECOND
DAY = 86_400 * SECOND
STATUSES = ("unanswered", "firing", "resolved", "real", "not-real")


@dataclass(slots=True)
class Entry:
    """The alerts stay as bytes, and are parsed only when shown."""

    id: str
    opened: int
    type: str
    sensor: str
    kind: str
    group: str
    firing: bytes = b""
    resolved: bytes = b""


class Inbox:
    def __init__(self) -> None:
        self._entries: dict[str, Entry] = {}
        self._order: list[tuple[int, str]] = []
        self._verdicts: dict[str, list[tuple[int, Feedback]]] = defaultdict(list)
        self._answers: dict[str, str] = {}
        self.kinds: Counter[str] = Counter()

    def __contains__(self, id: str) -> bool:
        return id in self._entries

    def add_alert(self, alert: Alert, data: bytes) -> None:
        id = alert.id
        if id not in self._entries:
            type, sensor, kind, group = map(
                sys.intern, (alert.type, alert.sensor, alert.kind, alert.group)
            )
            self._entries[id] = Entry(id, alert.opened, type, sensor, kind, group)
            bisect.insort(self._order, (alert.opened, id))
            self.kinds[alert.kind] += 1
        setattr(self._entries[id], "firing" if alert.status == FIRING else "resolved", data)
        if len(self._order) > MOST_INCIDENTS:
            for _, old in self._order[: MOST_INCIDENTS // 100]:
                self.kinds[self._entries.pop(old).kind] -= 1
                self._verdicts.pop(old, None)
                self._answers.pop(old, None)
            del self._order[: MOST_INCIDENTS // 100]

    def opening(self, id: str) -> Alert | None:
        entry = self._entries.get(id)
        return Alert.from_json(entry.firing) if entry and entry.firing else None

    def add_verdict(self, verdict: Feedback, at: int) -> None:
        if not verdict.alert:
            return
        bisect.insort(
            given := self._verdicts[verdict.alert], (at, verdict), key=lambda pair: pair[0]
        )
        latest = {each.by: each for _, each in given}.values()
        if vote := tally((each.label, each.weight) for each in latest):
            self._answers[verdict.alert] = "real" if vote > 0 else "not-real"
        elif any(each.label != "retract" for each in latest):
            self._answers[verdict.alert] = "disputed"
        else:
            self._answers.pop(verdict.alert, None)

    def _newest_first(self, before: str) -> Iterator[Entry]:
        end = (
            bisect.bisect_left(self._order, (self._entries[before].opened, before))
            if before in self
            else len(self._order)
        )
        return (self._entries[self._order[at][1]] for at in range(end - 1, -1, -1))

    def _has_status(self, entry: Entry, status: str) -> bool:
        if status in ("firing", "resolved"):
            return bool(entry.resolved) == (status == "resolved")
        return (self._answers.get(entry.id) or "unanswered") == status

    def page(self, limit: int, before: str, status: str, **wanted: str) -> dict[str, Any]:
        """The newest that match. Those of one group and time are adjacent, in one `bundle`."""
        entries = self._newest_first(before)
        if given := {name: value for name, value in wanted.items() if value}:
            fields, sought = attrgetter(*given), itemgetter(*given)(given)
            entries = (each for each in entries if fields(each) == sought)
        found = list(
            itertools.islice(
                (each for each in entries if not status or self._has_status(each, status)),
                limit + 1,
            )
        )
        bundles: list[list[Entry]] = []
        latest: dict[str, list[Entry]] = {}
        for entry in found[:limit]:
            if (
                not entry.group
                or entry.group not in latest
                or latest[entry.group][-1].opened - entry.opened > TOGETHER
            ):
                bundles.append([])
                latest[entry.group] = bundles[-1]
            latest[entry.group].append(entry)
        incidents = [
            self._summary(each) | {"bundle": bundle[0].id} for bundle in bundles for each in bundle
        ]
        return {"incidents": incidents, "next": found[limit - 1].id if len(found) > limit else None}

    def _summary(self, entry: Entry) -> dict[str, Any]:
        first = orjson.loads(entry.firing or entry.resolved)
        fields = {
            name: first[name]
            for name in ("id", "type", "sensor", "kind", "group", "opened", "reason")
        }
        return fields | {
            "status": "resolved" if entry.resolved else "firing",
            "answer": self._answers.get(entry.id) or None,
        }

    def detail(self, id: str) -> dict[str, Any]:
        entry = self._entries[id]
        verdicts = [
            {"at": format_time(at), "by": each.by, "label": each.label}
            for at, each in self._verdicts.get(id, ())
        ]
        return self._summary(entry) | {
            "alerts": [orjson.loads(each) for each in (entry.firing, entry.resolved) if each],
            "verdicts": verdicts,
        }

    def precision(self) -> list[dict[str, Any]]:
        """For each day on which anomalies opened, how many were called real and not real."""
        days: dict[int, Counter[str]] = defaultdict(Counter)
        for id, answer in self._answers.items():
            if answer in ("real", "not-real") and id in self and self._entries[id].type == ANOMALY:
                days[self._entries[id].opened // DAY][answer] += 1
        return [
            {"day": format_time(day * DAY), "real": each["real"], "not_real": each["not-real"]}
            for day, each in sorted(days.items())
        ]
