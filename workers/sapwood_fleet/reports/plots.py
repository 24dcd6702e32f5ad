"""The pictures of a backtest's report."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from sapwood.arrays import Array, Floats, Ints
from sapwood.baselines.rows import Stretch
from sapwood.baselines.trace import Trace
from sapwood.features.observed import LARGEST_VALUE
from sapwood.messages.alert import ANOMALY, Alert

COLUMNS = 1500
GREEN, RED, YELLOW, GREY = "#2f6b4f", "#c2372e", "#f3d98b", "#5b6b61"
LEAST_HEALTH = 0.05


def _dates(micros: object) -> Array:
    return np.array(micros, np.int64).astype("datetime64[us]")


def _outline(values: Floats) -> Ints:
    """The rows that a plot needs: each column's lowest and highest, so that no spike is lost."""
    size = len(values) // COLUMNS
    if size < 3:
        return np.arange(len(values))
    blocks = values[: len(values) // size * size].reshape(-1, size)
    starts = np.arange(0, len(values) - size + 1, size)
    rest = np.arange(blocks.size, len(values))
    return np.unique(np.concatenate([starts + blocks.argmin(1), starts + blocks.argmax(1), rest]))


def _axes(label: str) -> Axes:
    """The layout makes room for the labels, however long they are."""
    axes = Figure(figsize=(11, 2.3), dpi=110, layout="constrained").add_subplot()
    axes.set_ylabel(label[:24], parse_math=False)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _shade(
    axes: Axes, spans: Sequence[Stretch], colour: str, low: float = 0, high: float = 1
) -> None:
    for span in spans[:2000]:
        start, end = _dates(span)
        axes.axvspan(start, end, ymin=low, ymax=high, color=colour, alpha=0.4, linewidth=0)


def _image(axes: Axes, description: str) -> str:
    image = io.BytesIO()
    assert isinstance(axes.figure, Figure)
    axes.figure.savefig(image, format="png", metadata={"Software": None})
    data = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'


def readings(
    times: Ints, values: Floats, alerts: Sequence[Alert], windows: Sequence[Stretch], unit: str = ""
) -> str:
    early, late = np.quantile(times, (0.02, 0.98))
    is_near = np.abs(times - (early + late) / 2) <= 5 * (late - early) + 1
    times, values = (each[is_near & (np.abs(values) <= LARGEST_VALUE)] for each in (times, values))
    axes, rows = _axes(unit), _outline(values)
    axes.plot(_dates(times[rows]), values[rows], linewidth=0.6, color=GREEN)
    _shade(axes, windows, YELLOW)
    for alert in alerts[:2000]:
        if alert.type == ANOMALY and abs(alert.value) <= LARGEST_VALUE:
            axes.plot(_dates([alert.ts]), [alert.value], "o", color=RED, markersize=5)
        else:
            axes.axvline(_dates(alert.ts), color=GREY, linestyle=":")  # type: ignore[arg-type]
    return _image(axes, "Readings and alerts")


def health(
    trace: Trace,
    healthy: Sequence[Stretch],
    incidents: Sequence[Stretch],
    windows: Sequence[Stretch],
) -> str:
    axes, (times, healths) = _axes("health"), trace.thinned(2 * COLUMNS)
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="y", which="minor", labelleft=False)
    axes.plot(_dates(times), np.maximum(healths, LEAST_HEALTH), linewidth=0.6, color="#1c2420")
    axes.axhline(1, color=RED, linewidth=0.8)
    edges = times[
        np.flatnonzero(np.diff(np.isnan(healths), prepend=False, append=False)).clip(
            0, len(times) - 1
        )
    ]
    _shade(axes, edges.reshape(-1, 2).tolist(), GREY)
    _shade(axes, windows, YELLOW)
    for spans, colour in ((healthy, GREEN), (incidents, RED)):
        _shade(axes, np.clip(spans, times[0], times[-1]).tolist(), colour, 0.93)
    return _image(axes, "Health through time")
