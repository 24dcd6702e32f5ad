"""Isolation Forest, and the Extended Isolation Forest."""

from dataclasses import dataclass

from sapwood.arrays import Rows
from sapwood.detectors.base import Detector, check_range
from sapwood.forests.population import MAX_SAMPLE, Population


@dataclass(eq=False, kw_only=True)
class IsolationForest(Detector):
    """Random splits isolate anomalies sooner than normal rows (Liu, Ting and Zhou, 2008).

    With an `extension_level`, splits are hyperplanes through `extension_level + 1` features
    (Hariri, Kind and Brunner, 2019); "full" takes them all.
    """

    max_samples: int = 256
    extension_level: int | str | None = None

    def _extension(self, rows: Rows) -> int:
        """Check the trees' parameters, and give the level as a Population takes it."""
        check_range("max_samples", self.max_samples, 2, MAX_SAMPLE)
        if self.extension_level is None:
            return -1
        if self.extension_level == "full":
            return rows.shape[1] - 1
        check_range("extension_level", self.extension_level, 0, rows.shape[1] - 1)
        return int(self.extension_level)

    def _start(self, rows: Rows) -> None:
        self._population = Population.grow(
            rows, self.n_estimators, self.max_samples, self._extension(rows), self._state
        )
        self._arrays = {}
