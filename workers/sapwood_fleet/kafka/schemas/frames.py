"""Messages that name their schema, in a prefix or in a header, and the reader for each."""

import itertools
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import orjson
from confluent_kafka import Message

from sapwood.errors import MessageError
from sapwood.formats.format import Source
from sapwood.formats.plans import Plan
from sapwood.formats.wire import varints
from sapwood_fleet.kafka.clients import RegistryAway
from sapwood_fleet.kafka.schemas import avro, proto_files, protobuf
from sapwood_fleet.kafka.schemas.registry import Fetched, Registry, SchemaId
from sapwood_fleet.settings import Settings

ASK_AGAIN_SECONDS = 60.0
MOST_SCHEMAS = 10_000
PREFIX, GUID = 5, 17  # bytes


class Reader(NamedTuple):
    """`skipped` bytes of a message are its frame. `to_json` is None if the rest is JSON."""

    skipped: int
    to_json: Callable[[bytes], bytes] | None = None
    plan: Plan | None = None

    def plain(self, payload: bytes) -> bytes:
        """Raises MessageError."""
        return self.to_json(payload[self.skipped :]) if self.to_json else payload[self.skipped :]


def _simple(value: object) -> object:
    return float(value) if isinstance(value, Decimal) else "bytes"


def _to_json(id: SchemaId, decode: Callable[[bytes], Any], data: bytes) -> bytes:
    try:
        return orjson.dumps(decode(data), _simple, orjson.OPT_NON_STR_KEYS)
    except Exception as error:  # Each library has errors of its own for bytes that do not fit.
        why = f"the message does not fit schema {id}: {error!r:.200}"
        raise MessageError("bad_schema", why) from None


def _indexes(data: bytes) -> tuple[list[int], int]:
    """Which of a Protobuf file's messages it is, and the bytes that say so."""
    numbers = varints(data)
    count, size = next(numbers, (1, 0))
    found = list(itertools.islice(numbers, min(count >> 1, 32)))
    if count & 1 or len(found) != count >> 1:
        raise MessageError("bad_schema", "the message does not say which Protobuf message it is")
    return [each >> 1 for each, _ in found] or [0], found[-1][1] if found else size


