"""Who is in a recording, how often they report, and what their times would cost."""

from typing import Any

import numpy as np

from sapwood.features import series
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.messages import markers
from sapwood.messages.recording import Recording
from sapwood.messages.times import SECOND
from sapwood.sensors import clock
from sapwood.sensors.table import SensorTable

AT_ONCE = 100_000
_WHY = {
    "late": "an earlier time than the sensor's last, so only a gross fault alerts",
    "repeated": "the same time and value as an earlier reading",
    "too_close": "within 1% of the period after the last, so only a gross fault alerts",
    "leap": "over 30 days after the last, so only a gross fault alerts",
    "absurd": "a value that no sensor measures, which alerts",
}


def periods_of(recording: Recording) -> dict[str, float | None]:
    """The usual seconds between the readings of each sensor that has any."""
    gaps = {
        names[0]: np.diff(np.unique(times[:10_000])) / SECOND
        for names, times, _ in recording.series()
        if len(times)
    }
    return {
        name: float(np.median(own.astype(float))) if len(own) else None
        for name, own in gaps.items()
    }


def marker_notes(recording: Recording) -> list[str]:
    """Of the values that look like a logger's mark for no reading."""
    sensors: dict[float, list[str]] = {}
    for (sensor, _, _), _, values in recording.series():
        for marker in markers.suspected(values):
            sensors.setdefault(marker, []).append(sensor)
    return [
        f"One far value keeps recurring exactly, as in {own[0]}. {markers.advice(marker)}"
        for marker, own in sorted(sensors.items(), key=lambda each: -len(each[1]))[:3]
    ]


def survey(recording: Recording) -> dict[str, Any]:
    table, counts = SensorTable(shapes=0), np.zeros(len(clock.OUTCOMES), np.int64)
    for start in range(0, len(recording), AT_ONCE):
        readings, _, _ = table.resolve(
            recording.batch(start, start + AT_ONCE), len(recording.sensors)
        )
        counts += clock.counted(
            series.update(FEATURE_SETS["wu"], table.sensors, table.shapes, readings).outcomes
        )
    periods, sizes = (
        periods_of(recording),
        np.bincount(recording.which, minlength=len(recording.sensors)),
    )
    return {
        "readings": len(recording),
        "sensors": [
            {
                "sensor": sensor,
                "kind": kind,
                "group": group,
                "readings": size,
                "period": periods[sensor],
            }
            for (sensor, kind, group), size in zip(recording.sensors, sizes.tolist(), strict=True)
            if size
        ],
        "dropped": [
            {"count": count, "why": _WHY[name]}
            for name, count in zip(clock.OUTCOMES, counts.tolist(), strict=True)
            if count and name in _WHY
        ],
    }
