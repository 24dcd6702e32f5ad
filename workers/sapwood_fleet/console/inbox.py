"""The incidents that the console shows, with their events and verdicts, in bounded memory."""

import bisect
import heapq
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter, itemgetter
from typing import Any

import msgspec
import numpy as np

from sapwood.incidents.events import Event, Events
from sapwood.messages.alert import ANOMALY
from sapwood.messages.brief import Brief
from sapwood.messages.feedback import Feedback, tally
from sapwood.messages.times import SECOND, format_time

MOST_INCIDENTS = 200_000
MOST_MEMBERS = 200  # of an event, that are listed
DAY = 86_400 * SECOND
STATUSES = ("unanswered", "firing", "resolved", "real", "not-real")

Stored = tuple[int, int]  # a partition and an offset of the alerts topic


class _Judged(msgspec.Struct):
    neighbourhood: str
    features: dict[str, float]


@dataclass(slots=True)
class Entry:
    """Its alerts stay in Kafka until they are shown. `features` are an anomaly's, in float16."""

    brief: Brief
    firing: Stored | None = None
    resolved: Stored | None = None
    neighbourhood: str = ""
    features: bytes = b""
    rank: int = 0  # its opening, or when Kafka got it if that is much earlier


class Inbox:
    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}
        self.events = Events()
        self.answers: dict[str, str] = {}
        self.kinds: Counter[str] = Counter()
        self._order: list[tuple[int, str]] = []
        self._verdicts: dict[str, list[tuple[int, Feedback]]] = defaultdict(list)

    def __contains__(self, id: str) -> bool:
        return id in self.entries

    def add_alert(self, brief: Brief, data: bytes, stored: Stored, arrived: int) -> None:
        if not (entry := self.entries.get(brief.id)):
            rank = arrived if brief.opened > arrived + DAY else brief.opened
            entry = self.entries[brief.id] = Entry(brief, rank=rank)
            bisect.insort(self._order, (rank, brief.id))
            self.kinds[brief.kind] += 1
        self.events.add(brief)
        self.events.moved.clear()
        setattr(entry, "firing" if brief.is_firing else "resolved", stored)
        if brief.is_firing and brief.type == ANOMALY:
            with suppress(msgspec.DecodeError):
                judged = msgspec.json.decode(data, type=_Judged)
                entry.neighbourhood = sys.intern(judged.neighbourhood)
                entry.features = np.array(list(judged.features.values()), np.float16).tobytes()
        if len(self._order) > MOST_INCIDENTS:
            for _, old in self._order[: MOST_INCIDENTS // 100]:
                self.kinds[self.entries.pop(old).brief.kind] -= 1
                self.events.drop(old)
                self._verdicts.pop(old, None)
                self.answers.pop(old, None)
            del self._order[: MOST_INCIDENTS // 100]

    def add_verdict(self, verdict: Feedback, at: int) -> None:
        if not verdict.alert:
            return
        bisect.insort(
            given := self._verdicts[verdict.alert], (at, verdict), key=lambda pair: pair[0]
        )
        latest = {each.by: each for _, each in given}.values()
        if vote := tally((each.label, each.weight) for each in latest):
            self.answers[verdict.alert] = "real" if vote > 0 else "not-real"
        elif any(each.label != "retract" for each in latest):
            self.answers[verdict.alert] = "disputed"
        else:
            self.answers.pop(verdict.alert, None)

    def newest_first(self, before: tuple[int, str] | None = None) -> Iterator[Entry]:
        end = bisect.bisect_left(self._order, before) if before else len(self._order)
        return (self.entries[self._order[at][1]] for at in range(end - 1, -1, -1))

    def _has_status(self, entry: Entry, status: str) -> bool:
        if status in ("firing", "resolved"):
            return bool(entry.resolved) == (status == "resolved")
        return (self.answers.get(entry.brief.id) or "unanswered") == status

    def page(
        self, limit: int, before: str, status: str, by_event: bool, **wanted: str
    ) -> dict[str, Any]:
        """The newest that match. Those of one event are adjacent, in one `bundle`.

        With `by_event`, the earliest of them stands for all.
        """
        entries = self.newest_first((self.entries[before].rank, before) if before in self else None)
        if given := {f"brief.{name}": value for name, value in wanted.items() if value}:
            fields, sought = attrgetter(*given), itemgetter(*given)(given)
            entries = (each for each in entries if fields(each) == sought)
        bundles: dict[Event, list[Brief]] = {}
        last, count, is_more = None, 0, False
        for entry in (each for each in entries if not status or self._has_status(each, status)):
            event = self.events.of[entry.brief.id]
            count += not (by_event and event in bundles)
            if is_more := count > limit:
                break
            bundles.setdefault(event, []).append(entry.brief)
            last = entry.brief.id
        incidents = [
            self.summary(each)
            | {"bundle": own[0].id}
            | ({"event": self._about(event)} if by_event else {})
            for event, own in bundles.items()
            for each in ([min(own, key=attrgetter("moment"))] if by_event else own)
        ]
        return {"incidents": incidents, "next": last if is_more else None}

    def summary(self, brief: Brief) -> dict[str, Any]:
        """Also of a question or a suppressed alert, which is in no event."""
        entry, event = self.entries.get(brief.id), self.events.of.get(brief.id)
        fields = {
            name: getattr(brief, name)
            for name in ("id", "type", "sensor", "kind", "group", "reason")
        }
        return fields | {
            "opened": format_time(brief.opened),
            "episode": event.id if event else brief.id,
            "status": "firing" if entry and not entry.resolved else "resolved",
            "answer": self.answers.get(brief.id) or None,
        }

    def _about(self, event: Event) -> dict[str, Any]:
        return {
            "id": event.id,
            "sentence": event.sentence(),
            "incidents": len(event.members),
            "open": len(event.open),
        }

    def detail(self, brief: Brief) -> dict[str, Any]:
        verdicts = [
            {"at": format_time(at), "by": each.by, "label": each.label}
            for at, each in self._verdicts.get(brief.id, ())
        ]
        about = None
        if event := self.events.of.get(brief.id):
            members = heapq.nsmallest(MOST_MEMBERS, event.members.values(), attrgetter("moment"))
            about = self._about(event) | {"members": list(map(self.summary, members))}
        return self.summary(brief) | {"verdicts": verdicts, "event": about}

    def precision(self) -> list[dict[str, Any]]:
        """For each day on which anomalies opened, how many episodes were called real and not
        real."""
        days: dict[int, Counter[str]] = defaultdict(Counter)
        counted = set()
        for id, answer in self.answers.items():
            entry = self.entries.get(id)
            if (
                entry
                and entry.brief.type == ANOMALY
                and (own := (self.events.of[id], answer)) not in counted
            ):
                counted.add(own)
                days[entry.brief.opened // DAY][answer] += 1
        return [
            {"day": format_time(day * DAY), "real": each["real"], "not_real": each["not-real"]}
            for day, each in sorted(days.items())
            if each["real"] or each["not-real"]
        ]
