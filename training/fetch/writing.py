"""Writes the folder of a set, whole or not at all."""

import tempfile
from pathlib import Path

import orjson

TIME_FORMAT = "%Y-%m-%d %H:%M:%S"


def write_set(folder, all_series, about):
    """Replaces an earlier copy once the new one is whole. Gives each file's windows."""
    if folder.exists() and not (folder / "about.json").exists() and any(folder.iterdir()):
        raise FileExistsError(f"{folder} holds something other than a set, and is left alone")
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=folder.parent) as scratch:
        # One level deeper than a set, so that the loader passes over what a killed run leaves.
        staged = Path(scratch, "new")
        windows = _write_files(staged, all_series, about)
        if folder.exists():
            folder.rename(Path(scratch, "old"))
        staged.rename(folder)
    return windows


def _write_files(folder, all_series, about):
    windows, scored_from = {}, {}
    for series in all_series:
        name = f"{series.name}.csv"
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        series.readings.to_csv(
            folder / name,
            index_label="timestamp",
            date_format=TIME_FORMAT,
            float_format=f"%.{series.digits}g" if series.digits else None,
            lineterminator="\n",
        )
        windows[name] = [[time.strftime(TIME_FORMAT) for time in span] for span in series.windows]
        scored_from[name] = series.scored_from.strftime(TIME_FORMAT)
    if not windows:
        raise ValueError("the source gave no series")
    _write_json(folder / "about.json", about | {"scored_from": scored_from})
    _write_json(folder / "windows.json", windows)
    return windows


def _write_json(path, document):
    # Sorted, since training takes the files in the order of windows.json.
    options = orjson.OPT_INDENT_2 | orjson.OPT_SORT_KEYS | orjson.OPT_APPEND_NEWLINE
    path.write_bytes(orjson.dumps(document, option=options))
