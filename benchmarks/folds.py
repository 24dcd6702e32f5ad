"""The corpus, and for each of its sets a starter that never saw it."""

import multiprocessing
import tempfile
from pathlib import Path

from sapwood import Config
from sapwood import warm_up as kernels
from sapwood.decision.starter import open_starter
from training import corpus, starter

SETS, MATERIAL = {}, {}  # Filled before the workers fork.


def warm_up():
    kernels.warm_up(Config())
    kernels.warm_up_breeding(Config())


def load(folder):
    SETS.update(corpus.load(folder))
    warm_up()


def in_parallel(work, jobs):
    with multiprocessing.get_context("fork").Pool() as pool:
        return pool.starmap(work, jobs, 1)


def material(seed):
    if seed not in MATERIAL:
        MATERIAL[seed] = starter.Material(SETS, "multiscale", seed)
    return MATERIAL[seed]


def _evolved(seed, without, is_greedy):
    return starter.evolved(MATERIAL[seed], seed, without, is_greedy).to_bytes()


def starters(seed, cache, is_greedy=False):
    """By set. No starter sees the sets that are for measuring only, so any will do for those."""
    names = sorted(SETS.keys() - corpus.MEASURED_ONLY)
    with tempfile.TemporaryDirectory() as spare:
        files = [
            Path(cache or spare)
            / f"{'greedy' if is_greedy else 'starter'}-{seed}-without-{name}.bin"
            for name in names
        ]
        if not all(each.exists() for each in files):
            material(seed)
            files[0].parent.mkdir(parents=True, exist_ok=True)
            made = in_parallel(_evolved, [(seed, name, is_greedy) for name in names])
            for file, data in zip(files, made, strict=True):
                file.write_bytes(data)
        found = {
            name: open_starter(file.read_bytes()) for name, file in zip(names, files, strict=True)
        }
    return found | dict.fromkeys(corpus.MEASURED_ONLY, found["inflows"])
