"""The public surface, one promise a line. Run as a module, it adds new lines to the record."""

import dataclasses
import inspect
import re
from pathlib import Path

import click
from prometheus_client.metrics import MetricWrapperBase

import sapwood
from sapwood_fleet import cli, metrics, settings
from sapwood_fleet.console.api import Api

ROOT = Path(__file__).parents[2]
RECORD = ROOT / "tests" / "fixtures" / "public-surface.txt"


def _callable(name, function):
    yield name
    for at, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind is each.KEYWORD_ONLY:
            yield f"{name}({each.name}=)"
        elif each.name != "self":
            yield f"{name}({at}: {each.name})"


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
        is_built = name in ("Forest", "Specification", "Label") or name.endswith("Error")
        yield from [name] if is_built else _callable(name, owner)
        fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
        for member in set(listed) - {each.name for each in fields}:
            found = getattr(owner, member)
            label = f"{name}.{member}"
            yield from _callable(label, found) if callable(found) else [label]
        yield from (f"{name}.{each.name}" for each in fields if each.name in listed)


def _commands(words, command):
    yield words
    for each in command.params:
        if isinstance(each, click.Option) and not each.hidden:
            yield from (f"{words} {flag}" for flag in each.opts + each.secondary_opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(f"{words} {name}", inner)


def current():
    families = (each for each in vars(metrics).values() if isinstance(each, MetricWrapperBase))
    return {
        *_library(),
        *_commands("sapwood", cli.sapwood),
        *(f"setting {name}" for name in settings.DEFAULTS),
        *Api(None, None).routes(),
        *(f"{each._type} {each._name}{{{','.join(each._labelnames)}}}" for each in families),
    }


def recorded():
    return set(RECORD.read_text().splitlines()) if RECORD.exists() else set()


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in sorted(recorded() | current())))
