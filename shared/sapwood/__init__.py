"""Anomaly detection for sensor fleets that learns from its operators.

The names in `__all__` are the library's public surface, with the members that docs/library.md
lists. Later releases keep them working. Everything in the submodules is internal.
"""

from sapwood.baselines.baseline import Baseline
from sapwood.baselines.logged import LoggedEvent
from sapwood.config import Config
from sapwood.decision.rule import Rule, parse_rules
from sapwood.detectors.asd import IForestASD
from sapwood.detectors.base import Detector
from sapwood.detectors.evolutionary import EvolutionaryForest
from sapwood.detectors.half_space import HalfSpaceTrees
from sapwood.detectors.isolation import IsolationForest
from sapwood.detectors.location import LocationForests
from sapwood.detectors.online import OnlineIsolationForest
from sapwood.detectors.streaming import StreamingDetector
from sapwood.errors import FormatError, InputError, MessageError, SapwoodError
from sapwood.evaluation.backtest import Backtest, backtest
from sapwood.forests.forest import Forest
from sapwood.learning.labels import Label
from sapwood.messages.alert import Alert
from sapwood.messages.feedback import Feedback
from sapwood.messages.reading import Reading
from sapwood.messages.recording import Recording
from sapwood.spec.boxes import Specification
from sapwood.spec.forests import estimate_cutoff, specify
from sapwood.spec.neighbours import NearestNeighbours

__all__ = [
    "Alert",
    "Backtest",
    "Baseline",
    "Config",
    "Detector",
    "EvolutionaryForest",
    "Feedback",
    "Forest",
    "FormatError",
    "HalfSpaceTrees",
    "IForestASD",
    "InputError",
    "IsolationForest",
    "Label",
    "LocationForests",
    "LoggedEvent",
    "MessageError",
    "NearestNeighbours",
    "OnlineIsolationForest",
    "Reading",
    "Recording",
    "Rule",
    "SapwoodError",
    "Specification",
    "StreamingDetector",
    "backtest",
    "estimate_cutoff",
    "parse_rules",
    "specify",
]
