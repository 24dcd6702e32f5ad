"""Naming the framings of other schema registries, which Sapwood does not read."""

from confluent_kafka import Message

from sapwood.errors import MessageError

_GLUE = b"\3\0", b"\3\5"  # a version, and whether it is compressed; then a UUID
_APICURIO = bytes(5)  # Confluent's magic byte, and the high half of an id of eight bytes
_APICURIO_HEADERS = "apicurio.value.globalId", "apicurio.value.contentId"


def foreign_framing(message: Message) -> MessageError | None:
    """For a message that could not be read: the better explanation, if there is one."""
    value, headers = message.value() or b"", dict(message.headers() or ())
    if value.startswith(_GLUE) and len(value) > 18:
        why = "this is the framing of AWS Glue's Schema Registry; send Confluent's, or JSON"
        return MessageError("unknown_format", why)
    is_in_header = any(each in headers for each in _APICURIO_HEADERS)
    if (value.startswith(_APICURIO) and len(value) > 9) or (
        is_in_header and value[:1] not in b"{["
    ):
        return MessageError(
            "unknown_format",
            "this is Apicurio's own framing; have its serializer write Confluent's, with an id of "
            "four bytes in the value and not in a header",
        )
    return None
