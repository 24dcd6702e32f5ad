"""From a registry's Protobuf schema, as text or in base64, to its descriptors."""

import base64
import importlib
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool

from sapwood_fleet.kafka.schemas import proto_text
from sapwood_fleet.kafka.schemas.registry import Fetched

MAIN = "sapwood-main.proto"
_BUILT_IN = re.compile(r"(google/(protobuf|api|type|rpc)|confluent)(/\w+)+\.proto")
_IMPORT = re.compile(r"""\bimport\s+(?:public\s+|weak\s+)?["']([^"']+)["']""")
_BASE64 = re.compile(r"[A-Za-z0-9+/=\s]+")


def _add_built_in(name: str, files: dict[str, Any]) -> None:
    """Registries leave these out of a schema's references."""
    if name in files or not _BUILT_IN.fullmatch(name):
        return
    module = name.removesuffix(".proto").replace("/", ".") + "_pb2"
    module = "confluent_kafka.schema_registry." * name.startswith("confluent") + module
    stored = importlib.import_module(module).DESCRIPTOR.serialized_pb
    file = descriptor_pb2.FileDescriptorProto.FromString(stored)
    for each in file.dependency:
        _add_built_in(each, files)
    file.name, files[name] = name, file


def _from_text(text: str, files: dict[str, Any]) -> Any:
    """In a process of its own, since protoc says what is wrong only on its standard error."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / MAIN).write_text(proto_text.for_protoc(text), "utf-8")
        known = descriptor_pb2.FileDescriptorSet(file=files.values())
        (folder / "known").write_bytes(known.SerializeToString())
        program = "import sys, grpc_tools.protoc as it; sys.exit(it.main(sys.argv))"
        arguments = ["-I.", "--descriptor_set_in=known", "--descriptor_set_out=made", MAIN]
        done = subprocess.run(
            [sys.executable, "-c", program, *arguments], cwd=folder, capture_output=True, timeout=60
        )
        if done.returncode:
            raise ValueError(done.stderr.decode(errors="replace").strip().splitlines()[-1])
        file = descriptor_pb2.FileDescriptorSet.FromString((folder / "made").read_bytes()).file[0]
    proto_text.restore_maps(file.message_type)
    return file


def main_file(fetched: Fetched) -> tuple[Any, Any]:
    """The schema's own file as it is written, and as a descriptor."""
    files: dict[str, Any] = {}
    for name, text in (*fetched.references.items(), (MAIN, fetched.text)):
        is_text, file = not _BASE64.fullmatch(text), descriptor_pb2.FileDescriptorProto()
        if not is_text:
            file.ParseFromString(base64.b64decode(text))
        for each in _IMPORT.findall(text) if is_text else file.dependency:
            _add_built_in(each, files)
        if name not in files:
            files[name] = _from_text(text, files) if is_text else file
            files[name].name = name
    pool = descriptor_pool.DescriptorPool()
    for file in files.values():
        pool.Add(file)
    return files[MAIN], pool.FindFileByName(MAIN)
