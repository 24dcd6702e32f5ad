"""Which sensors a machine's ill health is due to, and the sentence that says so."""

import numpy as np

from sapwood.arrays import Array
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.columns import METER
from sapwood.baselines.predictor import TREE_PARTNERS
from sapwood.baselines.review import band
from sapwood.baselines.signals import FLOOR, FROZEN, LEVEL, SPANS
from sapwood.features.observed import LARGEST_VALUE
from sapwood.messages.alert import Contributor
from sapwood.messages.wording import number, with_unit
from sapwood.sensors.catalog import About, nothing_about

MOST_CONTRIBUTORS, LEAST_SHARE = 5, 0.02
MOST_NAMED = 2  # partners


def contributors(baseline: Baseline, members: Array, blamed: int) -> list[Contributor]:
    """A meter's `usual` is the total that its usual rise would have given."""
    shares = members["blame"] / max(members["blame"].sum(), 1e-30)
    others = np.argsort(-shares, kind="stable")[:MOST_CONTRIBUTORS]
    others = others[(others != blamed) & (shares[others] >= LEAST_SHARE)]
    usual = members["usual"] + np.where(
        baseline.gauges["turn"], 0, members["value"] - members["level"]
    )
    return [
        Contributor(
            baseline.declared.sensors[at],
            float(members["value"][at]),
            float(_on_dial(baseline.gauges[at], usual[at])),
            round(float(min(shares[at], shares[blamed])), 3),
        )
        for at in [blamed, *others.tolist()][:MOST_CONTRIBUTORS]
    ]


def _on_dial(gauge: Array, level: float) -> float:
    return float(level % gauge["turn"] if gauge["turn"] else level)


def expected(baseline: Baseline, members: Array, at: int) -> tuple[float, float]:
    """The values that would be healthy in this one row."""
    member = members[at]
    low, high = band(baseline.taught[at], member["usual"], member["noise"])
    shift = member["value"] - member["level"] if abs(member["value"]) <= LARGEST_VALUE else 0
    return float(low + shift), float(high + shift)


def short_name(baseline: Baseline, at: int, about: About = nothing_about) -> str:
    sensor = baseline.declared.sensors[at]
    return about(sensor).name or sensor.removeprefix(baseline.group + "/")


def _conditions(baseline: Baseline, members: Array, at: int, about: About) -> str:
    """The partners that the prediction leans on most."""
    predictor, count = baseline.predictors[at], min(len(members) - 1, TREE_PARTNERS)
    partners, weights = predictor["partners"][:count], np.abs(predictor["weights"][:count])
    weights = weights + baseline.gauges["is_input"][partners] * weights.max(initial=0) / 2
    gauges, named = baseline.gauges, []
    for place in np.argsort(-weights, kind="stable")[:MOST_NAMED]:
        other = partners[place]
        is_fresh = members["ts"][other] >= members["ts"][at] - gauges["wait"][other]
        if is_fresh and weights[place] >= max(weights.max() / 3, 0.1):
            value = number(members["value"][other], gauges["scale"][other])
            value = with_unit(value, about(baseline.declared.sensors[other]).unit)
            named.append(f"{short_name(baseline, other, about)} at {value}")
    return f"with {' and '.join(named)}, " * bool(named)


def reason(baseline: Baseline, members: Array, at: int, about: About = nothing_about) -> str:
    member, gauge, name = members[at], baseline.taught[at], short_name(baseline, at, about)
    unit = about(baseline.declared.sensors[at]).unit
    signal, distance = int(member["signal"]), float(member["distance"])
    if abs(member["value"]) > LARGEST_VALUE:
        return f"{name} read {member['value']:g}, which no sensor measures."
    if signal == FROZEN:
        return (
            f"{name} has not changed for {distance:.0f} rows; when healthy, it stood still for "
            f"at most {gauge['longest_run']:.0f}."
        )
    low, high = map(float, band(gauge, member["usual"], member["noise"]))
    fineness = max(abs(member["level"] - member["usual"]) / 10, min(high - low, gauge["scale"]))

    def shown(level: float, unit: str = unit) -> str:
        return with_unit(number(_on_dial(gauge, level), fineness), unit)

    read = f"{name} {'rose by' if gauge['type'] == METER else 'read'} {shown(member['level'])}"
    conditions = _conditions(baseline, members, at, about)
    if not low <= member["level"] <= high:
        return f"{read}; {conditions}{shown(low, '')} to {shown(high)} is healthy."
    if signal == FLOOR:
        return f"{read}, far outside the range of its recent readings."
    is_residual, span = signal < LEVEL, SPANS[signal % LEVEL]
    usual, noise = (member["usual"], member["noise"]) if is_residual else (gauge["centre"], 1)
    allowed = noise * gauge["limits"][signal, int(distance < 0)]
    return (
        f"{read}, and has run {with_unit(number(noise * abs(distance)), unit)} "
        f"{'below' if distance < 0 else 'above'} "
        f"its healthy level for some {span} rows; {conditions * is_residual}that is "
        f"{shown(usual)}, and it strays up to {with_unit(number(allowed), unit)} for so long."
    )
