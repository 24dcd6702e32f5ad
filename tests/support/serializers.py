"""Readings in Avro, Protobuf and JSON Schema, from Confluent's own serializers."""

import json

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

FORMATS = ("avro", "protobuf", "json")
_TYPES = {"sensor": "string", "ts": "long", "value": "double", "kind": "string", "group": "string"}


def _protobuf_class(fields):
    file, kinds = (
        descriptor_pb2.FileDescriptorProto(name="r.proto", syntax="proto3"),
        descriptor_pb2.FieldDescriptorProto,
    )
    numbers = {"string": kinds.TYPE_STRING, "long": kinds.TYPE_INT64, "double": kinds.TYPE_DOUBLE}
    file.message_type.add(name="Other")
    message = file.message_type.add(name="Reading")
    for number, name in enumerate(fields, 1):
        message.field.add(
            name=name, number=number, type=numbers[_TYPES[name]], label=kinds.LABEL_OPTIONAL
        )
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Reading"))


def serializer(format, registry, fields=("sensor", "ts", "value"), topic="readings"):
    """Gives a function from a Reading to bytes, whose schema has these fields."""
    client = SchemaRegistryClient({"url": registry.url, "basic.auth.user.info": registry.LOGIN})
    context, make = SerializationContext(topic, MessageField.VALUE), dict
    options = {"subject.name.strategy.type": "TOPIC"}
    if format == "avro":
        listed = [{"name": name, "type": _TYPES[name]} for name in fields]
        write = AvroSerializer(
            client,
            json.dumps({"type": "record", "name": "Reading", "fields": listed}),
            conf=options,
        )
    elif format == "protobuf":
        make = _protobuf_class(fields)
        write = ProtobufSerializer(make, client, options)
    else:
        write = JSONSerializer(
            json.dumps(
                {
                    "$schema": "http://json-schema.org/draft-07/schema#",
                    "title": "Reading",
                    "type": "object",
                    "required": fields,
                }
            ),
            client,
            conf=options,
        )
    return lambda reading: write(make(**{name: getattr(reading, name) for name in fields}), context)
