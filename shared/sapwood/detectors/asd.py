"""IForestASD (Ding and Fei, 2013), with the drift test that Togbe et al. (2020) propose."""

from dataclasses import dataclass
from typing import Any, ClassVar

from sapwood.arrays import Rows
from sapwood.detectors import adwin
from sapwood.detectors.base import check_range
from sapwood.detectors.streaming import StreamingDetector
from sapwood.errors import InputError
from sapwood.forests.population import Population


@dataclass(eq=False, kw_only=True)
class IForestASD(StreamingDetector):
    """An isolation forest that is regrown on a full window when the stream has drifted.

    With the `trigger` "rate", drift is more than `anomaly_rate` of a window scoring above
    `threshold`. With "adwin" it is a change in the mean score at confidence `delta`, which
    needs no guess at the rate. The window after a drift is regrown on too, since the one
    that showed it is a mix of old and new.
    """

    window_size: int = 500
    trigger: str = "rate"
    anomaly_rate: float = 0.1
    threshold: float = 0.5
    delta: float = 0.002

    _ARRAYS: ClassVar[dict[str, Any]] = StreamingDetector._ARRAYS | {
        "buckets": "<f8",
        "drifts": "<i8",
    }

    @property
    def drifts_(self) -> int:
        """How many times drift was found."""
        return int(self._arrays["drifts"][0])

    def _blank(self, columns: int) -> Population:
        if self.trigger not in ("rate", "adwin"):
            raise InputError(f"trigger must be 'rate' or 'adwin', not {self.trigger!r}")
        for name in ("anomaly_rate", "threshold", "delta"):
            check_range(name, getattr(self, name), 0, 1, whole=False)
        # The count of drifts, and whether the last window showed one.
        self._arrays |= {"buckets": adwin.empty(), "drifts": self._arrays["seen"].repeat(2)}
        return Population.empty(self.n_estimators, columns, 2, -1)

    def _check_arrays(self) -> bool:
        fits = self._arrays["buckets"].shape == adwin.SHAPE and self._arrays["drifts"].shape == (2,)
        return fits and super()._check_arrays()

    def _take(self, rows: Rows) -> None:
        drifts = self._arrays["drifts"]
        while len(rows):
            stop = self._next_stop()
            rows = self._fill(rows, stop)
            if self._arrays["seen"][0] < stop:
                break
            due = stop <= self.window_size or bool(drifts[1])
            drifts[1] = not due and self._drifted()
            drifts[0] += drifts[1]
            if due or drifts[1]:
                self._population = Population.grow(
                    self._recent, self.n_estimators, 256, -1, self._state
                )
                self._arrays["buckets"] = adwin.empty()
                if self.trigger == "adwin":
                    self._drifted()  # The new forest's scores on its own window are the baseline.

    def _drifted(self) -> bool:
        scores = self._population.freeze().score(self._recent)
        if self.trigger == "adwin":
            return adwin.changed(self._arrays["buckets"], scores, self.delta)
        return bool((scores > self.threshold).mean() > self.anomaly_rate)
