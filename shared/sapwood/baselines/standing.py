"""How a machine stands: healthy, unhealthy, or not judged, with the cause and since when."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.columns import METER
from sapwood.baselines.reasons import short_name
from sapwood.baselines.state import JUDGED, MEMBER, OUTCOMES
from sapwood.baselines.stored_state import MachineState
from sapwood.messages.times import SECOND, format_time
from sapwood.messages.wording import number, with_unit
from sapwood.sensors.catalog import About, nothing_about

STATES = HEALTHY, UNHEALTHY, NOT_JUDGED = "healthy", "unhealthy", "not_judged"
CAUSES = {
    "uncovered": "an input is far out of range",
    "silent": "over half of its sensors are silent",
    "old": "its last row is old",
    "spread": "its readings are spread over partitions; key them by group, or set rekey",
    "retired": "its sensors were retired",
    "waiting": "no scorer has a row of it, as its sensors have not reported or were retired",
    "unwatched": "its scorer has stopped, or is far behind",
}
UNCOVERED, SILENT, OLD, SPREAD, RETIRED, WAITING, UNWATCHED = CAUSES
OLD_AFTER_ROWS, OLD_AFTER = 3, 300 * SECOND
MOST_NAMED = 3


class OutOfRange(NamedTuple):
    """An input's level, and the range of its healthy ones."""

    sensor: str
    value: float
    low: float
    high: float


class Standing(NamedTuple):
    """`cause` is why it is not being judged. One with a sensor out stays unhealthy meanwhile.

    `as_of` is the time of its last row. `out` names the sensors that are blamed, and `mode_leader`
    the one with the incident of a stop or a new mode. A time that is not known is None.
    """

    state: str
    cause: str = ""
    cause_since: int | None = None
    health: float | None = None
    as_of: int | None = None
    out: Sequence[str] = ()
    out_since: int | None = None
    mode_leader: str = ""
    mode_since: int | None = None
    silent: Sequence[str] = ()
    out_of_range: Sequence[OutOfRange] = ()

    @property
    def since(self) -> int | None:
        """When it became unhealthy, or ceased to be judged."""
        return (self.out_since or self.as_of) if self.state == UNHEALTHY else self.cause_since


