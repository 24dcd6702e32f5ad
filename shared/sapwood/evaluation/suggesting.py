"""Finding stretches in which a machine may have been healthy. Only a person can declare one."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sapwood.baselines.baseline import Baseline
from sapwood.baselines.reasons import name_within
from sapwood.baselines.review import Review, review
from sapwood.baselines.rows import FEWEST_ROWS, Stretch, healthy_rows, merged, within
from sapwood.baselines.signals import LEVEL, RESIDUAL
from sapwood.baselines.teaching import NEARBY_ROWS
from sapwood.errors import InputError
from sapwood.evaluation import declaring
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST, LATEST, SECOND, format_time
from sapwood.messages.wording import counted, number

PARTS = 3  # of the time, each of which is tried as the healthy one
EARLY = 1.5  # A machine is likelier to have been well at first.
ALIKE = 0.9  # of two suggestions' rows
MOST_SAID = 5


class Suggestion(NamedTuple):
    """`left_out` has the spells that its core calls faulty, each with the sensor most out."""

    stretches: list[Stretch]
    left_out: list[tuple[str, int, int]]
    share: float  # of the machine's rows


def _onset(found: Review, opened: int) -> int:
    """A fault began where health last was as usual."""
    usual = np.nanmedian(found.health[found.times <= opened])
    before = found.times[(found.times <= opened) & (found.health <= usual)]
    return int(before.max(initial=found.times[0]))


def _around(core: Baseline, recordings: Sequence[Recording]) -> Suggestion:
    """All the time that a baseline of one part calls healthy."""
    found, margin = review(core, recordings, True), NEARBY_ROWS * core.declared.period
    first, last, shares = (
        int(found.times[0]),
        int(found.times[-1]),
        np.nan_to_num(found.traced("share")),
    )
    left_out: list[tuple[str, int, int]] = list(core.faulty)
    for start, end in found.incidents:
        at = shares[(start <= found.times) & (found.times <= end)].sum(axis=0).argmax()
        left_out.append((core.declared.sensors[at], _onset(found, start) - margin, min(end, last)))
    stretches = merged([(first, last)], [each[1:] for each in left_out])
    stretches = [
        (a + -a % SECOND, b - b % SECOND) for a, b in stretches if b - a >= max(margin, 2 * SECOND)
    ]
    return Suggestion(
        stretches,
        sorted(left_out, key=lambda each: each[1]),
        float(within(found.times, stretches).mean()),
    )


def smallest_faults(baseline: Baseline) -> dict[str, float]:
    """By sensor, the lasting change that takes it past a limit."""
    limits = baseline.gauges["limits"][:, (RESIDUAL + 2, LEVEL + 2)].min(axis=(1, 2))
    pairs = zip(baseline.declared.sensors, limits.tolist(), strict=True)
    return {sensor: limit for sensor, limit in pairs if np.isfinite(limit)}


def suggest(
    recordings: Sequence[Recording], group: str, inputs: Collection[str] = (),
    types: Mapping[str, str] = {},
) -> list[Suggestion]:  # fmt: skip
    """The best first: it takes in much of the time, and its limits are tight. A part with faults
    would call everything healthy, but its limits are wide. Raises InputError."""
    times = healthy_rows(recordings, group, [(EARLIEST, LATEST)], inputs, types).times
    edges, tried = np.linspace(0, len(times) - 1, PARTS + 1).astype(int), []
    for first, last in pairwise(times[edges].tolist()):
        with suppress(InputError):
            core = Baseline.of(healthy_rows(recordings, group, [(first, last)], inputs, types))
            tried.append((_around(core, recordings), smallest_faults(core), first == times[0]))
    if not (tried := [each for each in tried if each[0].share * len(times) >= FEWEST_ROWS]):
        raise InputError(f"{group} has too few rows to find a healthy stretch in: {len(times):,}")
    shared = set.intersection(*(set(faults) for _, faults, _ in tried))
    merits = [
        np.log(own.share * EARLY**is_first)
        - np.mean([np.log(faults[each]) for each in shared] or 0)
        for own, faults, is_first in tried
    ]
    found: list[Suggestion] = []
    for own in (tried[at][0] for at in np.argsort(merits)[::-1]):
        rows = within(times, own.stretches)
        if all((rows == within(times, each.stretches)).mean() < ALIKE for each in found):
            found.append(own)
    return found


def described(suggestion: Suggestion, baseline: Baseline) -> list[str]:
    """`baseline` was fitted on it."""

    def named(sensor: str) -> str:
        return name_within(baseline.group, sensor)

    longest = sorted(suggestion.left_out, key=lambda each: each[1] - each[2])[:MOST_SAID]
    faults = ", ".join(
        f"{named(sensor)} {number(size)}" for sensor, size in smallest_faults(baseline).items()
    )
    return [
        f"{counted(len(suggestion.stretches), 'healthy spell')}, with {suggestion.share:.0%} of "
        f"the rows. {declaring.coverage(baseline)}",
        *(
            f"Left out {format_time(start)} until {format_time(end)}: {named(sensor)} did not fit."
            for sensor, start, end in longest
        ),
        *[f"{len(suggestion.left_out) - MOST_SAID:,} shorter spells are left out too."]
        * (len(suggestion.left_out) > MOST_SAID),
        f"The smallest lasting change that each sensor would show: {faults}.",
    ]
