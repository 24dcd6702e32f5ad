"""The times in which a machine was not judged, and why. They are kept to a fixed size."""

import numpy as np

from sapwood.arrays import Array, Ints
from sapwood.baselines.state import JUDGED, OUTCOMES
from sapwood.messages.times import EARLIEST
from sapwood.records import I8, layout

MOST_LAPSES = 128
CAUSES = (*OUTCOMES, "old", "waiting")  # but for JUDGED, as `standing` names them
OLD, WAITING = range(len(OUTCOMES), len(CAUSES))


class Lapse:
    """Its `time` is less than from start to end, if several were joined to make room."""

    start: I8
    end: I8
    time: I8
    cause: I8


LAPSE = layout(Lapse)
NONE = np.zeros(0, LAPSE)


def of_record(machine: Array, old_after: int, until: int | None = None) -> Array:
    """From the row before a machine's record to its last row, or else `until` that time.

    A row counts until the next, or until it is old.
    """
    count = int(machine["points"])
    outcomes = np.where(np.isnan(machine["healths"][:count]), machine["outcomes"][:count], JUDGED)
    times = np.append(machine["ts_before"] or EARLIEST, machine["times"][:count])
    causes = np.append(machine["outcome_before"] if machine["ts_before"] else WAITING, outcomes)
    times = np.maximum.accumulate(times if until is None else np.append(times, until))
    starts, ends, causes = times[:-1], times[1:], causes[: len(times) - 1]
    if not causes.any() and (ends - starts <= old_after).all():
        return NONE
    aged = np.where(causes == WAITING, ends, np.minimum(ends, starts + old_after))
    found = np.zeros((len(starts), 2), LAPSE)
    found["start"], found["end"] = np.column_stack([starts, aged]), np.column_stack([aged, ends])
    found["cause"][:, 0], found["cause"][:, 1] = causes, OLD
    found["time"] = found["end"] - found["start"]
    return found[(found["time"] > 0) & (found["cause"] != JUDGED)]


def joined(earlier: Array, later: Array) -> Array:
    """Those of one cause that touch become one, and so do the nearest while there are too many."""
    if not len(later):
        return earlier
    found = np.concatenate([earlier, later])
    found = found[np.lexsort((found["start"], found["cause"]))]
    gaps = np.where(np.diff(found["cause"]), np.inf, found["start"][1:] - found["end"][:-1])
    is_apart = gaps > 0
    is_apart[np.argsort(gaps)[: max(len(found) - MOST_LAPSES, 0)]] = False
    firsts = np.flatnonzero(np.append(True, is_apart))
    kept = found[firsts]
    kept["end"] = np.maximum.reduceat(found["end"], firsts)
    kept["time"] = np.add.reduceat(found["time"], firsts)
    return kept


def time_between(lapses: Array, start: int, end: int | Ints) -> Ints:
    """Of each lapse."""
    overlap = (np.minimum(lapses["end"], end) - np.maximum(lapses["start"], start)).clip(0)
    return np.asarray(overlap * (lapses["time"] / (lapses["end"] - lapses["start"])), np.int64)


def is_sound(lapses: Array) -> bool:
    is_known = (lapses["cause"] > JUDGED) & (lapses["cause"] < len(CAUSES))
    return lapses.ndim == 1 and bool((is_known & (lapses["start"] < lapses["end"])).all())
