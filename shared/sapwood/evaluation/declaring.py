"""What to tell someone who declares a baseline: what it covers, and what speaks against it."""

from collections.abc import Sequence

import numpy as np

from sapwood.baselines.baseline import Baseline
from sapwood.baselines.reasons import short_name
from sapwood.baselines.review import review
from sapwood.baselines.rows import within
from sapwood.baselines.trace import Trace
from sapwood.config import Config
from sapwood.decision.model_cache import ModelCache
from sapwood.engine import Engine
from sapwood.evaluation.backtest import Backtest
from sapwood.messages.alert import ANOMALY, FIRING
from sapwood.messages.recording import Recording
from sapwood.messages.times import SECOND, format_time
from sapwood.messages.wording import counted, duration, number, with_unit
from sapwood.sensors.arrivals import Arrival
from sapwood.sensors.catalog import About, nothing_about

MUCH = 1 / 3  # of the later rows
AT_ONCE = 20_000


def covered(baseline: Baseline) -> dict[str, tuple[float, float]]:
    """The range of each input."""
    return {
        baseline.declared.sensors[at]: (float(gauge["lowest"]), float(gauge["highest"]))
        for at, gauge in enumerate(baseline.gauges)
        if gauge["is_input"]
    }


def coverage(baseline: Baseline, about: About = nothing_about) -> str:
    declared = baseline.declared
    ranges = " and ".join(
        f"{short_name(baseline, declared.sensors.index(name), about)} from "
        f"{number(low, high - low)} to {with_unit(number(high, high - low), about(name).unit)}"
        for name, (low, high) in covered(baseline).items()
    )
    return (
        f"The baseline of {baseline.group} has {counted(len(declared.sensors), 'sensor')} and "
        f"{declared.rows:,} healthy rows ({duration(declared.rows * declared.period / SECOND)}), "
        f"from {format_time(declared.stretches[0][0])} until "
        f"{format_time(declared.stretches[-1][1])}. "
    ) + (
        f"It covers {ranges}, and follows the trend outside that."
        if ranges
        else "It has no inputs."
    )


def _incidents_inside(
    baseline: Baseline, recordings: Sequence[Recording], config: Config
) -> list[str]:
    engine, opened = Engine(config, ModelCache(config.features, 1)), []
    judged = set(baseline.declared.sensors) - set(baseline.inputs)
    for each in recordings:
        is_judged = np.array([names[0] in judged for names in each.sensors])
        own = (
            each.only(is_judged[each.which] & (each.times <= baseline.healthy[-1, 1]))
            if is_judged.any()
            else None
        )
        for start in range(0, len(own or ()), AT_ONCE):
            assert own
            opened += engine.process(own.batch(start, start + AT_ONCE), Arrival()).alerts
    opened = [each for each in opened if (each.type, each.status) == (ANOMALY, FIRING)]
    is_inside = within(np.array([each.ts for each in opened], int), baseline.declared.stretches)
    if not (inside := [each for each, is_in in zip(opened, is_inside, strict=True) if is_in]):
        return []
    worst = max(inside, key=lambda each: each.score)
    return [
        f"The healthy stretch holds {counted(len({each.episode for each in inside}), 'incident')}, "
        f"the worst on {worst.sensor} at {format_time(worst.ts)}. Leave out any that was a fault"
    ]


def _of_later_rows(baseline: Baseline, recordings: Sequence[Recording]) -> list[str]:
    found = review(baseline, recordings, between=(int(baseline.healthy[-1, 1]) + 1, 2**62))
    if not len(found.times):
        return []
    abstained = np.isnan(found.health).mean()
    flagged = (within(found.times, found.incidents) & ~np.isnan(found.health)).mean()
    said = "The healthy stretch does not cover the data after it"
    return [
        *[f"{said}: the baseline abstains for {abstained:.0%} of that"] * int(abstained > MUCH),
        *[f"{said}, or the machine has a lasting fault: {flagged:.0%} of that is unhealthy"]
        * int(flagged > MUCH),
    ]


def warnings(baseline: Baseline, recordings: Sequence[Recording], config: Config) -> list[str]:
    """`recordings` hold the healthy stretches, and perhaps what came after."""
    found = [
        *_incidents_inside(baseline, recordings, config),
        *_of_later_rows(baseline, recordings),
    ]
    return [f"{baseline.group}: {each}." for each in (*baseline.warnings, *found)]


def outcome(baseline: Baseline, result: Backtest, about: About = nothing_about) -> str:
    """What it covers, and how often it abstained in a backtest."""
    trace = result.health.get(baseline.group, Trace())
    later = trace.healths[~within(trace.times, baseline.declared.stretches)]
    if not len(later):
        return f"{coverage(baseline, about)} No rows lie outside the healthy stretches."
    abstained = np.isnan(later).mean()
    return f"{coverage(baseline, about)} It abstained for {abstained:.0%} of the other rows."
