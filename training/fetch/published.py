"""Tells whether a built set is the one on which the starters and the figures were made."""

import hashlib

import orjson

FINGERPRINTS = {
    "cloud": "d5311ffba3f83510",
    "flats": "4b708b4912b447c0",
    "inflows": "6185e28d3c4f7153",
    "nab": "a1bd4fca8c5af437",
    "network": "1cddde6dbc1fdf76",
    "river": "85ac2d05011f284e",
    "shapes": "427f4b1bf9b5fc98",
    "spacecraft": "fc5c9f48d786ec58",
    "substations": "05a29796883c62b8",
    "waterworks": "35f02b6f6a61d92a",
}


def fingerprint(folder):
    """Of a set's readings, windows and scored times, and not of its credits."""
    windows = orjson.loads((folder / "windows.json").read_bytes())
    scored_from = orjson.loads((folder / "about.json").read_bytes())["scored_from"]
    digest = hashlib.sha256(orjson.dumps([windows, scored_from]))
    for name in windows:
        digest.update((folder / name).read_bytes())
    return digest.hexdigest()[:16]


def is_published(folder):
    return fingerprint(folder) == FINGERPRINTS[folder.name]
