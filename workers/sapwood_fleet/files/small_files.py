"""The small files beside the data: windows, rules and labels."""

import json
from pathlib import Path
from typing import Any

import orjson

from sapwood.decision.rule import Rule, parse_rules
from sapwood.errors import FormatError, InputError
from sapwood.learning.labels import Label
from sapwood.messages.fields import load_json


def _read_text(path: Path) -> str:
    data = path.read_bytes()
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None


def read_json(path: Path) -> Any:
    try:
        return load_json(_read_text(path).encode())
    except orjson.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None


def read_rules(path: Path) -> list[Rule]:
    text = _read_text(path)
    try:
        return parse_rules(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_labels(path: Path) -> list[Label]:
    labels = []
    for number, line in enumerate(_read_text(path).split("\n"), 1):
        try:
            labels += [Label.from_bytes(line.encode())] if line.strip() else []
        except FormatError as error:
            raise InputError(f"{path}: line {number}: {error}") from None
    return labels
