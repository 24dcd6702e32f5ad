"""Records that kernels share, declared as classes so that their fields are typed and named.

A kernel is given a row of a structured array, and is annotated with the class that the array's
type was made from. Stored rows go with a description, and open by field name.
"""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Annotated, NamedTuple, get_type_hints

import msgspec
import numpy as np

from sapwood import envelope
from sapwood.arrays import Array, Bytes
from sapwood.errors import NewerFormatError

U1 = Annotated[int, "u1"]
I2 = Annotated[int, "<i2"]
I4 = Annotated[int, "<i4"]
U8 = Annotated[int, "<u8"]
I8 = Annotated[int, "<i8"]
F4 = Annotated[float, "<f4"]
F8 = Annotated[float, "<f8"]
_STORED_TYPES = {"|u1", "<i2", "<i4", "<i8", "<u2", "<u4", "<u8", "<f4", "<f8"}


def layout(record: type) -> np.dtype[np.void]:
    """The array type for a class whose fields are `Annotated[type, format, *shape]`.

    A text is for Python alone, and is left out.
    """
    hints = get_type_hints(record, include_extras=True)
    formats = {name: hint.__metadata__ for name, hint in hints.items() if hint is not str}
    fields = [(name, each[0], each[1:]) for name, each in formats.items()]
    return np.dtype(fields, align=True)


class Field(NamedTuple):
    name: str
    format: str
    shape: tuple[int, ...]
    offset: int


@cache
def describe(dtype: np.dtype[np.void]) -> list[Field]:
    assert dtype.fields
    return [
        Field(name, own.base.str, own.shape, at) for name, (own, at, *_) in dtype.fields.items()
    ]


def as_bytes(rows: Array) -> Bytes:
    return rows.view(np.uint8).reshape(len(rows), rows.itemsize)


def described(raw: Bytes, fields: list[Field], kind: str) -> Array:
    """View rows of bytes as the records that `fields` describe. Only numbers are allowed."""
    envelope.require(all(each.format in _STORED_TYPES for each in fields), kind, "a bad field")
    envelope.require(raw.ndim == 2, kind, "a bad shape")
    dtype = np.dtype(
        {
            "names": [each.name for each in fields],
            "formats": [(each.format, each.shape) for each in fields],
            "offsets": [each.offset for each in fields],
            "itemsize": raw.shape[1],
        }
    )
    return raw.view(dtype).reshape(-1)


def opened(raw: Bytes, fields: object, dtype: np.dtype[np.void], kind: str) -> Array:
    """Stored rows in today's layout, from their description as it was stored."""
    return migrate(described(raw, msgspec.convert(fields, list[Field]), kind), dtype, kind)


def migrate(
    stored: Array,
    dtype: np.dtype[np.void],
    kind: str,
    converted: Mapping[str, Array] = {},
    retired: Collection[str] = (),
) -> Array:
    """Copy records into today's layout by field name. A field that they lack starts at zero.

    `converted` replaces stored fields whose shape has changed, and `retired` ones are dropped. Any
    other that today's layout lacks is a newer release's, and is refused, or it would be lost.
    """
    if stored.dtype == dtype and not converted:
        return stored
    rows = np.zeros(len(stored), dtype)
    for name in (each for each in stored.dtype.names or () if each not in retired):
        if name not in (dtype.names or ()):
            raise NewerFormatError(
                f"the stored {kind} has the field {name!r}, which this release does not know; "
                "upgrade Sapwood"
            )
        values = converted.get(name, stored[name])
        envelope.require(values.shape == rows[name].shape, kind, f"{name} has another shape")
        rows[name] = values
    return rows
