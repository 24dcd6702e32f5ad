"""Avro, Protobuf and JSON Schema. Each message is read with the schema that wrote it."""
