"""The protocol that every detector follows."""

import dataclasses
import numbers
import warnings
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sapwood import envelope, rng
from sapwood.arrays import Array, Floats, Ints, Rows
from sapwood.errors import InputError
from sapwood.forests.forest import MAX_TREES, Forest, as_rows
from sapwood.forests.population import ARRAY_TYPES, Population

FORMAT_VERSION = 1


def check_range(name: str, value: Any, low: float, high: float, whole: bool = True) -> None:
    if (
        not isinstance(value, numbers.Integral if whole else numbers.Real)
        or not low <= float(value) <= high
    ):
        what = "a whole number" if whole else "a number"
        raise InputError(f"{name} must be {what} from {low} to {high}, not {value!r}")


def columns_in(X: object) -> list[str] | None:
    """A frame's columns, if they have names that tell them apart."""
    names = list(getattr(X, "columns", ()))
    is_named = all(isinstance(each, str) for each in names) and len(set(names)) == len(names) > 0
    return names if is_named else None


@dataclasses.dataclass(eq=False, kw_only=True)
class Detector(ABC):
    """A forest that is fitted to rows and then scores them.

    `anomaly_score` runs from 0 to 1 and is higher for stranger rows. `score_samples`,
    `decision_function` and `predict` have scikit-learn's signs. `contamination` is the share
    of the fitted rows that `predict` flags; "auto" flags scores above 0.5.
    Bad input raises InputError and leaves the detector as it was.
    """

    n_estimators: int = 100
    contamination: float | str = "auto"
    random_state: int | None = None

    # What a subclass keeps in `_arrays`, by name and type. All of it is stored.
    _ARRAYS: ClassVar[dict[str, Any]] = {}

    @abstractmethod
    def _start(self, rows: Rows) -> None:
        """Check the parameters, and set `_population` and `_arrays` from the first rows."""

    def _check_arrays(self) -> bool:
        """Whether loaded `_arrays` are safe to give to kernels."""
        return True

    def _usual_depth(self) -> float | None:
        return None

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Learn from the rows of `X`, forgetting anything learned before. `y` is ignored."""
        rows = as_rows(X)
        self._prepare(rows)
        self._start(rows)
        self.n_features_in_, self._columns = rows.shape[1], columns_in(X)
        self._changed(rows)
        return self

    def _prepare(self, rows: Rows) -> None:
        if not len(rows):
            raise InputError("X has no rows")
        check_range("n_estimators", self.n_estimators, 1, MAX_TREES)
        if self.contamination != "auto":
            check_range("contamination", self.contamination, 0, 0.5, whole=False)
        self._state = rng.seeded(*() if self.random_state is None else [int(self.random_state)])
        self._arrays: dict[str, Array]
        self._population: Population

    def _typical_scores(self, typical: Rows) -> Floats:
        return self.score_samples(typical)

    def _changed(self, typical: Rows | None = None) -> None:
        self._frozen: Forest | None = None
        if self.contamination == "auto":
            self.offset_ = -0.5
        elif typical is not None:
            share = float(self.contamination)
            self.offset_ = float(np.quantile(self._typical_scores(typical), share))

    def _checked(self, X: ArrayLike) -> Rows:
        """A frame's columns are put in the order of the frame that was fitted."""
        self._require_fitted()
        rows, fitted, given = as_rows(X, self.n_features_in_), self._columns, columns_in(X)
        if not (fitted and given) or fitted == given:
            return rows
        if set(fitted) == set(given):
            return np.ascontiguousarray(rows[:, list(map(given.index, fitted))])
        warnings.warn(
            f"X has the column {min(set(given) - set(fitted))!r}, which was not fitted, so "
            f"its columns are taken by their place",
            stacklevel=3,
        )
        return rows

    def _require_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise InputError(f"this {type(self).__name__} is not fitted yet; call fit first")

    def freeze(self) -> Forest:
        """The detector as it scores now, as an immutable forest."""
        self._require_fitted()
        if self._frozen is None:
            self._frozen = self._population.freeze(self._usual_depth())
        return self._frozen

    def anomaly_score(self, X: ArrayLike) -> Floats:
        return self.freeze().score(self._checked(X))

    def score_samples(self, X: ArrayLike) -> Floats:
        return -self.anomaly_score(X)

    def decision_function(self, X: ArrayLike) -> Floats:
        return self.score_samples(X) - self.offset_

    def predict(self, X: ArrayLike) -> Ints:
        """-1 for an anomaly and 1 for a normal row."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def fit_predict(self, X: ArrayLike, y: ArrayLike | None = None) -> Ints:
        return self.fit(X, y).predict(X)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def set_params(self, **params: Any) -> Self:
        if unknown := params.keys() - self.get_params().keys():
            raise InputError(f"{type(self).__name__} has no parameter {min(unknown)!r}")
        vars(self).update(params)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_features_in_")

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags

        return Tags(estimator_type="outlier_detector", target_tags=TargetTags(required=False))

    def to_bytes(self) -> bytes:
        """Everything that the detector has learned, so that a copy can go on learning."""
        self._require_fitted()
        meta, arrays = self._population.parts()
        header = {
            "population": meta, "params": self.get_params(), "offset": self.offset_,
            "state": int(self._state[0]), "names": getattr(self, "_names", None),
        }  # fmt: skip
        header |= {"columns": self._columns} if self._columns else {}
        return envelope.pack(type(self).__name__, FORMAT_VERSION, header, arrays | self._arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises FormatError for damaged bytes, or those of another detector."""
        meta, arrays = envelope.unpack(
            data, cls.__name__, FORMAT_VERSION, ARRAY_TYPES | cls._ARRAYS
        )
        with envelope.reading(cls.__name__):
            new = cls(**meta["params"])
            new._population = Population.from_parts(meta["population"], arrays)
            new._arrays = {name: arrays[name] for name in cls._ARRAYS}
            new._state = np.array([meta["state"]], np.uint64)
            new.n_features_in_, new.offset_ = new._population.columns, float(meta["offset"])
            new._frozen, new._columns = None, meta.get("columns")
            if meta["names"] is not None:
                vars(new)["_names"] = list(meta["names"])
            envelope.require(new._check_arrays(), cls.__name__, "its arrays do not fit together")
        return new
