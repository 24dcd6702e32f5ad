"""From a schema's binary messages straight to a batch's arrays.

As with layouts, the plain parser says what each field is for: it is shown one message of each
signature, with a mark in place of every scalar.
"""

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import orjson

from sapwood.arrays import Array, Bytes, Flags, Ints
from sapwood.errors import MessageError
from sapwood.formats import binary_kernel as kernels
from sapwood.formats import flat_json, layouts, parser
from sapwood.formats.binary_kernel import FIELD, TEXT, Table
from sapwood.formats.format import Document, Source
from sapwood.formats.layout_kernel import FROM_KEY, STARTS_NOTE
from sapwood.formats.layouts import FIRST_MARK, KEY_MARK, Recipe
from sapwood.messages.reading import NO_TIME, Batch, Reading
from sapwood.messages.times import SECOND, format_time, from_epochs

MOST_SIGNATURES = 1024
Path = tuple[str, ...]


class Field(NamedTuple):
    """`path` is where the plain decoder puts it. A field that `is_time` has its seconds there, and
    its nanoseconds in the next."""

    type: int
    path: Path | None
    end: int = 0
    size: int = 0
    is_telling: bool = True
    is_time: bool = False


class _Way(NamedTuple):
    """`notes` are the fields of text that would be readings if they held numbers."""

    recipes: list[Recipe]
    missing: int
    notes: list[int]


class Planned(NamedTuple):
    """`left` numbers the messages that need the plain decoder."""

    parts: list[Batch]
    missing: int
    left: Ints


def _container(document: Document, path: Path) -> Any:
    """The object that has a value at this path, or None."""
    for name in path[:-1]:
        document = document.get(name) if isinstance(document, dict) else None
    return (
        document
        if isinstance(document, dict) and document.get(path[-1]) not in (None, "")
        else None
    )


