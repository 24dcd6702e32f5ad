"""What the streaming detectors share: a sliding window, and River's interface."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sapwood.arrays import Floats, Rows
from sapwood.detectors.base import Detector, check_range
from sapwood.errors import InputError
from sapwood.forests.population import Population, usual_depth

FREEZE_FROM = 1024  # rows; fewer are scored sooner than a forest is frozen


@dataclass(eq=False, kw_only=True)
class StreamingDetector(Detector):
    """A detector that follows the latest `window_size` rows, in bounded memory.

    The result does not depend on how the rows are split between calls of `partial_fit`.
    """

    window_size: int = 256

    _supervised: ClassVar[bool] = False  # River's pipelines ask.
    _ARRAYS: ClassVar[dict[str, Any]] = {"window": "<f4", "seen": "<i8"}

    @abstractmethod
    def _blank(self, columns: int) -> Population:
        """Check the parameters, set any further `_arrays`, and give trees that know nothing."""

    @abstractmethod
    def _take(self, rows: Rows) -> None:
        """Learn the rows in order, keeping `window` as a ring and `seen` as their count."""

    def _start(self, rows: Rows) -> None:
        check_range("window_size", self.window_size, 2, 1_000_000)
        window = np.zeros((self.window_size, rows.shape[1]), np.float32)
        self._arrays = {"window": window, "seen": np.zeros(1, np.int64)}
        self._population = self._blank(rows.shape[1])
        self._names: list[str] | None = None
        self._take(rows)

    def _check_arrays(self) -> bool:
        window, seen = self._arrays["window"], self._arrays["seen"]
        fits = window.shape == (self.window_size, self.n_features_in_) and len(window) > 1
        return (
            fits and seen.shape == (1,) and 0 <= seen[0] < 2**62 and bool(np.isfinite(window).all())
        )

    @property
    def _recent(self) -> Rows:
        return self._arrays["window"][: self._arrays["seen"][0]]

    def _fill(self, rows: Rows, until: int) -> Rows:
        """Put rows in the window until `seen` reaches `until`, and return those left over."""
        seen = int(self._arrays["seen"][0])
        taken = rows[: until - seen]
        self._arrays["window"][seen % self.window_size :][: len(taken)] = taken
        self._arrays["seen"][0] += len(taken)
        return rows[len(taken) :]

    def _next_stop(self) -> int:
        """When to regrow next: at each power of two in the first window, then at each window."""
        seen = int(self._arrays["seen"][0])
        window_end = (seen // self.window_size + 1) * self.window_size
        return min(1 << seen.bit_length(), window_end) if seen < self.window_size else window_end

    def partial_fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Learn more rows, in order. `y` is ignored."""
        if not self.__sklearn_is_fitted__():
            return self.fit(X)
        self._take(self._checked(X))
        self._changed(self._recent)
        return self

    def anomaly_score(self, X: ArrayLike) -> Floats:
        rows = self._checked(X)
        if len(rows) >= FREEZE_FROM:
            return self.freeze().score(rows)
        usual = self._usual_depth() or usual_depth(self._population.sample)
        return np.exp2(self._population.mean_depth(rows) / -usual)

    def learn_one(self, x: Mapping[Any, float]) -> None:
        """Learn one row. The first row fixes the features' names."""
        self.partial_fit(self._as_row(x))
        self._names = getattr(self, "_names", None) or sorted(map(str, x))

    def score_one(self, x: Mapping[Any, float]) -> float:
        """Score one row from 0 to 1. Before anything is learned that is 0.5: no opinion."""
        if not self.__sklearn_is_fitted__():
            return 0.5
        return float(self.anomaly_score(self._as_row(x))[0])

    def _as_row(self, x: Mapping[Any, float]) -> list[list[float]]:
        named = {str(name): value for name, value in x.items()}
        names = getattr(self, "_names", None) or sorted(named)
        if odd := named.keys() ^ set(names):
            raise InputError(f"the feature {min(odd)!r} is not in both this row and the first one")
        return [[named[name] for name in names]]
