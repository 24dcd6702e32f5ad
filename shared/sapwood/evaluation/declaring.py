"""What to tell someone who declares a baseline: what it covers, and what speaks against it."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from sapwood.baselines import standing
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.classes import MOST_FITTED
from sapwood.baselines.reasons import name_within, short_name
from sapwood.baselines.review import review
from sapwood.baselines.rows import Stretch, merged, within
from sapwood.baselines.teaching import NEARBY_ROWS
from sapwood.baselines.trace import Trace
from sapwood.config import Config
from sapwood.decision.model_cache import ModelCache
from sapwood.engine import Engine
from sapwood.errors import InputError
from sapwood.evaluation.backtest import Backtest
from sapwood.evaluation.unjudged import unjudged
from sapwood.messages.alert import ANOMALY, FIRING
from sapwood.messages.recording import Recording
from sapwood.messages.times import SECOND, format_time
from sapwood.messages.wording import counted, duration, number, with_unit
from sapwood.sensors.arrivals import Arrival
from sapwood.sensors.catalog import About, nothing_about

MUCH = 1 / 3  # of the later rows
AT_ONCE = 20_000
MOST_NAMED = 3
KIND_WORDS = 4  # at the start of a warning


def require_past(stretches: Sequence[Stretch], now: int, files: Sequence[Recording] = ()) -> None:
    """Nothing would alert until such a stretch had ended. Simulated files may lie in the future."""
    present = max([now, *(int(each.times.max()) for each in files if len(each))])
    if (end := max((end for _, end in stretches), default=0)) > present:
        raise InputError(
            f"the healthy stretch until {format_time(end)} ends in the future, which nobody knows "
            f"to be healthy; end it by {format_time(present // SECOND * SECOND)}"
        )


def covered(baseline: Baseline) -> dict[str, tuple[float, float]]:
    """The range of each input."""
    return {
        baseline.declared.sensors[at]: (float(gauge["lowest"]), float(gauge["highest"]))
        for at, gauge in enumerate(baseline.gauges)
        if gauge["is_input"]
    }


def _faulty_rows(baseline: Baseline, about: About) -> str:
    if not (faulty := sorted(baseline.faulty, key=lambda each: each.start - each.end)):
        return ""
    declared = baseline.declared
    length = sum(each.end - each.start + declared.period for each in faulty)
    longest = "; ".join(
        f"{name_within(baseline.group, sensor, about)} "
        f"from {format_time(start)} until {format_time(end)}"
        for sensor, start, end in faulty[:MOST_NAMED]
    )
    return (
        f" The fit left out {counted(len(faulty), 'spell')} ({duration(length / SECOND)}) that the "
        f"other healthy rows call faulty{', the longest' * (len(faulty) > MOST_NAMED)}: {longest}. "
        "`--keep-all` keeps such rows."
    )


def coverage(baseline: Baseline, about: About = nothing_about) -> str:
    """What it was fitted on, and what was left out of that as faulty."""
    declared = baseline.declared
    length = duration(declared.rows * declared.period / SECOND)
    what, source = "class", f"of {counted(len(declared.members), 'member')}"
    if not baseline.is_class:
        first, last = declared.stretches[0][0], declared.stretches[-1][1]
        what, source = "baseline of", f"from {format_time(first)} until {format_time(last)}"
    ranges = " and ".join(
        f"{short_name(baseline, declared.sensors.index(name), about)} from "
        f"{number(low, high - low)} to {with_unit(number(high, high - low), about(name).unit)}"
        for name, (low, high) in covered(baseline).items()
    )
    return (
        (
            f"The {what} {baseline.group} has {counted(len(declared.sensors), 'sensor')} and "
            f"{declared.rows:,} healthy rows ({length}), {source}. "
        )
        + (
            f"It covers {ranges}, and follows the trend outside that."
            if ranges
            else "It has no inputs."
        )
        + _faulty_rows(baseline, about)
    )


def _incidents_inside(
    baseline: Baseline, recordings: Sequence[Recording], config: Config
) -> list[str]:
    """Those that the sensors' own pasts show, in rows that the fit kept."""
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
    margin = NEARBY_ROWS * baseline.declared.period
    faulty = [(each.start - margin, each.end + margin) for each in baseline.faulty]
    kept = merged(baseline.declared.stretches, faulty)
    is_inside = within(np.array([each.ts for each in opened], int), kept)
    if not (inside := [each for each, is_in in zip(opened, is_inside, strict=True) if is_in]):
        return []
    worst = max(inside, key=lambda each: each.score)
    return [
        f"The fit took {counted(len({each.episode for each in inside}), 'incident')} as healthy, "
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
    if baseline.is_class:
        return [f"The class {baseline.group}: {each}." for each in baseline.warnings]
    sensors = set(baseline.declared.sensors)
    recordings = [each for each in recordings if any(own[0] in sensors for own in each.sensors)]
    found = [
        *_incidents_inside(baseline, recordings, config),
        *_of_later_rows(baseline, recordings),
    ]
    return [f"{baseline.group}: {each}." for each in (*baseline.warnings, *found)]


def unfitted(made: Baseline, declared: Collection[str]) -> list[str]:
    """A warning of the members that a class was meant to be fitted on, and was not."""
    left = sorted(set(declared) - made.declared.members.keys())
    cause = "it takes only so many" if len(declared) > MOST_FITTED else "they have no healthy rows"
    return [
        f"The class {made.group} is not fitted on "
        f"{counted(len(left), 'member')}, such as {first}, as {cause}."
        for first in left[:1]
    ]


def by_kind(warnings: Iterable[str]) -> list[str]:
    """Of warnings that each begin with their machine. One of many alike stands for them all."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for each in warnings:
        kinds[" ".join(re.findall(r"[a-z]{2,}", each.partition(": ")[2])[:KIND_WORDS])].append(each)
    return [
        line
        for own in kinds.values()
        for line in (
            own if len(own) <= MOST_NAMED else [f"{len(own):,} machines, such as {own[0]}"]
        )
    ]


def outcome(
    baseline: Baseline, recordings: Sequence[Recording], result: Backtest,
    about: About = nothing_about,
) -> list[str]:  # fmt: skip
    """What it covers, the time that it did not judge in a backtest, and how its machine ended."""
    trace, lines = (
        result.health.get(baseline.group, Trace()),
        [coverage(baseline.of_class or baseline, about)],
    )
    if within(trace.times, baseline.declared.stretches).all():
        return [f"{lines[0]} No rows lie outside the healthy stretches."]
    if not (causes := unjudged(result.machines[baseline.group], recordings)):
        lines[0] += " It judged all the other time."
    for time, share, longest in causes:
        lines.append(
            f"{baseline.group} was not judged for {duration(time / SECOND)} ({share:.1%} of the "
            f"other time), longest from {format_time(longest.cause_since or 0)}: "
            f"{standing.why(longest, baseline, about)}."
        )
    if last := result.standings.get(baseline.group):
        said = standing.sentence(last, baseline, about)
        lines.append(f"{baseline.group} is {last.state.replace('_', ' ')} at the end. {said}")
    return lines
