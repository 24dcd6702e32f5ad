"""Protobuf: a plain decoder for any message, and the fields of a plan."""

from collections.abc import Callable
from typing import Any

from google.protobuf import json_format, message_factory
from google.protobuf.descriptor import FieldDescriptor as Of

from sapwood.formats import binary_kernel as types
from sapwood.formats.flat_json import TIME_NAMES
from sapwood.formats.plans import Field, Path
from sapwood.messages.times import SECOND, format_time

TIMESTAMP, DECIMAL = "google.protobuf.Timestamp", "confluent.type.Decimal"
_SCALARS = {
    Of.TYPE_DOUBLE: types.DOUBLE, Of.TYPE_FLOAT: types.FLOAT, Of.TYPE_INT64: types.VARINT,
    Of.TYPE_INT32: types.VARINT, Of.TYPE_UINT64: types.UNSIGNED, Of.TYPE_UINT32: types.UNSIGNED,
    Of.TYPE_SINT64: types.ZIGZAG, Of.TYPE_SINT32: types.ZIGZAG, Of.TYPE_BOOL: types.BOOLEAN,
    Of.TYPE_FIXED32: types.FIXED_32, Of.TYPE_FIXED64: types.FIXED_64, Of.TYPE_ENUM: types.CHOICE,
    Of.TYPE_SFIXED64: types.FIXED_64, Of.TYPE_STRING: types.TEXT,
}  # fmt: skip


def _is_wrapper(message: Any) -> bool:
    return bool(message.file.name == "google/protobuf/wrappers.proto")


class Reader:
    """`ts_path` names the time, if it has none of the usual names."""

    def __init__(self, descriptor: Any, ts_path: str) -> None:
        self._class, self._ts_path = message_factory.GetMessageClass(descriptor), ts_path
        self.fields = [Field(types.RECORD, None)]
        self._add_fields(descriptor, ())
        self.fields[0] = self.fields[0]._replace(end=len(self.fields))

    def __call__(self, data: bytes) -> Any:
        return self._document(self._class.FromString(data), ())

    def _is_time(self, path: Path) -> bool:
        return ".".join(path) == self._ts_path or path[-1].lower() in TIME_NAMES

    def _document(self, message: Any, path: Path) -> Any:
        """A number that is not on the wire is 0, and a reading all the same. A time is not."""
        kind = message.DESCRIPTOR
        if kind.full_name == TIMESTAMP:
            return format_time(message.seconds * SECOND + message.nanos // 1000)
        if kind.full_name == DECIMAL:
            return float(f"{int.from_bytes(message.value, 'big', signed=True)}e{-message.scale}")
        if _is_wrapper(kind):
            return message.value
        if kind.file.name == "google/protobuf/struct.proto":
            return json_format.MessageToDict(message)
        document: dict[str, Any] = {}
        for field in kind.fields:
            value, own = getattr(message, field.name), (*path, field.name)
            if field.message_type and field.message_type.GetOptions().map_entry:
                item = field.message_type.fields_by_name["value"]
                value = {key: self._value(item, value[key], own) for key in sorted(value)}
            elif field.is_repeated:
                value = [self._value(field, each, own) for each in value]
            elif (
                not message.HasField(field.name)
                if field.has_presence
                else not value and self._is_time(own)
            ):
                value = None
            else:
                value = self._value(field, value, own)
            is_other_choice = (
                value is None and field.containing_oneof and len(field.containing_oneof.fields) > 1
            )
            document |= {} if is_other_choice else {field.name: value}
        return document

    def _value(self, field: Any, value: Any, path: Path) -> Any:
        if field.message_type:
            return self._document(value, path)
        named = field.enum_type and field.enum_type.values_by_number.get(value)
        return named.name if named else value

    def _add_fields(self, message: Any, path: Path) -> None:
        fields = self.fields
        for field in message.fields:
            own, inner, at = (*path, field.name), field.message_type, len(fields)
            is_known = not inner or inner.full_name == TIMESTAMP or _is_wrapper(inner)
            is_special = not is_known and inner.file.name.startswith(
                ("google/protobuf", "confluent/")
            )
            type = types.RECORD if inner else _SCALARS.get(field.type, types.SEQUENCE)
            if field.is_repeated or is_special or len(own) > types.MOST_DEPTH or at > 2000:
                type = types.SEQUENCE
            is_telling = (
                field.has_presence or type in (types.TEXT, types.CHOICE) or self._is_time(own)
            )
            fields.append(
                Field(type, None if type == types.RECORD else own, 0, field.number, is_telling)
            )
            if type != types.RECORD:
                continue
            if inner.full_name == TIMESTAMP:
                fields += [
                    Field(types.VARINT, own, 0, 1, False, True),
                    Field(types.VARINT, None, 0, 2, False),
                ]
            elif _is_wrapper(inner):
                type = _SCALARS.get(inner.fields[0].type, types.SEQUENCE)
                fields.append(Field(type, own, 0, 1, type == types.TEXT))
            else:
                self._add_fields(inner, own)
            fields[at] = fields[at]._replace(end=len(fields))


def compiled(
    file: tuple[Any, Any], indexes: list[int], ts_path: str
) -> tuple[Callable[[bytes], Any], list[Field]]:
    """`indexes` lead to one of the file's messages."""
    listed, found = file[0].message_type, file[1].message_types_by_name
    for at in indexes:
        descriptor = found[listed[at].name]
        listed, found = listed[at].nested_type, descriptor.nested_types_by_name
    reader = Reader(descriptor, ts_path)
    return reader, reader.fields
