"""Groups of sensors in which one at a time leaves the others."""

import dataclasses

import numpy as np

from sapwood import Recording
from sapwood.simulation import ordinary, signals
from training.corpus import TOGETHER, File

EVERY, LENGTH, BLEND, LOOK_BACK = 600, 48, 8, 500  # rows


def planted(file, rng, first=EVERY, sizes=(1, 1), lengths=(LENGTH, LENGTH)):
    """Every EVERY rows, one sensor moves by the deviation of its last readings times a size.

    Any sensor may be drawn that has varied, and reports during most of the drift.
    """
    recording, windows, culprits = file.recording, [], []
    values, rows = recording.values.copy(), file.clock.searchsorted(recording.times)
    by_sensor = [np.flatnonzero(recording.which == at) for at in range(len(recording.sensors))]
    for start in range(first, len(file.clock) - lengths[1] - TOGETHER, EVERY):
        length = int(rng.integers(lengths[0], lengths[1] + 1))
        span = file.clock[start], file.clock[start + length + TOGETHER - 1]
        if (
            span[0] < file.scored_from
            or (file.window_of(file.clock[start : start + length]) >= 0).any()
        ):
            continue
        for sensor in rng.permutation(len(by_sensor)):
            own = by_sensor[sensor]
            since = rows[own] - start
            past, during = own[since < 0][-LOOK_BACK:], (since >= 0) & (since < length)
            if (
                len(past) == LOOK_BACK
                and during.sum() > length / 2
                and recording.values[past].std()
            ):
                blend = np.minimum(np.minimum(since[during] + 1, length - since[during]) / BLEND, 1)
                size = rng.choice([-1, 1]) * rng.uniform(*sizes) * recording.values[past].std()
                values[own[during]] += size * blend
                windows.append(span)
                culprits.append(sensor)
                break
    changed = dataclasses.replace(recording, values=values)
    return File(
        changed, np.array(windows).reshape(-1, 2), file.scored_from, np.array([*culprits, -1])
    )


def group(rng, rows=4000, noise=(-3, -0.7), sizes=(2, 8)):
    """Healthy simulated sensors that follow a few common causes, which now and then jump."""
    period, count = rng.choice([60, 300, 900, 3600]), int(rng.integers(*sizes, endpoint=True))
    seconds = 1.7e9 + period * np.arange(rows, dtype=float)
    causes = [ordinary.KINDS[kind](seconds, rng) for kind in rng.choice(["weather", "cycle"], 2)]
    causes = np.array([(each - each.mean()) / each.std() for each in causes])
    causes[0] += 0.5 * signals.noise("autocorrelated", rows, rng)
    mixes = rng.normal(0, [1, 0.4], (count, 2)) * (rng.random((count, 1)) < 0.8)
    noises = [
        np.exp(rng.uniform(*noise)) * signals.noise(rng.choice(signals.NOISES), rows, rng)
        for _ in range(count)
    ]
    values = (50 + 5 * (mixes @ causes + noises)).round(2)
    times = np.repeat((seconds * 1e6).astype(np.int64), count)
    sensors = [(str(at), "", "group") for at in range(count)]
    recording = Recording(
        "group", sensors, np.tile(np.arange(count), rows), times, values.T.ravel()
    )
    return File(recording, np.zeros((0, 2), np.int64), times[100 * count])


def varied(files, rng, sizes=(0.7, 1.6), wanted=150):
    """These files with drifts of many sizes and lengths, as often as gives about `wanted`."""
    made = []
    while sum(len(each.windows) for each in made) < wanted and len(made) < 200:
        file = files[len(made) % len(files)]
        file = dataclasses.replace(file, scored_from=int(file.clock[0]))
        made.append(planted(file, rng, int(rng.integers(EVERY, 2 * EVERY)), sizes, (30, 90)))
    return [each for each in made if len(each.windows)]
