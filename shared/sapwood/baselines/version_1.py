"""A baseline and a machine's state as release 0.3 stored them, with no description of their
records. The layouts are frozen."""

from typing import Any

import numpy as np

from sapwood.arrays import Array
from sapwood.baselines.predictor import PARTNERS, PREDICTOR, predictions
from sapwood.baselines.rows import HealthyRows
from sapwood.baselines.signals import FROZEN, GAUGE, LEVEL
from sapwood.baselines.state import JUDGED, MACHINE, MEMBER, OUTCOMES, UNCOVERED

BASELINE_TYPES: dict[str, Any] = {
    "gauges": np.dtype(
        [
            ("type", "u1"), ("is_input", "u1"), ("turn", "<f8"), ("middle", "<f8"),
            ("resolution", "<f8"), ("wait", "<i8"), ("longest_run", "<f4"), ("centre", "<f8"),
            ("scale", "<f8"), ("edges", "<f4", 7), ("noise", "<f4", 8), ("clips", "<f8", 2),
            ("limits", "<f8", (7, 2)), ("reached", "<f8", (7, 2)),
        ],
        align=True,
    ),
    "predictors": np.dtype(
        [
            ("bias", "<f4"), ("has_trees", "u1"), ("partners", "<u2", 32), ("weights", "<f4", 32),
            ("splits", "<u2", (8, 32)), ("nodes", "<f4", (8, 64)),
        ],
        align=True,
    ),
}  # fmt: skip
UNKNOWN_TREND = 3.0  # as a `bend`: it has no prediction from the inputs to extrapolate
STATE_TYPES = {
    "machine": np.dtype(
        [
            ("began", "<i8"), ("ts", "<i8"), ("opened", "<i8"), ("blamed", "<u8"),
            ("health", "<f4"), ("peak", "<f4"), ("accepted", "<f4"), ("reported", "<i4"),
            ("streak", "<i4"), ("outcome", "u1"), ("points", "<i4"), ("times", "<i8", 64),
            ("healths", "<f4", 64),
        ],
        align=True,
    ),
    "members": np.dtype(
        [
            ("sensor", "<u8"), ("ts", "<i8"), ("value", "<f8"), ("level", "<f8"), ("centre", "<f8"),
            ("usual", "<f8"), ("means", "<f8", (2, 3)), ("distance", "<f8"), ("share", "<f4"),
            ("blame", "<f4"), ("noise", "<f4"), ("floor", "<f4"), ("tolerance", "<f4"),
            ("run", "<i4"), ("signal", "u1"), ("ruled", "u1"), ("has_reported", "u1"),
            ("has_changed", "u1"),
        ],
        align=True,
    ),
}  # fmt: skip


def _by_name(old: Array, layout: np.dtype[np.void], *others: str) -> Array:
    new = np.zeros(len(old), layout)
    for name in {*(old.dtype.names or ())} & {*(layout.names or ())} - {*others}:
        new[name] = old[name]
    return new


def _allowances(limits: list[Any], gauges: Array, sensors: list[str]) -> list[dict[str, Any]]:
    """A "not real" widened limits. Those of the long means said that the like may last."""
    found: dict[str, dict[str, Any]] = {}
    for sensor, signal, side, distance in limits:
        own = found.setdefault(sensor, {"sensor": sensor, "distances": [0.0] * 4, "rows": 32})
        if signal == FROZEN:
            gauge = gauges[sensors.index(sensor)]
            gauge["limits"][FROZEN], gauge["longest_run"] = distance, distance
            continue
        at = 2 * (signal // LEVEL) + side
        own["distances"][at] = max(own["distances"][at], distance)
        own["rows"] *= signal % LEVEL < 2
    return list(found.values())


def converted_baseline(meta: dict[str, Any], arrays: dict[str, Array]) -> tuple[Array, Array]:
    """Gives its gauges and predictors, and brings `meta` up to date. It judges as it did, with no
    lags, until it is fitted again."""
    old, examples = arrays["gauges"], arrays["examples"]
    gauges, plain = (
        _by_name(old, GAUGE, "edges", "noise"),
        _by_name(arrays["predictors"], PREDICTOR),
    )
    if max(plain["partners"].max(), plain["splits"].max()) >= examples.shape[1]:
        raise IndexError("its parts do not fit")
    plain["count"], gauges["noise"], gauges["rest"] = min(PARTNERS, len(old) - 1), 1, np.nan
    gauges["edges"], gauges["memory"], gauges["deviation"] = (
        np.inf,
        1,
        old["reached"][:, (0, LEVEL), 0] / 3,
    )
    gauges["edges"][:, 0, :7], gauges["noise"][:, 0, :8] = old["edges"], old["noise"]
    predicted = np.column_stack([predictions(each, examples) for each in plain])
    least = np.maximum(old["resolution"] / old["scale"] / 2, 1e-6)
    gauges["error"] = np.maximum(np.sqrt(((examples - predicted) ** 2).mean(axis=0)), least)
    levels, inputs = HealthyRows.from_bytes(arrays["sample"].tobytes()).levels, old["is_input"] > 0
    gauges["lowest"] = np.fmin(np.fmin.reduce(levels), old["centre"])
    gauges["highest"] = np.fmax(np.fmax.reduce(levels), old["centre"])
    gauges["bend"], by_inputs = UNKNOWN_TREND, np.zeros(len(old) * inputs.any(), PREDICTOR)
    places = np.flatnonzero(inputs)[:PARTNERS]
    by_inputs["partners"][:, : len(places)], by_inputs["count"] = places, len(places)
    meta["adjustments"] = meta["lessons"]
    for each in meta["adjustments"]:
        if not each["is_real"]:
            each["allowances"] = _allowances(
                each.pop("limits"), gauges, meta["declared"]["sensors"]
            )
    return gauges, np.concatenate([plain, by_inputs]).astype(PREDICTOR)


def converted_state(machine: Array, members: Array) -> tuple[Array, Array]:
    """A machine had one incident, under the member that it had blamed."""
    new, others = _by_name(machine, MACHINE), _by_name(members, MEMBER, "noise", "centre")
    new["outcome_since"] = new["judged_ts"] = machine["ts"]
    others["health"], others["arrived"] = members["share"], members["ts"]
    new["out_since"], new["streak"] = machine["opened"], 0
    new["outcome"][new["outcome"] == len(OUTCOMES)] = JUDGED  # Rules covered all its sensors.
    new["outcomes"] = np.where(new["outcome"] == JUDGED, UNCOVERED, new["outcome"])[:, None]
    others["is_out"], others["signal"] = members["sensor"] == machine["blamed"], 0
    if machine["opened"].any():  # The others were predicted from it, so their residuals are off.
        others["means"][others["is_out"] == 0, 0] = 0
    return new, others
