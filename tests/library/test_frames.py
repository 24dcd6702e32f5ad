"""Frames in and out, and times that are datetimes."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sapwood import Baseline, Config, InputError, IsolationForest, Recording, backtest
from tests.support.rig import time_of
from tests.support.series import noisy
from tests.support.turbine import turbine

TIMES = time_of(np.arange(700)).astype("datetime64[us]")
COLUMNS = {"supply": noisy(700, 1, at_600=30), "flow": noisy(700, 2, at_500=-30)}
WIDE = {"ts": TIMES} | COLUMNS
FRAMES = {
    "pandas": pd.DataFrame(WIDE),
    "index": pd.DataFrame(COLUMNS, TIMES.astype("datetime64[ns]")),
    "zoned": pd.DataFrame(COLUMNS, pd.DatetimeIndex(TIMES, tz="UTC").tz_convert("Asia/Tokyo")),
    "shuffled": pd.DataFrame(WIDE).sample(frac=1, random_state=0),
    "long": pd.DataFrame(WIDE).melt("ts", var_name="tag"),
    "long, by any name": pd.DataFrame(WIDE).melt("ts", var_name="Messstelle"),
    "polars": pl.DataFrame(WIDE),
    "polars long": pl.DataFrame(WIDE).unpivot(index="ts", variable_name="sensor"),
    "lazy": pl.DataFrame(WIDE).lazy(),
}


@pytest.mark.parametrize("shape", FRAMES)
def test_a_frame_of_any_shape_gives_the_same_incidents(shape):
    result = backtest(FRAMES[shape])
    incidents, scores = result.incidents_frame(), result.scores_frame()
    is_pandas = isinstance(FRAMES[shape], pd.DataFrame)
    assert isinstance(incidents, pd.DataFrame if is_pandas else pl.DataFrame)
    assert list(incidents["sensor"]) == ["flow", "supply"]
    assert [round(each.timestamp() * 10**6) for each in incidents["opened"]] == [
        time_of(500),
        time_of(600),
    ]
    assert len(scores) == 1400 and scores["score"].max() > 1


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_datetimes_are_read_in_their_own_unit(unit):
    source = Recording.single("s", TIMES.astype(f"datetime64[{unit}]"), COLUMNS["supply"])
    assert source.times[600] == time_of(600)


def test_times_without_a_zone_are_in_the_configs():
    [_, late] = backtest(FRAMES["polars"], Config(timezone="Asia/Tokyo")).anomalies
    assert late.ts == time_of(600 - 9 * 12)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("form", ["datetime64[us]", str])
def test_times_without_a_zone_pass_a_change_of_the_clocks_as_a_files_do(make, form):
    def read(day, clocks):
        times = np.array([f"{day}T{each}" for each in clocks]).astype(form)
        frame = make({"ts": times, "a": np.arange(len(clocks))})
        return Recording.from_frame(frame, timezone="Europe/Amsterdam")

    found = read("2026-10-25", ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"])
    assert set(np.diff(found.times)) == {1800 * 10**6} and found.values.tolist() == [*range(6)]
    with pytest.raises(InputError, match=r"02:30.* does not exist"):
        read("2026-03-29", ["01:30", "02:30"])


def test_markers_are_left_out_of_a_frame_and_counted():
    frame = pd.DataFrame(WIDE).astype({"flow": "float32"})
    frame.loc[[300, 400], "flow"] = -999.9
    result = backtest(frame, Config(missing=(-999.9,)))
    incidents = result.incidents_frame()
    assert result.counts["missing"] == 2 and list(incidents["sensor"]) == ["flow", "supply"]
    assert incidents["value"][1] == COLUMNS["supply"][600] > incidents["usual_high"][1]


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (pd.DataFrame(COLUMNS), "datetimes"),
        (pd.DataFrame(WIDE).assign(a="x", b="y"), "'a' holds text"),
        (pd.DataFrame(WIDE).assign(status=["run", "idle"] * 350), "'status' holds text"),
        (pd.DataFrame(WIDE).astype({"flow": str}), "'flow' holds text"),
        (pd.concat({"pump": FRAMES["index"]}, axis=1), "columns are a MultiIndex"),
        (pd.concat({"pump": FRAMES["index"]}), "index is a MultiIndex"),
        (pd.DataFrame(WIDE)[:0], "no readings"),
        (pd.DataFrame(WIDE).assign(ts=lambda own: own.ts.shift()), "lacks 1 time"),
    ],
)
def test_a_frame_that_cannot_be_read_says_why(frame, cause):
    with pytest.raises(InputError, match=cause):
        backtest(frame)


def test_health_comes_as_a_frame_and_no_incidents_as_an_empty_one():
    frame = pd.DataFrame(turbine(0), time_of(np.arange(3000)).astype("datetime64[us]"))
    frame.loc[frame.index[2500:], "bearing"] += 6
    baseline = Baseline.fit(frame, [(frame.index[0], frame.index[1999])], ["wind"])
    health = backtest(frame, baselines=[baseline]).health_frame().set_index("ts")["health"]
    assert health.iloc[-400:].median() > 1 > health.iloc[-900:-600].median()
    for backend in ("pandas", "polars"):
        quiet = backtest(FRAMES["pandas"][:300])
        assert len(quiet.incidents_frame(backend)) == len(quiet.health_frame(backend)) == 0


def test_a_baseline_says_when_it_leaves_sensors_unjudged():
    wide = pd.DataFrame(turbine(0)).assign(ts=time_of(np.arange(3000)).astype("datetime64[us]"))
    healthy = [(time_of(0), time_of(1999))]
    with pytest.raises(InputError, match="4 groups or lone sensors"):
        Baseline.fit(wide.melt("ts"), healthy)
    baseline = Baseline.fit(wide, healthy)
    with pytest.warns(UserWarning, match="1 of its 4 sensors.*'power'"):
        result = backtest(wide.rename(columns={"power": "POWER"}), baselines=[baseline])
    assert "'power'" in result.warnings[-1]


def test_a_fitted_detector_takes_columns_by_name():
    frame = pd.DataFrame({"a": noisy(300), "b": noisy(300, 1, level=0)})
    forest = IsolationForest(random_state=0).fit(frame)
    assert (forest.anomaly_score(frame[["b", "a"]]) == forest.anomaly_score(frame)).all()
    with pytest.warns(UserWarning, match="'c'"):
        forest.anomaly_score(frame.rename(columns={"b": "c"}))


def test_a_frames_markers_are_left_out():
    frame = pl.DataFrame({"ts": TIMES[:3], "supply": [1.5, -200, 2.5]})
    assert Recording.from_frame(frame, missing=[-200]).values.tolist() == [1.5, 2.5]
