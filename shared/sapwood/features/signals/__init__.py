"""The registry of signals. To add one, write a file like `drift.py` and name it in FILES.

A file declares its signals, and has a step `measure(sensor, scratch)` that writes their values
for one reading. The steps run in this order.
"""

from functools import reduce
from importlib import import_module

from sapwood.jit import in_turn

FILES = (
    "level",
    "drift",
    "motion",
    "predictor",
    "cycles",
)

measure = reduce(in_turn, (import_module(f"{__name__}.{name}").measure for name in FILES))
