"""The public surface, one name a line. Run as a module, it writes the record again."""

import dataclasses
import inspect
import re
import tempfile
from pathlib import Path

import click
from prometheus_client.metrics import MetricWrapperBase

import sapwood
from sapwood_fleet import cli, metrics, settings
from sapwood_fleet.console.api import ROUTES
from sapwood_fleet.local.stack import LocalStack
from tests.support.json_fields import json_fields
from tests.support.rig import Rig

ROOT = Path(__file__).parents[2]
RECORD = ROOT / "tests" / "fixtures" / "public-surface.txt"


def _shown(default):
    return "computed" if callable(default) else repr(default)


def _callable(name, function):
    yield name
    for at, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name.startswith("_"):
            continue
        if each.kind is each.KEYWORD_ONLY:
            yield f"{name}({each.name}=)"
        elif each.name != "self":
            yield f"{name}({at}: {each.name})"
        if each.default is not each.empty:
            yield f"default {name}({each.name}) = {_shown(each.default)}"
        elif each.name != "self" and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"required {name}({each.name})"


def _library():
    """A class's members are public if the manual's table names them."""
    table = (ROOT / "docs" / "library.md").read_text().partition("## The public surface")[2]
    members = {}
    for line in re.findall(r"^\| `.*", table, re.MULTILINE):
        owners, listed = (re.findall(r"`(\w+)`", cell) for cell in line.split("|")[1:3])
        for owner in owners:
            members.setdefault(owner, []).extend(listed)
    assert members.keys() == set(sapwood.__all__)
    for name, listed in members.items():
        owner = getattr(sapwood, name)
        is_built = name in ("Baseline", "Forest", "Specification", "Label") or name.endswith(
            "Error"
        )
        yield from [name] if is_built else _callable(name, owner)
        fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
        for member in set(listed) - {each.name for each in fields}:
            found = getattr(owner, member)
            label = f"{name}.{member}"
            yield from _callable(label, found) if callable(found) else [label]
        yield from (f"{name}.{each.name}" for each in fields if each.name in listed)


def _commands(words, command):
    yield words
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for at, each in enumerate(arguments):
        yield f"{words} argument {at}: {each.name}{'...' if each.nargs < 0 else ''}"
    for each in command.params:
        if isinstance(each, click.Option) and not each.hidden:
            yield from (f"{words} {flag}" for flag in each.opts + each.secondary_opts)
            if isinstance(each.default, str | int | float) and not each.is_flag:
                yield f"default {words} {each.opts[-1]} = {each.default!r}"
        if each.required:
            yield f"required {words} {each.opts[-1]}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(f"{words} {name}", inner)


def current():
    families = (each for each in vars(metrics).values() if isinstance(each, MetricWrapperBase))
    return {
        *_library(),
        *_commands("sapwood", cli.sapwood),
        *(f"setting {name}" for name in settings.DEFAULTS),
        *(f"default setting {name} = {value!r}" for name, value in settings.DEFAULTS.items()),
        *ROUTES,
        *(f"{each._type} {each._name}{{{','.join(each._labelnames)}}}" for each in families),
    }


def recorded(json=False):
    """The lines of JSON fields, which take a running fleet to check, or else all the others."""
    return {line for line in RECORD.read_text().splitlines() if line.startswith("json ") == json}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, LocalStack(Path(folder) / "stack") as stack:
        with Rig(stack.environment, Path(folder)) as rig:
            lines = current() | json_fields(rig)
        stack.stop(0)
    RECORD.write_text("".join(f"{line}\n" for line in sorted(lines)))
