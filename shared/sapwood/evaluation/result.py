"""What a backtest found."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sapwood.arrays import Array, Ints
from sapwood.baselines.logged import Logbook
from sapwood.baselines.outlook import HEADINGS, Known, Prospect
from sapwood.baselines.standing import Standing
from sapwood.baselines.trace import Trace
from sapwood.errors import InputError
from sapwood.evaluation.account import Period, account_columns, accounts
from sapwood.evaluation.faults import failures_in, faults_of
from sapwood.evaluation.spans import Directory
from sapwood.incidents.listing import IncidentRow, paired, row_of
from sapwood.messages.alert import ANOMALY, FIRING, Alert
from sapwood.messages.times import microseconds


class Scores(NamedTuple):
    sensors: Array
    times: Ints
    values: Array
    scores: Array


@dataclass
class Backtest:
    """`alerts` are in order of time. `counts` has readings by outcome, and suppressed alerts.

    `warnings` say what was not done as asked, such as a rule that could not be checked.
    `health` has, for each group with a baseline, the rows' times and their health, which is NaN
    where it abstained. `effects` says what each given label did, by its target. `machines` are
    as they were at the end of their files, and `outlook` ranks those in service then.

    A frame is of the library that the readings came in, unless `backend` is "pandas" or "polars".
    """

    alerts: list[Alert] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    health: dict[str, Trace] = field(default_factory=dict)
    effects: dict[str, str] = field(default_factory=dict)
    machines: dict[str, Known] = field(
        default_factory=dict, kw_only=True, repr=False, compare=False
    )
    logbook: Logbook = field(default_factory=Logbook, kw_only=True, repr=False, compare=False)
    outlook: list[Prospect] = field(default_factory=list, kw_only=True, compare=False)
    _scores: list[Scores] = field(default_factory=list, repr=False, compare=False)
    _sensors: list[tuple[str, str, str]] = field(default_factory=list, repr=False, compare=False)
    _backend: str = field(default="", repr=False, compare=False)

    @property
    def anomalies(self) -> list[Alert]:
        """The alerts that opened an anomaly."""
        return [each for each in self.alerts if (each.type, each.status) == (ANOMALY, FIRING)]

    @cached_property
    def standings(self) -> dict[str, Standing]:
        return {group: each.standing for group, each in self.machines.items()}

    def _frame(self, columns: dict[str, Any], times: list[str], backend: str) -> Any:
        from sapwood.messages.frames import frame_of

        return frame_of(columns, times, backend or self._backend)

    def incidents_frame(self, backend: str = "") -> Any:
        """A row for each incident, with the columns of `sapwood alerts --csv` but for verdicts."""
        rows, fields = list(map(row_of, paired(self.alerts))), IncidentRow._fields
        names = fields[: fields.index("verdict")]
        columns: dict[str, Any] = {name: [getattr(each, name) for each in rows] for name in names}
        for name in ("value", "usual_low", "usual_high"):
            columns[name] = np.array([getattr(each, name) for each in rows], float)
        return self._frame(columns, ["opened", "ended"], backend)

    def health_frame(self, backend: str = "") -> Any:
        """`group`, `ts` and `health`, where 1 is the limit and NaN an abstention."""
        traces = [Trace(), *self.health.values()]
        columns = {
            "group": [group for group, each in self.health.items() for _ in each.times],
            "ts": np.concatenate([each.times for each in traces]),
            "health": np.concatenate([each.healths for each in traces]).astype(float),
        }
        return self._frame(columns, ["ts"], backend)

    def outlook_frame(self, backend: str = "") -> Any:
        """A row for each machine in service, with the columns of `backtest --outlook`.

        An empty number is NaN.
        """
        cells = zip(*self.outlook, strict=True) if self.outlook else [()] * len(HEADINGS)
        columns: dict[str, Any] = dict(zip(HEADINGS, map(list, cells), strict=True))
        for name in ("rank", "health", "time_left_low", "time_left", "time_left_high", "trend"):
            columns[name] = np.array(columns[name], float)
        return self._frame(columns, ["as_of"], backend)

    def account_frame(self, since: Any = None, until: Any = None, backend: str = "") -> Any:
        """A row for each machine, with the columns of the report's account of a period.

        The logged faults are the failures among the events. An empty number is NaN.
        """
        period = Period(*(each and int(microseconds(each)) for each in (since, until)))
        incidents, directory = paired(self.alerts), Directory(self._sensors)
        faults = faults_of(failures_in(self.logbook), None, incidents, directory)
        rows = accounts(period, self.machines, incidents, faults, self.logbook, bool(faults))
        return self._frame(account_columns(rows), [], backend)

    def scores_frame(self, backend: str = "") -> Any:
        """`sensor`, `ts`, `value` and `score`, where 1 is the threshold, and 0 far from it."""
        if not self._scores:
            raise InputError("scores are kept only by backtest(frame), or with keep_scores=True")
        sensors, times, values, scores = map(np.concatenate, zip(*self._scores, strict=True))
        columns = {"sensor": sensors.tolist(), "ts": times, "value": values, "score": scores}
        return self._frame(columns, ["ts"], backend)
