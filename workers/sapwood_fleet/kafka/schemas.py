"""Avro, Protobuf and JSON Schema, through a Schema Registry and Confluent's own deserializers.

Each message is read with the schema that wrote it, so a schema may evolve freely.
"""

import base64
import io
import time
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import orjson
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.schema_registry.json_schema import JSONDeserializer
from confluent_kafka.schema_registry.protobuf import ProtobufDeserializer
from confluent_kafka.schema_registry.serde import SchemaId
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

from sapwood.errors import InputError, MessageError
from sapwood_fleet.kafka.clients import RegistryAway
from sapwood_fleet.settings import Settings

NOT_FOUND = 40403
ASK_AGAIN_SECONDS = 60.0
MOST_SCHEMAS = 10_000
_DEFAULTS = {"timeout": 3, "max.retries": 0}

# A message names its schema by id, so no subject need be looked up.
_BY_ID = {"subject.name.strategy": lambda context, record: None}
Reader = Callable[[bytes], Any]


def _simple(value: object) -> object:
    return float(value) if isinstance(value, Decimal) else "bytes"


def _typed(value: str) -> object:
    return int(value) if value.isdecimal() else value


class Schemas:
    def __init__(self, settings: Settings) -> None:
        options = {
            name: _typed(value)
            if name.endswith(("timeout", "retries", ".ms", ".sec", "capacity"))
            else value
            for name, value in settings.schema_registry_options.items()
        }
        try:
            self._client = SchemaRegistryClient(
                {**_DEFAULTS, **options, "url": settings.schema_registry}
            )
        except (ValueError, TypeError, OSError) as error:
            raise InputError(f"schema_registry_options is wrong: {error}") from None
        self._readers: dict[int, Reader] = {}
        self._unknown: dict[int, float] = {}

    def to_json(self, data: bytes) -> bytes:
        """Raises MessageError if the message is at fault, and RegistryAway if it is not."""
        number = int.from_bytes(data[1:5], "big")
        reader = self._readers.get(number) or self._reader(number)
        try:
            return orjson.dumps(reader(data), _simple, orjson.OPT_NON_STR_KEYS)
        except Exception as error:  # Each library has errors of its own for bytes that do not fit.
            if isinstance(error, SchemaRegistryError) or type(error).__module__.startswith("http"):
                raise RegistryAway(f"the Schema Registry failed: {error}") from None
            raise MessageError(
                "bad_schema", f"the message does not fit schema {number}: {error!r:.200}"
            ) from None

    def _reader(self, number: int) -> Reader:
        if len(self._readers) + len(self._unknown) > MOST_SCHEMAS:
            self._readers, self._unknown = {}, {}
        unknown = MessageError("unknown_schema", f"the Schema Registry has no schema {number}")
        if time.monotonic() < self._unknown.get(number, 0):
            raise unknown
        try:
            schema = self._client.get_schema(number, fmt="serialized")
            files = self._files(schema, "default") if schema.schema_type == "PROTOBUF" else []
        except SchemaRegistryError as error:
            if error.error_code == NOT_FOUND:
                self._unknown[number] = time.monotonic() + ASK_AGAIN_SECONDS
                raise unknown from None
            hint = (
                "; check the login in schema_registry"
                if error.http_status_code in (401, 403)
                else ""
            )
            raise RegistryAway(
                f"the Schema Registry answered {error.http_status_code}{hint}"
            ) from None
        except Exception as error:  # From the HTTP client, or from an answer that is no schema.
            raise RegistryAway(f"the Schema Registry is not answering: {error!r:.200}") from None
        if files:
            self._readers[number] = _ProtobufReader(files)
        elif schema.schema_type == "JSON":
            self._readers[number] = JSONDeserializer(None, None, self._client, _BY_ID)
        else:
            self._readers[number] = AvroDeserializer(self._client, conf=_BY_ID)
        return self._readers[number]

    def _files(self, schema: Schema, name: str) -> list[Any]:
        """A Protobuf schema's file, after those that it imports."""
        files = []
        for each in schema.references or ():
            if not (each.name or "").startswith(("google/", "confluent/")):
                imported = self._client.get_version(
                    each.subject or "", each.version or 0, True, "serialized"
                )
                files += self._files(imported.schema, each.name or "")
        files.append(
            descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(schema.schema_str or ""))
        )
        files[-1].name = name
        return files


class _ProtobufReader:
    """Confluent's deserializer wants a message's class, which is built here from its schema."""

    def __init__(self, files: list[Any]) -> None:
        self._files, self._pool = files, descriptor_pool.DescriptorPool()
        self._deserializers: dict[tuple[int, ...], Reader] = {}

    def _add(self, file: Any) -> None:
        own = {each.name: each for each in self._files}
        for name in file.dependency:
            if name not in own:  # A well-known type, which Confluent's module has imported.
                known = descriptor_pool.Default().FindFileByName(name).serialized_pb
                own[name] = descriptor_pb2.FileDescriptorProto.FromString(known)
            self._add(own[name])
        self._pool.Add(file)

    def __call__(self, data: bytes) -> Any:
        path: tuple[int, ...] = (0,)
        if data[5]:
            frame = SchemaId("PROTOBUF")
            frame.from_bytes(io.BytesIO(data))
            path = tuple(frame.message_indexes or path)
        if path not in self._deserializers:
            self._add(file := self._files[-1])
            found, listed = (
                self._pool.FindFileByName(file.name).message_types_by_name,
                file.message_type,
            )
            for at in path:
                descriptor = found[listed[at].name]
                found, listed = descriptor.nested_types_by_name, listed[at].nested_type
            self._deserializers[path] = ProtobufDeserializer(
                message_factory.GetMessageClass(descriptor), _BY_ID
            )
        # A value of 0 is not on the wire, and is a reading all the same.
        return json_format.MessageToDict(
            self._deserializers[path](data),
            always_print_fields_with_no_presence=True,
            preserving_proto_field_name=True,
        )
