"""Isolation Forest, and the Extended Isolation Forest."""

from dataclasses import dataclass

from sapwood.arrays import Rows
from sapwood.detectors.base import Detector, check_range
from sapwood.forests.population import MAX_SAMPLE, Population


def extension_of(level: int | str | None, columns: int) -> int:
    if level is None:
        return -1
    if level == "full":
        return columns - 1
    check_range("extension_level", level, 0, columns - 1)
    return int(level)


@dataclass(eq=False, kw_only=True)
class IsolationForest(Detector):
    """Random splits isolate anomalies sooner than normal rows (Liu, Ting and Zhou, 2008).

    With an `extension_level`, splits are hyperplanes through `extension_level + 1` features
    (Hariri, Kind and Brunner, 2019); "full" takes them all.
    """

    max_samples: int = 256
    extension_level: int | str | None = None

    def _start(self, rows: Rows) -> None:
        check_range("max_samples", self.max_samples, 2, MAX_SAMPLE)
        extension = extension_of(self.extension_level, rows.shape[1])
        self._population = Population.grow(
            rows, self.n_estimators, self.max_samples, extension, self._state
        )
