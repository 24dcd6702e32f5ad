"""The container of everything stored as bytes: a versioned header, flat arrays, a checksum.

    "SAPW" | version u16 | zlib flag u16 | header length u32 | JSON header | arrays | CRC-32

Numbers are little-endian. The header names the kind of content and each array's shape. The
reader says what type each array has, so stored bytes never choose a type, let alone run code.
"""

import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import msgspec
import numpy as np
import orjson
from numpy.typing import DTypeLike

from sapwood.arrays import Array
from sapwood.errors import FormatError, InputError, NewerFormatError

Stored = TypeVar("Stored")

MAGIC = b"SAPW"
MAX_BYTES = 1 << 28
_PREFIX = struct.Struct("<4sHHI")


def pack(
    kind: str,
    version: int,
    meta: Mapping[str, Any],
    arrays: Mapping[str, Array],
    squeeze: bool = True,
) -> bytes:
    shapes = [[name, array.shape] for name, array in arrays.items()]
    fields = {"kind": kind, "meta": meta, "arrays": shapes}
    header = orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)
    body = b"".join(
        np.ascontiguousarray(each).reshape(-1).view(np.uint8).data for each in arrays.values()
    )
    return _sealed(version, header, body, squeeze)


def _sealed(version: int, header: bytes, body: bytes, squeeze: bool) -> bytes:
    front = _PREFIX.pack(MAGIC, version, squeeze, len(header)) + header
    body = zlib.compress(body, 1) if squeeze else body
    return b"".join((front, body, struct.pack("<I", zlib.crc32(body, zlib.crc32(front)))))


def squeezed(data: bytes) -> bytes:
    """The same envelope with its arrays compressed. Other bytes are given back as they are."""
    if len(data) < _PREFIX.size + 4 or data[:4] != MAGIC:
        return data
    _, version, is_squeezed, header_length = _PREFIX.unpack_from(data)
    end = _PREFIX.size + header_length
    return data if is_squeezed else _sealed(version, data[_PREFIX.size : end], data[end:-4], True)


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Report a missing or mistyped field of stored content as damage."""
    try:
        yield
    except FormatError:
        raise
    except (
        InputError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        OverflowError,
        RecursionError,
        zlib.error,
        msgspec.DecodeError,
    ) as error:
        raise FormatError(f"the stored {kind} is damaged: {error}") from None


def require(holds: object, kind: str, problem: str) -> None:
    if not holds:
        raise FormatError(f"the stored {kind} is damaged: {problem}")


def check_version(kind: str, found: object, newest: int) -> None:
    require(type(found) is int and found >= 1, kind, "a bad version")
    if isinstance(found, int) and found > newest:
        raise NewerFormatError(
            f"the stored {kind} has format version {found}, and this release reads up to "
            f"{newest}; upgrade Sapwood"
        )


class _Versioned(msgspec.Struct):
    version: int


def from_json(
    data: bytes, kind: str, newest: int, shape: type[Stored], is_public: bool = False
) -> Stored:
    """Open one of the formats that are JSON, checking its version and then its types.

    Anyone may write one that `is_public`. It counts as newer only if it has today's fields too,
    which every later release must therefore keep.
    """
    with reading(kind):
        if is_public:
            msgspec.json.decode(data, type=shape)
        check_version(kind, msgspec.json.decode(data, type=_Versioned).version, newest)
        return msgspec.json.decode(data, type=shape)


def version_of(data: bytes) -> int:
    """The version that `data` claims, for choosing its types. `unpack` checks it."""
    return _PREFIX.unpack_from(data)[1] if len(data) >= _PREFIX.size else 0


def meta_of(data: bytes, kind: str) -> dict[str, Any]:
    """The header's fields alone, unchecked, for showing what `data` is without opening it."""
    require(len(data) >= _PREFIX.size, kind, "it is cut short")
    with reading(kind):
        return dict(
            orjson.loads(data[_PREFIX.size : _PREFIX.size + _PREFIX.unpack_from(data)[3]])["meta"]
        )


def unpack(
    data: bytes, kind: str, version: int, types: Mapping[str, DTypeLike]
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Check and open `data`. Every array in `types` is there, and is a writable copy."""
    if len(data) < _PREFIX.size + 4 or data[:4] != MAGIC:
        raise FormatError(f"these bytes are not a Sapwood {kind}")
    view = memoryview(data)
    require(struct.pack("<I", zlib.crc32(view[:-4])) == data[-4:], kind, "wrong checksum")
    _, found, squeezed, header_length = _PREFIX.unpack_from(data)
    with reading(kind):
        header = orjson.loads(view[_PREFIX.size : _PREFIX.size + header_length])
        if header["kind"] != kind:
            raise FormatError(f"these bytes hold a Sapwood {header['kind']}, not a {kind}")
        check_version(kind, found, version)
        body = view[_PREFIX.size + header_length : -4]
        if squeezed:
            body = memoryview(zlib.decompressobj().decompress(body, MAX_BYTES))
        arrays, at = {}, 0
        for name, shape in header["arrays"]:
            dtype = np.dtype(types[name])
            require(all(type(side) is int and side >= 0 for side in shape), kind, "a bad shape")
            size = math.prod(shape) * dtype.itemsize
            require(at + size <= len(body), kind, "an array is cut short")
            raw = np.frombuffer(body, np.uint8, size, at).copy()
            arrays[name] = raw.view(dtype).reshape(shape)
            at += size
        require(at == len(body) and len(arrays) == len(types), kind, "arrays are missing")
        return dict(header["meta"]), arrays
