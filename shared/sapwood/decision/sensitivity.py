"""From a rate of false alerts to the severity at which a reading opens an incident."""

import math

import numpy as np

# benchmarks/quiet.py checks that simulated healthy sensors stay under each rate.
RATES = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
THRESHOLDS = (2.0, 1.4, 1.0, 0.8, 0.65, 0.5, 0.4)


def threshold(rate: float) -> float:
    return math.exp(np.interp(math.log(rate), np.log(RATES), np.log(THRESHOLDS)))
