"""Which sensors a baseline's finding is due to, and the sentence that says so."""

import numpy as np

from sapwood.arrays import Array
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.columns import METER
from sapwood.baselines.predictor import TREE_PARTNERS
from sapwood.baselines.review import band
from sapwood.baselines.signals import LEVEL, MISFIT, SPANS
from sapwood.features.observed import LARGEST_VALUE
from sapwood.messages.alert import Contributor
from sapwood.messages.wording import number, with_unit
from sapwood.sensors.catalog import About, nothing_about

LEAST_SHARE = 0.02
MOST_NAMED = 2  # partners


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


def expected(baseline: Baseline, found: Array, at: int) -> tuple[float, float] | None:
    """The values that would be healthy in this one row. None if the baseline abstained."""
    if np.isnan(found["health"]):
        return None
    low, high = band(baseline.taught[at], found["usual"], found["noise"])
    shift = found["value"] - found["level"] if abs(found["value"]) <= LARGEST_VALUE else 0
    return float(low + shift), float(high + shift)


def short_name(baseline: Baseline, at: int, about: About = nothing_about) -> str:
    sensor = baseline.declared.sensors[at]
    return about(sensor).name or sensor.removeprefix(baseline.group + "/")


def _conditions(baseline: Baseline, found: Array, at: int, about: About) -> str:
    """The partners that the prediction leans on most."""
    gauges, predictor, named = baseline.gauges, baseline.predictors[at], []
    count = min(len(gauges) - 1, TREE_PARTNERS)
    partners, weights = predictor["partners"][:count], np.abs(predictor["weights"][:count])
    weights = weights + gauges["is_input"][partners] * weights.max(initial=0) / 2
    for place in np.argsort(-weights, kind="stable")[:MOST_NAMED]:
        other, value = partners[place], found["partners"][place]
        if not np.isnan(value) and weights[place] >= max(weights.max() / 3, 0.1):
            unit = about(baseline.declared.sensors[other]).unit
            value = with_unit(number(value, gauges["scale"][other]), unit)
            named.append(f"{short_name(baseline, other, about)} at {value}")
    return f"with {' and '.join(named)}, " * bool(named)


def reason(baseline: Baseline, found: Array, at: int, is_frozen: bool, about: About) -> str:
    gauge, name = baseline.taught[at], short_name(baseline, at, about)
    unit = about(baseline.declared.sensors[at]).unit
    signal, distance = int(found["signal"]), float(found["distance"])
    if abs(found["value"]) > LARGEST_VALUE:
        return f"{name} read {found['value']:g}, which no sensor measures."
    low, high = map(float, band(gauge, found["usual"], found["noise"]))
    fineness = max(abs(found["level"] - found["usual"]) / 10, min(high - low, gauge["scale"]))

    def shown(level: float | Array, unit: str = unit) -> str:
        return with_unit(number(_on_dial(gauge, float(level)), fineness), unit)

    if is_frozen:
        still = gauge["longest_run"]
        return f"{name} has been frozen at {shown(found['level'])} for {found['run'] + 1} rows" + (
            f"; when healthy, it stood still for at most {still:.0f}." if still < np.inf else "."
        )
    read = f"{name} {'rose by' if gauge['type'] == METER else 'read'} {shown(found['level'])}"
    if np.isnan(found["health"]):
        return (
            f"{read}, which is unlike its recent readings; its baseline could not judge that row."
        )
    conditions = _conditions(baseline, found, at, about)
    if not low <= found["level"] <= high:
        return f"{read}; {conditions}{shown(low, '')} to {shown(high)} is healthy."
    if found["share"] <= 1:
        return f"{read}, which is unlike its recent readings, and its machine does not explain it."
    if signal == MISFIT:
        return f"{read}, which does not fit the rest of its machine; without it the others agree."
    is_residual, span = signal < LEVEL, SPANS[signal % LEVEL]
    usual, noise = (found["usual"], found["noise"]) if is_residual else (gauge["centre"], 1)
    allowed = noise * gauge["limits"][signal, int(distance < 0)]
    return (
        f"{read}, and has run {with_unit(number(noise * abs(distance)), unit)} "
        f"{'below' if distance < 0 else 'above'} "
        f"its healthy level for some {span} rows; {conditions * is_residual}that is "
        f"{shown(usual)}, and it strays up to {with_unit(number(allowed), unit)} for so long."
    )
