"""Which sensors a baseline's finding is due to, and the sentence that says so."""

import numpy as np

from sapwood.arrays import Array
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.columns import METER
from sapwood.baselines.predictor import TREE_PARTNERS
from sapwood.baselines.signals import FROZEN, LEVEL, MISFIT, MODE, SPANS
from sapwood.features.observed import LARGEST_VALUE
from sapwood.messages.alert import Contributor
from sapwood.messages.wording import counted, number, with_unit
from sapwood.sensors.catalog import About, nothing_about

LEAST_SHARE = 0.02
MOST_NAMED = 2  # partners
STOPPED = 0.2  # of a sensor's lowest healthy level


def contributors(baseline: Baseline, found: Array) -> list[Contributor]:
    """A meter's `usual` is the total that its usual rise would have given."""
    listed, most = [], float(found["shares"][0])
    for rank, (at, (value, level, usual), share) in enumerate(
        zip(*(found[name].tolist() for name in ("places", "values", "shares")), strict=True)
    ):
        if not rank or (at >= 0 and share >= LEAST_SHARE):
            gauge = baseline.gauges[at]
            usual = _on_dial(gauge, usual if gauge["turn"] else usual + value - level)
            listed.append(
                Contributor(baseline.declared.sensors[at], value, usual, round(min(share, most), 3))
            )
    return listed


def _on_dial(gauge: Array, level: float) -> float:
    return float(level % gauge["turn"] if gauge["turn"] else level)


def expected(found: Array) -> tuple[float, float] | None:
    """The values that would be healthy in this one row. None if the sensor was not judged."""
    if np.isnan(found["share"]):
        return None
    low, high = found["low"], found["high"]
    shift = found["value"] - found["level"] if abs(found["value"]) <= LARGEST_VALUE else 0
    return float(low + shift), float(high + shift)


def name_within(group: str, sensor: str, about: About = nothing_about) -> str:
    return about(sensor).name or sensor.removeprefix(group + "/")


def short_name(baseline: Baseline, at: int, about: About = nothing_about) -> str:
    return name_within(baseline.group, baseline.declared.sensors[at], about)


def _conditions(baseline: Baseline, found: Array, at: int, about: About) -> str:
    """The partners that the prediction leans on most."""
    gauges, predictor, named = baseline.gauges, baseline.predictors[at], []
    count = min(predictor["count"], TREE_PARTNERS)
    partners = predictor["partners"][:count] % len(gauges)
    weights = (partners == partners[:, None]) @ np.abs(predictor["weights"][:count])
    weights[[each in partners[:place] for place, each in enumerate(partners)]] = 0
    weights = weights + (weights > 0) * gauges["is_input"][partners] * weights.max(initial=0) / 2
    for place in np.argsort(-weights, kind="stable")[:MOST_NAMED]:
        other, value = partners[place], found["partners"][place]
        if not np.isnan(value) and weights[place] >= max(weights.max() / 3, 0.1):
            unit = about(baseline.declared.sensors[other]).unit
            value = with_unit(number(value, gauges["scale"][other]), unit)
            named.append(f"{short_name(baseline, other, about)} at {value}")
    return f"with {' and '.join(named)}, " * bool(named)


def _mode(baseline: Baseline, found: Array, about: About) -> str:
    """What follows the leader's own reading."""
    places = [
        at
        for at, share in zip(found["places"].tolist(), found["shares"], strict=True)
        if at >= 0 and share
    ]
    gauges, levels = baseline.gauges[places], found["values"][: len(places), 1]
    names = [short_name(baseline, at, about) for at in places[1:]]
    names += [counted(found["moved"] - len(places), "other")] * int(found["moved"] > len(places))
    is_zero = (gauges["lowest"] > 0) & (np.abs(levels) < STOPPED * gauges["lowest"])
    what = "has stopped" if is_zero.sum() > 1 else "is in a mode"
    what += ", which it never did" if is_zero.sum() > 1 else " that it never had"
    listed = " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))
    return f" {baseline.group} {what} when healthy: {listed or 'its other sensors'} moved with it."


def reason(baseline: Baseline, found: Array, at: int, is_frozen: bool, about: About) -> str:
    gauge, name = baseline.taught[at], short_name(baseline, at, about)
    unit = about(baseline.declared.sensors[at]).unit
    signal, distance = int(found["signal"]), float(found["distance"])
    if abs(found["value"]) > LARGEST_VALUE:
        return f"{name} read {found['value']:g}, which no sensor measures."
    level, low, high = (float(found[each]) for each in ("level", "low", "high"))
    fineness = min(
        filter(None, (max(low - level, level - high, 0), high - low, float(gauge["scale"])))
    )

    def shown(level: float, unit: str = unit) -> str:
        return with_unit(number(_on_dial(gauge, level), fineness), unit)

    if is_frozen:
        still = gauge["longest_run"]
        return f"{name} has been frozen at {shown(level)} for {found['run'] + 1} rows" + (
            f"; when healthy, it stood still for at most {still:.0f}." if still < np.inf else "."
        )
    read = f"{name} {'rose by' if gauge['type'] == METER else 'read'} {shown(level)}"
    healthy = shown(low) if low == high else f"{shown(low, '')} to {shown(high)}"
    if signal == MODE and found["moved"]:
        outside = f"; {healthy} is healthy" * (not low <= level <= high)
        return f"{read}{outside}.{_mode(baseline, found, about)}"
    if gauge["is_input"]:
        return f"{read}, far outside the {healthy} of its healthy stretches."
    if np.isnan(found["share"]):
        return (
            f"{read}, which is unlike its recent readings; its baseline could not judge that row."
        )
    conditions = _conditions(baseline, found, at, about)
    if found["share"] <= 1:
        return f"{read}, which is unlike its recent readings, and its machine does not explain it."
    if not low <= level <= high:
        is_new = ", by the trend of its healthy stretches" * int(found["is_extrapolated"])
        return f"{read}; {conditions}{healthy} is healthy{is_new}."
    if signal >= FROZEN or not signal % LEVEL:
        others = "; without it the others agree" * (signal == MISFIT)
        return f"{read}, which does not fit the rest of its machine{others}."
    amount, allowed = (
        with_unit(number(each), unit) for each in (abs(distance), float(found["limit"]))
    )
    what = (
        "what its machine predicts" if signal < LEVEL or baseline.inputs else "its healthy average"
    )
    return (
        f"{read}, and has run {amount} {'below' if distance < 0 else 'above'} {what} for some "
        f"{SPANS[signal % LEVEL]} rows; when healthy, it strays up to {allowed} for so long."
    )
