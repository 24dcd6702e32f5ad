"""The incidents that the console shows, and their events, in a scratch database."""

import os
import sqlite3
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
import numpy as np

from sapwood.incidents.episodes import LONGEST
from sapwood.incidents.events import SURGE_MARK, Events, Outline
from sapwood.incidents.listing import IncidentRow, measured
from sapwood.learning.answers import NOT_REAL, REAL, AnswerBook
from sapwood.messages.alert import ANOMALY, RECURRING, SEVERITIES
from sapwood.messages.brief import Brief
from sapwood.messages.times import format_time
from sapwood.messages.wording import comparable
from sapwood_fleet.console.entries import DAY, Details, Entry, Expected, Filter, Stored
from sapwood_fleet.stores.health import Repeats

MOST_INCIDENTS = 200_000
JOINABLE = 10_000  # of the latest incidents, whose events can still become part of a surge
CACHE_KIB = 24_000
MOST_MEMBERS = 200  # of an event, that are listed
_NEWEST_FIRST = "ORDER BY rank DESC, id DESC"
_INSERT = f"INSERT INTO incidents VALUES ({', '.join('?' * len(Entry._fields))})"
_FEATURES = msgspec.json.Decoder(dict[str, float]).decode


def _scratch_database() -> sqlite3.Connection:
    """Beyond its cache it spills to a file that has no name, if there is a folder for one."""
    folders = os.environ.get("TMPDIR", ""), "/var/tmp", "/tmp"  # as SQLite tries them
    has_folder = any(os.access(each, os.W_OK | os.X_OK) for each in folders)
    database = sqlite3.connect("" if has_folder else ":memory:", check_same_thread=False)
    database.executescript(
        f"""PRAGMA temp_store = {"FILE" if has_folder else "MEMORY"};
        PRAGMA journal_mode = OFF; PRAGMA cache_size = -{CACHE_KIB};"""
    )
    return database


def _leading(members: list[tuple[int, str]]) -> tuple[int, str]:
    """The earliest by its moment, unless that would hide a machine's second fault, days later."""
    since = max(members)[0] - LONGEST
    return min(each for each in members if each[0] >= since)


