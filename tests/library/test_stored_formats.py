"""Every stored format: released bytes still open, and damaged ones do no harm."""

import struct
import zlib
from contextlib import suppress

import numpy as np
import orjson
import pytest

from sapwood import FormatError, InputError, MessageError, parse_rules
from sapwood_fleet.stores.commands import Command
from sapwood_fleet.stores.rules import Change
from tests.support.stored import FOLDER, USES, from_the_future, make, sealed

FIXTURES = sorted(FOLDER.glob("*.bin"))
each_fixture = pytest.mark.parametrize("path", FIXTURES, ids=lambda each: each.stem)
# What a fixture's JSON has, and today's code no longer gives.
RETIRED = {"held-1": "is_labelled"}
MADE_AGAIN = ("model-1", "model-2")  # from their verdicts, so their scores have changed


def use(path, data):
    return USES[path.stem.split("-")[0]](data)


def unsqueezed(data):
    end = 12 + struct.unpack_from("<I", data, 8)[0]
    return (
        data[:6] + b"\0\0" + data[8:end] + zlib.decompress(data[end:-4]) + data[-4:]
        if data[6]
        else data
    )


def test_every_format_has_a_fixture():
    assert make().keys() <= {each.stem for each in FIXTURES}


def as_of(found, stored):
    """Without the fields that later releases have added to a record."""
    if isinstance(found, dict) and isinstance(stored, dict):
        return {name: as_of(each, stored[name]) for name, each in found.items() if name in stored}
    if isinstance(found, list) and isinstance(stored, list) and len(found) == len(stored):
        return list(map(as_of, found, stored))
    return found


@each_fixture
def test_a_fixture_opens_whole(path):
    stored = orjson.loads(path.with_suffix(".json").read_bytes())
    found = orjson.loads(orjson.dumps(use(path, path.read_bytes())))
    if path.stem in RETIRED:
        del stored[RETIRED[path.stem]]
    if path.stem in MADE_AGAIN:
        del stored[2], found[2]
    if path.stem == "catalog-1":
        assert found.pop() == ""  # the class
    if path.stem == "baseline-1":  # Its verdict is now an allowance, and it abstains less.
        pairs = [each for each in zip(stored.pop(), found.pop(), strict=True) if each[0]]
        assert [new for _, new in pairs] == pytest.approx([old for old, _ in pairs], abs=0.07)
    assert as_of(found, stored) == stored


def test_every_format_is_written_at_its_newest_version():
    made, newest = make(), {}
    for path in FIXTURES:
        kind, version = path.stem.split("-")
        newest[kind] = max(int(version), newest.get(kind, 0))
    assert {f"{kind}-{newest[kind]}" for kind in newest.keys() - {"incident"}} == made.keys()
    plain = Change("me", parse_rules("alert kind heat 90.."), []).record("topic").value
    assert orjson.loads(plain)["version"] == newest["rules"]
    assert orjson.loads(Command(hold_until=0).to_bytes())["version"] == newest["command"]


@each_fixture
def test_a_newer_version_is_refused(path):
    with pytest.raises((FormatError, MessageError), match="99"):
        use(path, from_the_future(path.stem))


def test_a_flipped_bit_fails_the_checksum():
    data = bytearray((FOLDER / "forest-1.bin").read_bytes())
    data[-20] ^= 1
    with pytest.raises(FormatError, match="checksum"):
        USES["forest"](bytes(data))


@each_fixture
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_damage_is_refused_or_harmless(path):
    original, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    is_binary = original[:4] == b"SAPW"
    original = unsqueezed(original) if is_binary else original
    for _ in range(400):
        data = bytearray(original)
        for at in rng.integers(len(data), size=rng.integers(1, 5)):
            data[at] = rng.choice([0, 1, 0x7F, 0x80, 0xFF, ord("9"), ord("-"), rng.integers(256)])
        refused += 1
        with suppress(FormatError, MessageError, InputError):
            use(path, sealed(data) if is_binary else bytes(data))
            refused -= 1
    assert refused > 0
