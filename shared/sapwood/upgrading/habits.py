"""Release 0.3 took a sensor's habits as harmless by itself, and its limits have widened to them.
Each becomes a recurring incident, so that a person can say whether it is."""

import numpy as np

from sapwood.arrays import Array
from sapwood.constants import CONSTANTS
from sapwood.decision import signature
from sapwood.engine import Engine
from sapwood.features.habits import HEIGHT, LENGTH, MEAN, MOST, OUT_OF_NOISE, PAUSE
from sapwood.features.observed import STEP
from sapwood.incidents.alerts import fields_of
from sapwood.incidents.episodes import HABITS
from sapwood.incidents.precedents import LONGEST_GAP
from sapwood.incidents.records import LAYOUTS, PRECEDENT, QUIET
from sapwood.messages.alert import ANOMALY, FIRING, WARNING, Alert
from sapwood.messages.times import SECOND
from sapwood.messages.wording import number, with_unit
from sapwood.neighbourhoods import Neighbourhood
from sapwood.sensors import arrivals


def _precedents(sensors: Array) -> tuple[Array, Array]:
    """One for each sensor, which is empty unless it has twice gone far. And which are habits."""
    rows, runs = (
        np.zeros(len(sensors), LAYOUTS[PRECEDENT]),
        np.exp(sensors["of_runs"].astype(float)),
    )
    is_idle = (sensors["runs"] >= CONSTANTS.runs_known) & (sensors["duty"] <= CONSTANTS.most_duty)
    is_idle &= runs[:, HEIGHT, MEAN] >= CONSTANTS.run_clear * sensors["rest_noise"]
    rise, fall = sensors["jumps"][:, :, 1].T  # the second largest
    jump, least = (
        np.maximum(rise, fall),
        np.maximum(sensors["usual_step"], sensors["smallest_step"]),
    )
    is_far = (jump > CONSTANTS.strong_limits * 2 * OUT_OF_NOISE * least) & (
        sensors["is_meter"] == 0
    )
    is_refill = is_far & (jump > CONSTANTS.worse_factor**2 * np.minimum(rise, fall))
    is_higher = sensors["peaks"][:, 0, 1, 0] >= sensors["peaks"][:, 1, 1, 0]
    is_up = np.where(is_idle, sensors["run_side"] > 0, np.where(is_refill, rise > fall, is_higher))
    step = np.where(is_idle, runs[:, HEIGHT, MEAN], jump)
    width = sensors["highest"] - sensors["lowest"]
    size = np.where(is_idle, runs[:, HEIGHT, MOST], np.where(is_refill, width, jump))
    gap = np.where(is_idle, runs[:, PAUSE, MOST] * sensors["period"], sensors["lived"] / 2)
    rows["status"], rows["family"], rows["signal"] = (
        QUIET * (is_idle | is_far),
        signature.MOVE,
        STEP,
    )
    rows["trigger"] = np.where(is_up, step, -step) / CONSTANTS.like_factor
    rows["limit"], rows["above"], rows["below"] = (
        step / CONSTANTS.gross_limits,
        size * is_up,
        size * ~is_up,
    )
    rows["readings"] = np.ceil(runs[:, LENGTH, MOST].clip(max=1e6)) * is_idle
    rows["count"] = np.maximum(sensors["runs"] * is_idle, CONSTANTS.recurring_from - 1)
    rows["times"][:, 0], rows["longest_gap"] = (
        sensors["last_ts"],
        (gap * SECOND).clip(0, LONGEST_GAP),
    )
    rows["never_adapts"], rows["began"] = True, sensors["first_ts"]
    return rows, is_idle | is_refill


def convert(engine: Engine, now: int) -> list[Alert]:
    """All the alerts are of one episode, in every partition, so that people get one digest."""
    table, incidents = engine.table, engine.incidents
    rows, is_habit = _precedents(table.sensors[: table.registry.slots])
    slots = np.flatnonzero(rows["status"] == QUIET)
    places, pool = incidents.claim(PRECEDENT, slots), incidents.pools[PRECEDENT]
    rows["sensor"][slots] = pool.rows["sensor"][places]
    pool.rows[places], pool.changed[places] = rows[slots], True
    slots = slots[is_habit[slots] & (table.arrivals["count"][slots] > 0)]
    names, alerts = table.registry.names_of(slots), []
    for slot, (sensor, kind, group), about, context in zip(
        slots.tolist(), names, incidents.descriptions.of(slots, names),
        arrivals.latest(table.arrivals, slots), strict=True,
    ):  # fmt: skip
        known, (ts, value), cell = rows[slot], context[-1], int(table.sensors["cell"][slot])
        size = with_unit(number(float(max(known["below"], known["above"]))), about.unit)
        reason = (
            f"It keeps {'rising' if known['above'] else 'falling'} by up to {size}, which Sapwood "
            "had taken as harmless by itself. Its repeats are now counted into this incident."
        )
        alerts.append(Alert(
            type=ANOMALY, status=FIRING, sensor=sensor, kind=kind, group=group, ts=ts + 1,
            opened=ts + 1, value=value, reason=reason, context=context, episode=HABITS,
            neighbourhood=Neighbourhood.of(kind, group, cell, engine.config.grouping).id,
            severity=about.severity or WARNING, name=about.name, unit=about.unit,
            **fields_of(PRECEDENT, known, incidents.signals, False),
        ))  # fmt: skip
    if alerts:
        incidents.open(PRECEDENT, slots, alerts, now)
    return alerts
