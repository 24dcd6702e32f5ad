"""Making a registry's `.proto` text fit for protoc.

Confluent's spells a map as a message with `option map_entry`, which protoc refuses, and uses custom
options without their imports. No custom option bears on decoding, so all are left out.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Any

_MAP_MARK = "sapwood_map_entry"  # a reserved name, which stands in for the option
_TOKEN = re.compile(r"""//[^\n]*|/\*.*?\*/|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[\w.+-]+|\S""", re.S)


def _until(tokens: Iterator[str], *ends: str) -> tuple[list[str], str]:
    """The tokens before the first of `ends` that lies outside brackets, and that one."""
    taken, depth = list[str](), 0
    for token in tokens:
        if not depth and token in ends:
            return taken, token
        depth += (token in ("{", "[")) - (token in ("}", "]"))
        taken.append(token)
    return taken, ""


def _field_options(tokens: Iterator[str]) -> list[str]:
    kept, end = list[str](), ","
    while end == ",":
        option, end = _until(tokens, ",", "]")
        kept += [",", *option] if option[:1] != ["("] else []
    return ["[", *kept[1:], "]"] if kept else []


def for_protoc(text: str) -> str:
    tokens = (each for each in _TOKEN.findall(text) if not each.startswith(("//", "/*")))
    kept = [";"]
    for token in tokens:
        if token == "[":
            kept += _field_options(tokens)
        elif token == "option" and kept[-1] in (";", "{", "}"):
            option, _ = _until(tokens, ";")
            if option == ["map_entry", "=", "true"]:
                kept += ["reserved", f'"{_MAP_MARK}"', ";"]
            elif option[:1] != ["("]:
                kept += ["option", *option, ";"]
        else:
            kept.append(token)
    return " ".join(kept[1:])


def restore_maps(messages: Iterable[Any]) -> None:
    """In the descriptors that protoc has made of such a text."""
    for message in messages:
        if _MAP_MARK in message.reserved_name:
            message.reserved_name.remove(_MAP_MARK)
            message.options.map_entry = True
        restore_maps(message.nested_type)
