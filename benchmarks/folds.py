"""The corpus, and for each of its sets a starter that never saw it."""

import multiprocessing
import tempfile
from pathlib import Path

from sapwood import Config
from sapwood.decision.starter import open_starter
from sapwood.warm_up import warm_up, warm_up_breeding
from training import corpus, starter

SETS, MATERIAL = {}, {}  # Filled before the workers fork.


def load(folder):
    SETS.update(corpus.load(folder))
    warm_up(Config())
    warm_up_breeding(Config())


def in_parallel(work, jobs):
    with multiprocessing.get_context("fork").Pool() as pool:
        return pool.starmap(work, jobs, 1)


def material(seed):
    if seed not in MATERIAL:
        MATERIAL[seed] = starter.Material(SETS, "multiscale", seed)
    return MATERIAL[seed]


def _evolved(seed, without):
    return starter.evolved(MATERIAL[seed], seed, without).to_bytes()


def starters(seed, cache):
    """By set. No starter sees the sets that are for measuring only, so any will do for those."""
    names = sorted(SETS.keys() - corpus.MEASURED_ONLY)
    with tempfile.TemporaryDirectory() as spare:
        files = [Path(cache or spare) / f"starter-{seed}-without-{name}.bin" for name in names]
        if not all(each.exists() for each in files):
            material(seed)
            files[0].parent.mkdir(parents=True, exist_ok=True)
            made = in_parallel(_evolved, [(seed, name) for name in names])
            for file, data in zip(files, made, strict=True):
                file.write_bytes(data)
        found = {
            name: open_starter(file.read_bytes()) for name, file in zip(names, files, strict=True)
        }
    return found | dict.fromkeys(corpus.MEASURED_ONLY, found["inflows"])
