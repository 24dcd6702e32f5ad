"""Pages: the stored form of a table's sensors, with a description of their records."""

from typing import NamedTuple

import msgspec
import numpy as np

from sapwood import envelope, records, version_1
from sapwood.arrays import Array
from sapwood.columns import align
from sapwood.errors import NewerFormatError
from sapwood.messages.fields import MAX_NAME_BYTES
from sapwood.messages.times import EARLIEST, LATEST
from sapwood.messages.zones import offsets_in
from sapwood.records import Field
from sapwood.sensors.arrivals import ARRIVAL_LOG, DISMISSED, NEVER
from sapwood.sensors.clock import LEAP_SECONDS
from sapwood.sensors.record import (
    ANGLE_IN_RADIANS,
    BY_SIGNAL,
    CELLS,
    RETIRED,
    RETIRED_SIGNALS,
    SENSOR,
)
from sapwood.sensors.table import SensorTable

FORMAT_VERSION = 3
PAGE = 256  # slots; about 2.6 MB
MAX_PAGES = 1 << 16
_KIND = "snapshot"
_NAMES = {"names": "u1", "lengths": "<i2"}
_RENAMED = {"vouched": "last_valid"}  # fields of the arrival log, as earlier releases stored them


class Features(NamedTuple):
    """The feature set that records were made with, and the features that they follow, in order."""

    name: str
    followed: tuple[str, ...]


class Loaded(NamedTuple):
    """Unless `is_usable`, the page has another feature set, and its sensors start afresh."""

    page: int
    is_usable: bool


class _Header(msgspec.Struct):
    page: int
    features: str
    followed: tuple[str, ...]
    sensors: list[Field]
    arrivals: list[Field]
    timezone: str = ""