class Inbox:
    """One thread at a time may use it. `repeats` are those of the open recurring incidents."""

    def __init__(self, answers: AnswerBook, repeats: Mapping[str, Repeats]) -> None:
        self.answers, self.kinds, self._repeats = answers, Counter[str](), repeats
        self._db = _scratch_database()
        self._db.create_function("comparable", 1, comparable, deterministic=True)
        self._db.executescript(
            f"""CREATE TABLE incidents ({", ".join(Entry._fields)}, UNIQUE (id));
            CREATE INDEX by_rank ON incidents (rank, id);
            CREATE INDEX by_event ON incidents (event);
            CREATE INDEX by_sensor ON incidents (sensor);"""
        )
        self._events, self._joinable = Events(on_merge=self._merge), deque[str]()
        self._outlines: dict[str, dict[str, Any]] = {}
        self._count = 0

    def _merge(self, event: str, surge: str) -> None:
        self._db.execute(
            "UPDATE incidents SET episode = coalesce(nullif(episode, ''), event), event = ? "
            "WHERE event = ?",
            (surge, event),
        )

    def add(self, brief: Brief, details: Details, stored: Stored, arrived: int) -> None:
        usual = details.expected or Expected()
        value, low, high = measured(
            brief.type, details.status, details.value, usual.low, usual.high
        )
        if self._db.execute("SELECT 1 FROM incidents WHERE id = ?", (brief.id,)).fetchone():
            return
        event, features = self._events.add(brief), b""
        self._events.moved.clear()
        self._outlines.pop(event.id, None)
        self._joinable.append(brief.id)
        if brief.is_firing and brief.type == ANOMALY:
            features = np.array(list(_FEATURES(details.features).values()), np.float16).tobytes()
        opening = stored if brief.is_firing else None
        self._db.execute(
            _INSERT,
            Entry.of(
                brief,
                details.unit or "",
                event.id,
                arrived,
                opening,
                details.neighbourhood * bool(features),
                features,
            )._replace(
                basis=details.basis or "",
                repeats=details.repeats,
                value=value,
                usual_low=low,
                usual_high=high,
            ),
        )
        self.kinds[brief.kind] += 1
        self._count += 1
        if brief.id in self.answers.given:
            self.note_answer(brief.id)
        if (
            len(self._joinable) > JOINABLE
            and (oldest := self._joinable.popleft()) in self._events.of
        ):
            self._events.drop(oldest)
        if self._count > MOST_INCIDENTS + MOST_INCIDENTS // 100:
            self._drop_oldest()

    def _drop_oldest(self) -> None:
        oldest = self._db.execute(
            "SELECT id, kind FROM incidents ORDER BY rank, id LIMIT ?",
            (self._count - MOST_INCIDENTS,),
        ).fetchall()
        self._db.executemany("DELETE FROM incidents WHERE id = ?", (each[:1] for each in oldest))
        for id, kind in oldest:
            self.kinds[kind] -= 1
            self.answers.drop(id)
        self._count, self._outlines = MOST_INCIDENTS, {}

    def end(self, id: str, ts: int, ending: str, repeats: int | None, stored: Stored) -> bool:
        """False if the incident is unknown."""
        self._outlines.clear()
        change = "ended = ?, ending = ?, repeats = ?, resolved_in = ?, resolved_at = ?"
        return bool(
            self._db.execute(
                f"UPDATE incidents SET {change} WHERE id = ?", (ts, ending, repeats, *stored, id)
            ).rowcount
        )

    def note_answer(self, id: str) -> None:
        said = self.answers.answer(id), self.answers.is_disputed(id), id
        self._db.execute("UPDATE incidents SET answer = ?, is_disputed = ? WHERE id = ?", said)
        self._outlines.clear()

    def _entries(self, where: str, *values: object) -> Iterator[Entry]:
        return map(Entry._make, self._db.execute(f"SELECT * FROM incidents WHERE {where}", values))

    def entry(self, id: str) -> Entry | None:
        return next(self._entries("id = ?", id), None)

    def latest(self, wanted: Filter, most: int, before: Entry | None = None) -> list[Entry]:
        where, values = self._where(wanted, before)
        return list(self._entries(f"{where} {_NEWEST_FIRST} LIMIT ?", *values, most))

    def anomalies(
        self, kind: str, most: int, before: int
    ) -> list[tuple[str, str, str, str, bytes]]:
        """The id, event, sensor, neighbourhood and features of those among the latest `most`."""
        latest = f"SELECT * FROM incidents WHERE rank < ? {_NEWEST_FIRST} LIMIT ?"
        asked = (
            f"SELECT id, event, sensor, neighbourhood, features FROM ({latest}) WHERE "
            f"kind = ? AND neighbourhood != ''"
        )
        return self._db.execute(asked, (before, most, kind)).fetchall()

    def event_of(self, id: str) -> str:
        """Of an event, an episode or an incident. "" if it is unknown."""
        for column in ("event", "id", "episode") if id else ():
            if found := next(self._entries(f"{column} = ? LIMIT 1", id), None):
                return found.event
        return ""

    def members(self, event: str, most: int = -1) -> list[Entry]:
        """The first at the top."""
        return list(self._entries("event = ? ORDER BY moment, rowid LIMIT ?", event, most))

    def _alike(self, entry: Entry) -> tuple[str, list[object]]:
        """One answer serves a machine's episode. Of an event that spans machines, it serves one
        kind of sensor, and a recurring incident is a question by itself."""
        if entry.basis == RECURRING:
            return "id = ?", [entry.id]
        where, values = f"event = ? AND basis != '{RECURRING}'", [entry.event]
        if self.outline(entry.event)["groups"] == 1 and entry.site:
            return where, [*values]
        column = "kind" if entry.kind else "site" if entry.site else "sensor"
        return f"{where} AND {column} = ?", [*values, getattr(entry, column)]

    def alike(self, entry: Entry) -> list[Entry]:
        """The incidents of its event that an answer on it is also for."""
        where, values = self._alike(entry)
        return list(self._entries(f"{where} ORDER BY moment, rowid", *values))

    def _alike_outline(self, entry: Entry) -> dict[str, Any]:
        where, values = self._alike(entry)
        counted = "count(*), count(DISTINCT sensor), total(answer != '')"
        [(count, sensors, answered)] = self._db.execute(
            f"SELECT {counted} FROM incidents WHERE {where}", values
        )
        order = f"ORDER BY moment, rowid LIMIT {MOST_MEMBERS}"
        first = list(self._entries(f"{where} {order}", *values))
        names = list({each.sensor: each.name or each.sensor for each in first}.values())
        return {
            "incidents": count, "sensors": sensors, "answered": int(answered), "names": names,
            "listed": [each.id for each in first],
        }  # fmt: skip

    def _where(self, wanted: Filter, before: Entry | None) -> tuple[str, list[object]]:
        where, values = wanted.clauses()
        return (
            (f"{where} AND (rank, id) < (?, ?)", [*values, before.rank, before.id])
            if before
            else (where, values)
        )

    def page(
        self, wanted: Filter, limit: int, before: Entry | None, by_event: bool
    ) -> dict[str, Any]:
        """The newest that match. Those of one event are adjacent, in one `bundle`.

        With `by_event`, one stands for all.
        """
        where, values = self._where(wanted, before)
        bundles: dict[str, list[tuple[int, str]]] = {}
        last, count, is_more = None, 0, False
        for id, event, moment in self._db.execute(
            f"SELECT id, event, moment FROM incidents WHERE {where} {_NEWEST_FIRST}", values
        ):
            count += not (by_event and event in bundles)
            if is_more := count > limit:
                break
            bundles.setdefault(event, []).append((moment, id))
            last = id
        incidents = [
            self.summary(entry)
            | {"bundle": own[0][1]}
            | ({"event": self.outline(event)} if by_event else {})
            for event, own in bundles.items()
            for _, id in ([_leading(own)] if by_event else own)
            if (entry := self.entry(id))
        ]
        return {"incidents": incidents, "next": last if is_more else None}

    def row(self, entry: Entry) -> IncidentRow:
        return IncidentRow(
            entry.id, entry.event, entry.type, entry.severity, entry.sensor, entry.name, entry.unit,
            entry.kind, entry.site, entry.opened, entry.ended, entry.ending, entry.reason,
            self.answers.answer(entry.id), self.answers.note(entry.id),
            entry.value, entry.usual_low, entry.usual_high,
        )  # fmt: skip

    def summary(self, entry: Entry) -> dict[str, Any]:
        """Also of a question or a suppressed alert, which was never open."""
        fields = IncidentRow._fields[: IncidentRow._fields.index("value")]
        row: dict[str, Any] = dict(zip(fields, self.row(entry), strict=False))
        row["answer"] = row.pop("verdict")
        so_far = self._repeats.get(entry.id) if entry.ended is None else None
        return (
            row
            | {name: row[name] or None for name in ("name", "unit", "ending", "answer", "note")}
            | {
                "opened": format_time(entry.opened),
                "ended": None if entry.ended is None else format_time(entry.ended),
                "status": "firing" if entry.firing and entry.ended is None else "resolved",
                "disputed": self.answers.is_disputed(entry.id),
                "basis": entry.basis or None,
                "repeats": so_far.count if so_far else entry.repeats,
                "last_repeat": format_time(so_far.latest) if so_far else None,
            }
        )

    def outline(self, event: str) -> dict[str, Any]:
        """`as_of` is when the latest of its incidents came."""
        if event not in self._outlines:
            counted = (
                "count(*), count(*) - count(ended), total(answer = ''), total(is_disputed), "
                "max(arrived), "
                "count(DISTINCT sensor), count(DISTINCT kind), "
                "group_concat(DISTINCT severity), count(DISTINCT site), min(opened)"
            )
            [
                (
                    count,
                    open,
                    unanswered,
                    disputed,
                    as_of,
                    sensors,
                    kinds,
                    severities,
                    groups,
                    opened,
                )
            ] = self._db.execute(f"SELECT {counted} FROM incidents WHERE event = ?", (event,))
            sizes = self._db.execute(
                "SELECT source, max(group_size) FROM incidents WHERE event = ? GROUP BY source",
                (event,),
            )
            [first], is_surge = self.members(event, 1), event.startswith(SURGE_MARK)
            [latest] = self._entries("event = ? ORDER BY moment DESC, rowid LIMIT 1", event)
            is_tied = self._db.execute(
                "SELECT 1 FROM incidents WHERE event = ? AND moment = ? AND sensor != ? LIMIT 1",
                (event, first.moment, first.sensor),
            ).fetchone()
            outline = Outline(
                first.brief, latest.brief, is_surge, sensors, kinds, bool(is_tied), dict(sizes)
            )
            self._outlines[event] = {
                "id": event, "sentence": outline.sentence(), "incidents": count, "open": open,
                "sensors": sensors, "unanswered": int(unanswered), "disputed": int(disputed),
                "severity": next((each for each in reversed(SEVERITIES) if each in severities),
                first.severity),
                "is_surge": is_surge, "as_of": format_time(as_of),
                "opened": format_time(opened), "kinds": kinds, "groups": groups,
            }  # fmt: skip
        return self._outlines[event]

    def detail(self, entry: Entry) -> dict[str, Any]:
        verdicts = [
            {"at": format_time(at), "by": each.by, "label": each.label, "note": each.note or None}
            for at, each, _ in self.answers.given.get(entry.id, ())
        ]
        members = list(map(self.summary, self.members(entry.event, MOST_MEMBERS)))
        event = None
        if members:
            own = {"members": members, "alike": self._alike_outline(entry)}
            event = self.outline(entry.event) | own
        return self.summary(entry) | {"verdicts": verdicts, "event": event}

    def precision(self) -> list[dict[str, Any]]:
        """For each day on which anomalies opened, how many episodes were called real and not."""
        days: dict[int, Counter[str]] = defaultdict(Counter)
        asked = (
            "SELECT min(opened), answer FROM incidents NOT INDEXED WHERE answer IN (?, "
            "?) AND type = ? GROUP BY event, answer"
        )
        for opened, answer in self._db.execute(asked, (REAL, NOT_REAL, ANOMALY)):
            days[opened // DAY][answer] += 1
        return [
            {"day": format_time(day * DAY), "real": each[REAL], "not_real": each[NOT_REAL]}
            for day, each in sorted(days.items())
        ]
