"""Names for the array types that the library passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Rows = NDArray[np.float32]
Ints = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]


def grown(array: Array, length: int) -> Array:
    """Return `array` if it holds `length` rows, or else a zero-padded copy with room to spare."""
    if len(array) >= length:
        return array
    larger = np.zeros((max(length, len(array) * 3 // 2), *array.shape[1:]), array.dtype)
    # Copied as bytes, because numpy copies records field by field.
    larger.view(np.uint8).reshape(-1)[: array.nbytes] = array.view(np.uint8).reshape(-1)
    return larger