class Frames:
    """For the values of one topic, or with `part="key"` its keys. Nothing is validated, since the
    readings that a schema forbids are those that matter."""

    def __init__(self, settings: Settings, topic: str, source: Source, part: str = "value") -> None:
        self._registry, self._source = Registry(settings), source
        self._subject, self._header = f"{topic}-{part}", f"__{part}_schema_id"
        self._schemas: dict[bytes, tuple[SchemaId, Fetched, Any]] = {}
        self._readers: dict[tuple[bytes, bytes, bool], Reader] = {}
        self._failures: dict[bytes, tuple[float, MessageError]] = {}

    def split(
        self, messages: Sequence[Message], payloads: Sequence[bytes | None]
    ) -> Iterator[tuple[Reader | MessageError | None, Sequence[int]]]:
        """The numbers of the messages that each reader reads. Those for None have no frame.

        Raises RegistryAway, with the first message that has to wait.
        """
        # Five bytes alone hold no reading, and are not worth a question to the registry.
        heads = [
            each[:PREFIX] if each and not each[0] and len(each) > PREFIX else b""
            for each in payloads
        ]
        in_headers = self._in_headers(messages, payloads, heads)
        for head, numbers in _groups(heads).items():
            try:
                if len(head) < PREFIX:
                    yield None, numbers
                elif self._schema(head, numbers[0])[1].type != "PROTOBUF":
                    yield (
                        self._reader(head[: GUID if head[0] else PREFIX], b"", head in in_headers),
                        numbers,
                    )
                else:
                    yield from self._by_message(head, head in in_headers, numbers, payloads)
            except MessageError as error:
                yield error, numbers

    def _in_headers(
        self, messages: Sequence[Message], payloads: Sequence[bytes | None], heads: list[bytes]
    ) -> set[bytes]:
        """A frame in a header outranks what looks like one in the value."""
        found = set()
        for at, message in enumerate(messages) if any(map(Message.headers, messages)) else ():
            head = dict(message.headers() or ()).get(self._header)
            if (
                isinstance(head, bytes)
                and head[:1] == b"\1"
                and len(head) >= GUID
                and payloads[at] is not None
            ):
                found.add(head)
                heads[at] = head
        return found

    def _by_message(
        self, head: bytes, is_header: bool, numbers: Sequence[int], payloads: Sequence[bytes | None]
    ) -> Iterator[tuple[Reader | MessageError, Sequence[int]]]:
        if is_header:
            yield self._reader(head[:GUID], head[GUID:] or b"\0", True), numbers
            return
        own = [payloads[at] or b"" for at in numbers]
        # Where the count is c, c indexes follow. Nearly always each is one byte.
        paths = [each[PREFIX : PREFIX + 1 + (each[PREFIX] >> 1)] for each in own]
        for path, places in _groups(paths).items():
            for some in [places] if path.isascii() else [[at] for at in places]:
                rest = own[some[0]][PREFIX : PREFIX + 200]
                try:
                    reader: Reader | MessageError = self._reader(
                        head, rest[: _indexes(rest)[1]], False
                    )
                except MessageError as error:
                    reader = error
                yield reader, numbers if len(some) == len(numbers) else [numbers[at] for at in some]

    def _schema(self, head: bytes, first: int) -> tuple[SchemaId, Fetched, Any]:
        head = head[: GUID if head[0] else PREFIX]
        if known := self._schemas.get(head):
            return known
        if len(self._readers) + len(self._failures) > MOST_SCHEMAS:
            self._schemas, self._readers, self._failures = {}, {}, {}
        id = uuid.UUID(bytes=head[1:]) if head[0] else int.from_bytes(head[1:], "big")
        if head in self._failures and time.monotonic() < self._failures[head][0]:
            raise self._failures[head][1].with_traceback(None)
        try:
            if isinstance(id, int) and not 0 < id < 2**31:
                raise MessageError("unknown_schema", f"{id} is no id that a Schema Registry gives")
            fetched = self._registry.fetch(id, self._subject)
            self._schemas[head] = id, fetched, _compiled(id, fetched)
        except MessageError as error:
            self._failures[head] = time.monotonic() + ASK_AGAIN_SECONDS, error
            raise
        except RegistryAway as error:
            raise RegistryAway(str(error), first) from None
        return self._schemas[head]

    def _reader(self, head: bytes, path: bytes, is_header: bool) -> Reader:
        if (key := (head, path, is_header)) not in self._readers:
            id, fetched, made = self._schemas[head]
            skipped = 0 if is_header else PREFIX + len(path)
            if fetched.type == "PROTOBUF":
                try:
                    made = protobuf.compiled(made, _indexes(path)[0], self._source.names.ts)
                except IndexError:
                    raise MessageError("bad_schema", f"schema {id} has no such message") from None
            to_json = made and partial(_to_json, id, made[0])
            plan = (
                Plan(made[1], fetched.type == "AVRO", to_json, self._source)
                if made and made[1]
                else None
            )
            self._readers[key] = Reader(skipped, to_json, plan)
        return self._readers[key]


def _compiled(id: SchemaId, fetched: Fetched) -> Any:
    try:
        if fetched.type == "JSON":
            return None
        return {"AVRO": avro.compiled, "PROTOBUF": proto_files.main_file}[fetched.type](fetched)
    except Exception as error:
        why = f"the {fetched.type} schema {id} cannot be compiled: {error!r:.300}"
        raise MessageError("unreadable_schema", why) from None


def _groups(keys: list[bytes]) -> dict[bytes, Sequence[int]]:
    """The places of each key, in the order in which they first come."""
    if keys and keys.count(keys[0]) == len(keys):
        return {keys[0]: range(len(keys))}
    found = defaultdict(list)
    for at, key in enumerate(keys):
        found[key].append(at)
    return dict(found)
