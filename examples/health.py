"""From a frame to a health plot, on a simulated pump whose bearing wears. Needs pandas."""

import numpy as np
import pandas as pd

import sapwood

rng, times = np.random.default_rng(0), pd.date_range("2026-01-01", "2026-02-01", freq="10min")
load = 60 + 25 * np.sin(np.arange(len(times)) / 23) + rng.normal(0, 3, len(times))
wear = np.linspace(-5, 3, len(times)).clip(0)
frame = pd.DataFrame({"load": load, "current": 0.4 * load, "bearing": 35 + load / 5 + wear}, times)
frame[["current", "bearing"]] += rng.normal(0, 0.3, (len(times), 2))

baseline = sapwood.Baseline.fit(frame, healthy=[("2026-01-01", "2026-01-14")], inputs=["load"])
result = sapwood.backtest(frame, baselines=[baseline])
print(result.incidents_frame()[["opened", "ended", "sensor", "reason"]].to_string())

axes = result.health_frame().plot(x="ts", y="health", title="Health, where 1 is the limit")
axes.axhline(1, color="red")
axes.figure.savefig("health.png")
print("Wrote health.png")