class Plan:
    """`to_json` is the plain decoder, which raises MessageError."""

    def __init__(
        self, fields: list[Field], is_avro: bool, to_json: Callable[[bytes], bytes], source: Source
    ) -> None:
        self._fields, self._to_json, self._source = (
            fields,
            to_json,
            source._replace(key=KEY_MARK.encode()),
        )
        rows = [
            (each.type, each.end or at + 1, each.size, each.is_telling)
            for at, each in enumerate(fields)
        ]
        self._compiled = np.array(rows, FIELD)
        self._read = kernels.read_avro if is_avro else kernels.read_protobuf
        self._ways: dict[int, _Way | None] = {}

    def read(self, payloads: Sequence[bytes], skipped: int, own_keys: list[bytes]) -> Planned:
        """The first `skipped` bytes of each are its frame. Keys are given if they name sensors."""
        count, width = len(payloads), len(self._fields)
        lengths = np.fromiter(map(len, [*payloads, *own_keys]), np.int64, count + len(own_keys))
        text = np.frombuffer(bytearray().join([*payloads, *own_keys, bytes(40)]), np.uint8)
        ends = lengths.cumsum()
        spans = np.column_stack([ends - lengths + skipped, ends])[:count]
        shape = count, width + 1  # The last field is the key.
        table = Table(np.zeros(shape, np.int64), np.zeros(shape), np.zeros(count, np.uint64))
        if own_keys:
            table.wholes[:, -1], table.numbers[:, -1] = (ends - lengths)[count:], lengths[count:]
        self._read(text, spans, self._compiled, np.zeros((width + 1, 2), np.int64), table)
        parts, missing, is_left = [], 0, np.ones(count, bool)
        order = np.argsort(table.signatures, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(table.signatures[order])) + 1):
            if way := self._way(int(table.signatures[rows[0]]), payloads[rows[0]][skipped:]):
                own, is_sound = self._batches(way, text, table, rows)
                parts += own if is_sound.all() else [each[is_sound] for each in own]
                missing, is_left[rows] = missing + way.missing * int(is_sound.sum()), ~is_sound
        return Planned(parts, missing, np.flatnonzero(is_left))

    def _way(self, signature: int, payload: bytes) -> _Way | None:
        if signature and signature not in self._ways and len(self._ways) < MOST_SIGNATURES:
            with suppress(MessageError):  # Another message of the signature may be sound.
                self._ways[signature] = self._learn(orjson.loads(self._to_json(payload)))
        return self._ways.get(signature)

    def _parse(self, document: Document) -> list[Any]:
        return parser.parse(orjson.dumps(document), self._source)

    def _learn(self, document: Document) -> _Way | None:
        marked, texts, skipped = copy.deepcopy(document), [], []
        for at, field in enumerate(self._fields):
            if not field.path or (own := _container(marked, field.path)) is None:
                continue
            name, mark = field.path[-1], FIRST_MARK + at
            if field.type in (kernels.OPAQUE, kernels.SEQUENCE):
                skipped.append(field.path)
            elif field.type == TEXT and isinstance(own[name], str):
                is_time = layouts.IS_TIME.fullmatch(own[name].encode())
                own[name] = format_time(mark * SECOND) if is_time else f"Zq{at}qZ"
                texts.append((at, field.path))
            elif field.type not in (kernels.CHOICE, TEXT):
                if (
                    sum(
                        each.path == field.path and each.type != kernels.NOTHING
                        for each in self._fields
                    )
                    > 1
                ):
                    return None  # A union of several types.
                own[name] = mark
        parsed = self._parse(marked)
        is_plain = all(each is None or isinstance(each, Reading) for each in parsed)
        if not (
            parsed
            and is_plain
            and flat_json is parser.format_of(orjson.dumps(marked), self._source)
        ):
            return None

        def with_number(path: Path) -> list[Any]:
            changed = copy.deepcopy(marked)
            _container(changed, path)[path[-1]] = FIRST_MARK - 1
            return self._parse(changed)

        if any(with_number(path) != parsed for path in skipped):
            return None
        recipes = [layouts.recipe_of(each, len(self._fields)) for each in parsed if each]
        notes = [at for at, path in texts if len(with_number(path)) != len(parsed)]
        return _Way(recipes, parsed.count(None), notes) if all(map(self._suits, recipes)) else None

    def _suits(self, recipe: Recipe) -> bool:
        fields = self._fields
        named = [
            each for own in recipe.names for each in own if isinstance(each, int) and each >= 0
        ]
        odd = (kernels.FLOAT, kernels.DOUBLE, kernels.BOOLEAN)
        return (
            recipe.value >= 0
            and not fields[recipe.value].is_time
            and not any(fields[each].type in odd or fields[each].is_time for each in named)
        )

    def _batches(
        self, way: _Way, text: Bytes, table: Table, rows: Ints
    ) -> tuple[list[Batch], Flags]:
        is_sound, batches = np.ones(len(rows), bool), []
        for field in way.notes:
            is_sound &= STARTS_NOTE[text[table.wholes[rows, field]]]
        times = {ts: self._times(text, table, rows, ts) for ts in {each.ts for each in way.recipes}}
        for recipe in way.recipes:
            values, own = table.numbers[rows, recipe.value], times[recipe.ts]
            is_sound &= np.isfinite(values) & (own != -1)
            names, spans = self._names(recipe, text, table, rows, is_sound)
            batches.append(
                Batch(names, spans, own.copy(), values, own == NO_TIME, rows.astype(np.int32))
            )
        return batches, is_sound

    def _times(self, text: Bytes, table: Table, rows: Ints, at: int) -> Ints:
        """One that is not plainly right is -1."""
        times = np.full(len(rows), NO_TIME)
        if at < 0:
            return times
        field, wholes, numbers = self._fields[at], table.wholes[rows, at], table.numbers[rows, at]
        if field.type == TEXT:
            kernels.read_times(text, wholes, numbers, times, is_local := np.zeros(len(rows), bool))
            if zone := self._source.zone:
                times[is_local] = zone.to_utc(times[is_local])
        elif field.is_time:
            times = wholes.clip(0, 2**40) * SECOND + table.wholes[rows, at + 1] // 1000
        elif field.type in (kernels.FLOAT, kernels.DOUBLE):
            from_epochs(np.nan_to_num(numbers).clip(0, 9e18), times)
        else:
            from_epochs(wholes.clip(0), times)
        plausible = flat_json.PLAUSIBLE
        return np.where((times >= plausible.start) & (times < plausible.stop), times, -1)

    def _names(
        self, recipe: Recipe, text: Bytes, table: Table, rows: Ints, is_sound: Flags
    ) -> tuple[Bytes, Array]:
        literals, pieces, size = bytearray(), [], 0
        for name, own in enumerate(recipe.names):
            for piece in own:
                if isinstance(piece, bytes):
                    pieces.append((name, -1, len(literals), len(piece)))
                    literals, size = literals + piece, size + len(piece) * len(rows)
                elif piece == FROM_KEY or self._fields[piece].type == TEXT:
                    field = len(self._fields) if piece == FROM_KEY else piece
                    pieces.append((name, field, 0, 0))
                    is_sound &= table.numbers[rows, field] > 0
                    size += int(table.numbers[rows, field].sum())
                else:
                    pieces.append((name, piece, 0, -1))
                    size += 19 * len(rows)
        out, spans = np.empty(size, np.uint8), np.zeros((len(rows), 6), np.int32)
        steps, fixed = np.array(pieces, np.int64), np.frombuffer(literals, np.uint8)
        return out[
            : kernels.write_names(text, table, rows, steps, fixed, out, spans, is_sound)
        ], spans


def warm_up(source: Source) -> None:
    document = b'{"sensor": "a", "ts": "2026-01-01T00:00:00Z", "value": 1}'
    fields = [Field(TEXT, ("sensor",)), Field(TEXT, ("ts",)), Field(kernels.ZIGZAG, ("value",))]
    Plan(fields, True, lambda _: document, source).read([b"\x02a\x02a\x02"], 0, [])
    Plan([Field(kernels.RECORD, None)], False, lambda _: b"{}", source).read([b""], 0, [])
    for type in (np.int64, np.float64):
        from_epochs(np.zeros(1, type), np.zeros(1, np.int64))
