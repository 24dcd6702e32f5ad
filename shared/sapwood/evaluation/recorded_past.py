"""The evidence of a backtest's incidents, from its recordings."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sapwood.arrays import Floats, Ints
from sapwood.baselines.baseline import Baseline
from sapwood.config import Config
from sapwood.features import series as features
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.history import evidence, machine_evidence
from sapwood.history.segments import Recorder
from sapwood.history.series import Series
from sapwood.messages.alert import BASELINE, Alert
from sapwood.messages.recording import Recording
from sapwood.sensors.catalog import About, nothing_about
from sapwood.sensors.table import SensorTable

AT_ONCE = 100_000
MOST_OTHERS = 60


class RecordedPast:
    """`baselines` are by group."""

    def __init__(
        self,
        recordings: Sequence[Recording],
        config: Config,
        baselines: Mapping[str, Baseline] = {},
        about: About = nothing_about,
    ) -> None:
        self._recordings, self._baselines = recordings, baselines
        self._about = about
        self._config, self._made = config, dict[str, Series]()
        self._parts: dict[str, list[tuple[Ints, Floats]]] = defaultdict(list)
        self._groups: dict[str, set[str]] = defaultdict(set)
        for recording in recordings:
            for (sensor, _, group), times, values in (
                each for each in recording.series() if len(each[1])
            ):
                self._parts[sensor].append((times, values))
                self._groups[group].add(sensor)

    def _series(self, sensor: str) -> Series:
        if sensor not in self._made:
            parts = sorted(self._parts[sensor], key=lambda part: part[0][0])
            times, values = map(np.concatenate, zip(*parts, strict=True))
            recording = Recording.single(sensor, times, values)
            table = SensorTable(timezone=self._config.timezone, shapes=0)
            recorder, said = Recorder(table.registry), self._about(sensor)
            for start in range(0, len(recording), AT_ONCE):
                readings, _, _ = table.resolve(recording.batch(start, start + AT_ONCE), 1)
                table.sensors["declared"][readings.slots] = said.declared
                observed = features.update(
                    FEATURE_SETS[self._config.features],
                    table.sensors,
                    table.shapes,
                    readings,
                    zone=table.zone,
                )
                recorder.add(readings, observed.details)
            self._made[sensor] = Series.of(recorder.take()[0].rows)
        return self._made[sensor]

    def evidence(self, opening: Alert, closing: Alert | None, together: set[str]) -> dict[str, Any]:
        series = self._series(opening.sensor)
        view = evidence.view_of(opening, closing, series.period)
        if baseline := opening.basis == BASELINE and self._baselines.get(
            opening.group or opening.sensor
        ):
            own = [
                each
                for each in self._recordings
                if set(baseline.declared.sensors) & {names[0] for names in each.sensors}
            ]
            return machine_evidence.evidence(baseline, own, opening, closing, view, self._about)
        group = self._groups[opening.group] - {opening.sensor} if opening.group else set()
        chosen = sorted(group, key=lambda name: (name not in together, name))[:MOST_OTHERS]
        others = {name: self._series(name).between(*view) for name in chosen}
        return evidence.evidence(
            opening, closing, series.between(*view), others, together, view, self._about
        )
