"""Opening a journal of any version. Until version 3, a machine's incident was a sort of its own,
and an anomaly had four ways of being quiet."""

from collections.abc import Sequence

import msgspec
import numpy as np

from sapwood import envelope, records
from sapwood.arrays import Array
from sapwood.constants import CONSTANTS
from sapwood.decision import policy, signature
from sapwood.engine import Engine
from sapwood.incidents import closing, journal, memory
from sapwood.incidents.journal import KIND, Entry, Header
from sapwood.incidents.records import ANOMALY, ENDED, LAYOUTS, NONE, OPEN, PRECEDENTS, QUIET, SORTS
from sapwood.messages.alert import SUPERSEDED, Alert

OLD_SORTS = ("anomaly", "rule", "silence", "clock", "baseline")
# By the old statuses: none, open, ruled, suppressed, ended, withheld and accepted.
STATUSES = np.array([NONE, OPEN, ENDED, QUIET, ENDED, QUIET, QUIET])
EXCUSES = np.array([0, 0, 0, policy.VERDICTS, 0, policy.RULE, policy.ANSWER])
RENAMED = {
    "signal": "symptom_signal", "signal_usual": "symptom_usual", "signal_out": "symptom_out",
    "lately": "recent_offset",
}  # fmt: skip
RETIRED = (
    "has_allowed", "allowed", "sharpest", "is_unlike", "bent_from", "bent_until", "bent_up",
)  # fmt: skip


def complete(anomalies: Array) -> None:
    """Fill in what old anomalies lack. One that went far may have opened as a plain excursion."""
    far = anomalies["furthest"].max(axis=1)
    anomalies["family"] = np.where(
        anomalies["symptom"] == memory.FROZEN, signature.FROZEN, signature.MOVE
    )
    anomalies["below"], anomalies["above"] = anomalies["furthest"].T
    anomalies["scale"], anomalies["start"] = memory.LEAST_SCALE * anomalies["reach"], np.nan
    # So that it is not superseded by a more severe one, unless it gets worse.
    anomalies["strength"] = np.where(far > 0, far / anomalies["scale"].clip(1e-6), 1e30).clip(
        1, 1e30
    )
    anomalies["accepted"] = np.where(anomalies["excused_by"] == policy.ANSWER, far.clip(1e-30), 0)
    is_plain = far > (1 + CONSTANTS.worse_factor) * anomalies["reach"]
    anomalies["never_adapts"] = is_plain | (far == 0) | (anomalies["family"] == signature.FROZEN)


def _converted(stored: Array, layout: np.dtype[np.void]) -> Array:
    stored = stored.copy()
    stored.dtype.names = tuple(RENAMED.get(each, each) for each in stored.dtype.names or ())
    rows, old = records.migrate(stored, layout, KIND, retired=RETIRED).copy(), stored["status"]
    rows["status"] = STATUSES[old]
    if layout == LAYOUTS[ANOMALY]:
        rows["excused_by"] = EXCUSES[old]
        if "bent_until" in (stored.dtype.names or ()):
            rows["echo_until"] = (stored["bent_until"] + memory.ECHO) * (stored["bent_until"] > 0)
        complete(rows)
    return rows


def open_entry(data: bytes) -> tuple[Entry, Array]:
    """And its machines' incidents, as anomalies, if it is an old one. Raises FormatError."""
    if (version := envelope.version_of(data)) >= journal.FORMAT_VERSION:
        return Entry.from_bytes(data), np.zeros(0, LAYOUTS[ANOMALY])
    sorts = OLD_SORTS[:-1] if version == 1 else OLD_SORTS
    meta, arrays = envelope.unpack(data, KIND, 2, dict.fromkeys(sorts, "u1"))
    with envelope.reading(KIND):
        header, layouts = (
            msgspec.convert(meta, Header),
            (*LAYOUTS[: PRECEDENTS[0]], LAYOUTS[ANOMALY]),
        )
        *rows, machines = (
            _converted(records.described(arrays[sort], header.layouts[sort], KIND), layout)
            if sort in header.layouts
            else np.zeros(0, layout)
            for sort, layout in zip(OLD_SORTS, layouts, strict=True)
        )
        rows += [np.zeros(0, each) for each in LAYOUTS[len(rows) : len(SORTS)]]
        machines["is_of_baseline"] = True
        return Entry(header.number, rows, header.episodes).checked(), machines


def load(engine: Engine, opened: Sequence[tuple[Entry, Array]]) -> tuple[int, list[Alert]]:
    """Gives how many incidents have no sensor any more, and those that had to end: a sensor now has
    one anomaly, so its machine's takes the place of its own."""
    incidents, orphans = engine.incidents, engine.journal.load(entry for entry, _ in opened)
    ordered = sorted(opened, key=lambda each: each[0].number)
    latest = {int(row["sensor"]): row for _, machines in ordered for row in machines}
    if not latest:
        return orphans, []
    rows = np.array([each for each in latest.values() if each["status"] == OPEN], LAYOUTS[ANOMALY])
    slots = incidents.sensors.registry.find(rows["sensor"])
    reason = "Its machine's incident on this sensor goes on in its place"
    ended = closing.endings(incidents, ANOMALY, slots[slots >= 0], SUPERSEDED, reason)
    places, pool = incidents.claim(ANOMALY, slots[slots >= 0]), incidents.pools[ANOMALY]
    pool.rows[places], pool.changed[places] = rows[slots >= 0], True
    # How far they had gone was not kept. As new ones do, they learn it before any reading is worse.
    pool.rows["opened_at"][places] = incidents.sensors.sensors["readings"][slots[slots >= 0]]
    engine.journal.rewrite()
    return orphans + int((slots < 0).sum()), ended