def old_after(baseline: Baseline, patience: float = 0.0) -> int:
    """The age at which a row is old. A late sensor holds rows back by its `patience`."""
    waits, period = np.sort(baseline.gauges["wait"]), baseline.declared.period
    return max(int(waits[len(waits) // 2] + (OLD_AFTER_ROWS + patience) * period), OLD_AFTER)


def _members(state: MachineState, baseline: Baseline) -> Array:
    """In the baseline's order, as another version may have written the state."""
    if np.array_equal(state.members["sensor"], baseline.hashes):
        return state.members
    members = np.zeros(len(baseline.hashes), MEMBER)
    _, new, old = np.intersect1d(baseline.hashes, state.members["sensor"], False, True)
    members[new] = state.members[old]
    return members


def _out_of_range(members: Array, baseline: Baseline, is_silent: Array) -> list[OutOfRange]:
    """The furthest first."""
    gauges, levels = baseline.gauges, members["level"]
    low, high = gauges["lowest"], gauges["highest"]
    excess = np.maximum(low - levels, levels - high) / gauges["scale"]
    places = np.flatnonzero((gauges["is_input"] > 0) & ~is_silent & (excess > 0))
    return [
        OutOfRange(baseline.declared.sensors[at], *map(float, (levels[at], low[at], high[at])))
        for at in places[np.argsort(-excess[places])]
    ]


def standing(state: MachineState | None, baseline: Baseline, now: int, known: str = "") -> Standing:
    """`known` is a cause that no one state shows: SPREAD, UNWATCHED, or SILENT if nothing of the
    machine arrives, whatever its clock says."""
    if not state or not state.machine["judged_ts"][0]:
        return Standing(NOT_JUDGED, known if known in (SPREAD, UNWATCHED) else WAITING)
    [machine], members, names = state.machine, _members(state, baseline), baseline.declared.sensors
    as_of, outcome = int(machine["judged_ts"]), machine["outcome"]
    if known == SPREAD:  # The state is that of one partition's share.
        return Standing(NOT_JUDGED, SPREAD, int(machine["outcome_since"]), as_of=as_of)
    if known == UNWATCHED or not state.members["ts"].any():
        return Standing(NOT_JUDGED, known if known == UNWATCHED else RETIRED, as_of, as_of=as_of)

    is_silent, cause, since = as_of - members["ts"] > baseline.gauges["wait"], "", None
    if now - as_of > old_after(baseline, members["patience"].max()):
        cause, since = OLD, as_of
    elif (renewed := int(members["renewed_at"].min())) and renewed > as_of:
        cause, since = WAITING, renewed
    elif known == SILENT:
        cause, since, is_silent[:] = SILENT, as_of, True
    elif outcome != JUDGED:
        cause, since = OUTCOMES[outcome], int(machine["outcome_since"])
    health = None if cause or math.isnan(machine["health"]) else float(machine["health"])
    out = [names[at] for at in members["is_out"].nonzero()[0]]
    leaders = members["is_in_mode"].nonzero()[0] if machine["leader"] else ()
    leader = state.members["sensor"][machine["leader"] - 1]
    mode_leader = next((names[at] for at in leaders if members["sensor"][at] == leader), "")
    return Standing(
        UNHEALTHY if out or (health or 0) > 1 else NOT_JUDGED if cause else HEALTHY,
        cause, since, health, as_of, out, int(machine["out_since"]) if out else None,
        mode_leader, int(machine["mode_since"]) if mode_leader else None,
        [names[at] for at in is_silent.nonzero()[0]],
        _out_of_range(members, baseline, is_silent) if cause == UNCOVERED else [],
    )  # fmt: skip


def _named(baseline: Baseline, sensors: Sequence[str], about: About) -> str:
    places = map(baseline.declared.sensors.index, sensors[:MOST_NAMED])
    rest = len(sensors) - MOST_NAMED
    names = ", ".join(short_name(baseline, at, about) for at in places)
    return names + f" and {rest:,} more" * (rest > 0)


def _range_in_words(baseline: Baseline, found: OutOfRange, about: About) -> str:
    at, unit = baseline.declared.sensors.index(found.sensor), about(found.sensor).unit
    value, low, high = (number(each, found.high - found.low) for each in found[1:])
    verb = "rose by" if baseline.gauges["type"][at] == METER else "read"
    return (
        f"{short_name(baseline, at, about)} {verb} {with_unit(value, unit)}, far outside its "
        f"healthy {low} to {with_unit(high, unit)}"
    )


def why(found: Standing, baseline: Baseline, about: About = nothing_about) -> str:
    """Its cause, with the sensors that it is due to."""
    if ranges := found.out_of_range[:MOST_NAMED]:
        return "; ".join(_range_in_words(baseline, each, about) for each in ranges)
    if found.cause == WAITING and found.as_of:
        return "it has had no row since its overhaul"
    is_named = found.cause == SILENT and found.silent
    return CAUSES[found.cause] + (f": {_named(baseline, found.silent, about)}" if is_named else "")


def sentence(found: Standing, baseline: Baseline, about: About = nothing_about) -> str:
    said = []
    if found.cause:
        since = f" since {format_time(found.cause_since)}" if found.cause_since else ""
        said.append(f"Not judged{since}: {why(found, baseline, about)}.")
    elif found.as_of and found.health is not None:
        as_of = format_time(found.as_of)
        said.append(f"At {as_of} its health was {found.health:.2f}, where 1 is the limit.")
    if found.mode_since:
        said.append(
            f"Since {format_time(found.mode_since)} it has been stopped, or in a mode that its "
            f"baseline has not learned, led by {_named(baseline, [found.mode_leader], about)}."
        )
    if found.out_since and (out := [each for each in found.out if each != found.mode_leader]):
        since = format_time(found.out_since)
        said.append(f"It has been out since {since}, with {_named(baseline, out, about)} to blame.")
    if found.silent and not found.cause:
        said.append(f"Silent, and so not judged: {_named(baseline, found.silent, about)}.")
    return " ".join(said)