def count(table: SensorTable) -> int:
    return -(-table.registry.slots // PAGE)


def pack(table: SensorTable, page: int, features: Features) -> bytes:
    first, end = page * PAGE, min((page + 1) * PAGE, table.registry.slots)
    names, lengths = table.registry.export(first, end)
    header = _Header(
        page, *features, records.describe(SENSOR), records.describe(ARRIVAL_LOG), table.timezone
    )
    arrays = {
        "names": names,
        "lengths": lengths,
        "sensors": records.as_bytes(table.sensors[first:end]),
        "arrivals": records.as_bytes(table.arrivals[first:end]),
        "shapes": table.shapes[first:end],
    }
    return envelope.pack(_KIND, FORMAT_VERSION, msgspec.to_builtins(header), arrays, squeeze=False)


def load(table: SensorTable, data: bytes, features: Features, alone: bool = False) -> Loaded:
    """Take a page in, or raise FormatError. Call `registry.reindex` after the last one.

    One that is to be `alone` in its table goes to the first slots.
    """
    with envelope.reading(_KIND):
        page, made_with, arrays = (_open_1 if envelope.version_of(data) == 1 else _open)(data)
        is_usable = made_with.name == features.name
        sensors = np.zeros(len(arrays["sensors"]), SENSOR)
        if is_usable:
            sensors = _migrate(arrays["sensors"], made_with.followed, features.followed)
        shapes = arrays.get("shapes", np.zeros(0))
        if not is_usable or shapes.shape != (len(sensors), *table.shapes.shape[1:]):
            shapes, sensors["windows"] = np.zeros((), np.int8), 0  # Their shapes start afresh.
            sensors["shapes_are_late"] = sensors["age"] > 0
        arrivals = records.migrate(arrays["arrivals"], ARRIVAL_LOG, _KIND)
        _validate(page, arrays["names"], arrays["lengths"], sensors, arrivals)
        if (before := envelope.meta_of(data, _KIND).get("timezone")) not in (None, table.timezone):
            old, new = (offsets_in(each, sensors["last_ts"]) for each in (before, table.timezone))
            arrivals["shift"] += old - new
    table.has_shifts |= bool(arrivals["shift"].any())
    table.has_dismissed |= bool((arrivals["heard"] == DISMISSED).any())
    page = 0 if alone else page
    table.registry.place(page * PAGE, arrays["names"], arrays["lengths"])
    table.make_room()
    own = slice(page * PAGE, page * PAGE + len(sensors))
    table.arrivals[own], table.registry.entries["is_pinned"][own] = arrivals, arrivals["is_pinned"]
    records.as_bytes(table.sensors[own])[:] = records.as_bytes(sensors)
    table.shapes[own] = shapes
    since = np.where(arrivals["last_valid"], arrivals["last_valid"], arrivals["heard"])
    table.due[own] = np.where(arrivals["wait"] > 0, since + arrivals["wait"], NEVER)
    return Loaded(page, is_usable)


def _open(data: bytes) -> tuple[int, Features, dict[str, Array]]:
    types = _NAMES | {"sensors": "u1", "arrivals": "u1"}
    types |= {"shapes": "i1"} if envelope.version_of(data) > 2 else {}
    meta, arrays = envelope.unpack(data, _KIND, FORMAT_VERSION, types)
    header = msgspec.convert(meta, _Header)
    arrays["sensors"] = records.described(arrays["sensors"], header.sensors, _KIND)
    fields = [each._replace(name=_RENAMED.get(each.name, each.name)) for each in header.arrivals]
    arrays["arrivals"] = records.described(arrays["arrivals"], fields, _KIND)
    return header.page, Features(header.features, header.followed), arrays


def _open_1(data: bytes) -> tuple[int, Features, dict[str, Array]]:
    layouts = {"sensors": version_1.SENSOR, "traces": version_1.ARRIVAL_LOG}
    meta, arrays = envelope.unpack(data, _KIND, 1, {**_NAMES, **layouts})
    arrays["arrivals"] = arrays.pop("traces")
    arrays["sensors"] = _by_signal(arrays["sensors"])
    name = meta["features"]
    return int(meta["page"]), Features(name, version_1.FEATURES[name]), arrays


def _by_signal(stored: Array) -> Array:
    """Version 1 kept all that was known of one signal together, in `stats`."""
    kept = [name for name in version_1.SENSOR.names or () if name != "stats"]
    sensors, stats = np.zeros(len(stored), SENSOR), stored["stats"].transpose(0, 2, 1)
    for name in kept:
        sensors[name] = stored[name]
    signals, first_peak = stats.shape[2], len(version_1.STATS)
    for at, name in enumerate(version_1.STATS):
        sensors[name][:, :signals] = stats[:, at]
    sensors["peaks"][..., :signals] = stats[:, first_peak:].reshape(len(stored), 2, -1, signals)
    # No fingerprints were kept either, so all its past lies beyond their horizon.
    sensors["first_ts"] = stored["last_ts"] - np.clip(
        np.nan_to_num(2e6 * stored["readings"] * stored["period"]), 0, 1e15
    ).astype(np.int64)
    # The range of values was not kept, and the peaks stand in for it.
    sensors["lowest"], sensors["highest"] = (
        stored["origin"] + sign * np.maximum(sensors["peaks"][:, side, 0, 0], 0)
        for side, sign in ((1, -1), (0, 1))
    )
    return sensors


def _migrate(stored: Array, followed: tuple[str, ...], wanted: tuple[str, ...]) -> Array:
    """A feature that the page lacks starts unseen, and warms up while the others judge."""
    if unknown := [name for name in followed if name not in (*wanted, *RETIRED_SIGNALS)]:
        raise NewerFormatError(
            f"the stored {_KIND} has the feature {unknown[0]!r}, which this release does not "
            "know; upgrade Sapwood"
        )
    if followed == wanted and stored.dtype == SENSOR:
        return stored
    converted = {"jumps": stored["jumps"][..., :2]} if "jumps" in (stored.dtype.names or ()) else {}
    for name in BY_SIGNAL & set(stored.dtype.names or ()):
        lanes = np.moveaxis(stored[name], -1, 1)[:, : len(followed)]
        converted[name] = np.zeros((len(stored), *SENSOR[name].shape), np.float32)
        converted[name][..., : len(wanted)] = np.moveaxis(align(lanes, followed, wanted, 0), 1, -1)
    return records.migrate(stored, SENSOR, _KIND, converted, RETIRED)


def _validate(page: int, names: Array, lengths: Array, sensors: Array, arrivals: Array) -> None:
    def require(holds: object, problem: str) -> None:
        envelope.require(holds, _KIND, problem)

    def within(values: Array, low: float, high: float) -> bool:
        return bool(((low <= values) & (values <= high)).all())

    size = len(sensors)
    require(0 <= page < MAX_PAGES and size <= PAGE, "a bad page")
    require(
        sensors.shape == arrivals.shape == (size,) and lengths.shape == (size, 3), "uneven arrays"
    )
    require(within(lengths, 0, MAX_NAME_BYTES) and names.shape == (lengths.sum(),), "bad names")
    require(
        within(sensors["cell"], 0, CELLS - 1) and within(sensors["is_meter"], 0, 1), "a bad profile"
    )
    require(within(sensors["declared"], 0, ANGLE_IN_RADIANS), "a bad type")
    counts = (
        sensors["readings"],
        sensors["readings"] - sensors["shared"] - (sensors["readings"] > 0),
        sensors["shared"],
        sensors["warm"],
        sensors["age"],
        sensors["recorded"],
        sensors["unbroken"],
        sensors["windows"],
        arrivals["count"],
        arrivals["wait"],
        arrivals["heard"],
        arrivals["last_valid"],
        arrivals["arrived"],
        arrivals["delivery_wait"],
    )
    require(all(within(each, 0, 2**61) for each in counts), "a bad count")
    require(within(sensors["last_ts"], EARLIEST, 2 * LATEST), "a bad time")
    require(np.isfinite(arrivals["context"]).all(), "a bad reading")
    require(within(arrivals["longest_gap"], 0, LEAP_SECONDS), "a bad gap")
