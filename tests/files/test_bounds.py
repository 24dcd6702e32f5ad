"""Small files that would cost vast memory are refused, and odd values cost only themselves."""

import gzip

import numpy as np
import pytest
import xlsxwriter

from sapwood import InputError, backtest
from sapwood.formats.decoder import decode
from sapwood.formats.format import FieldNames
from sapwood_fleet.files.reader import ReadOptions, read_files
from tests.support.series import noisy, recording


def test_a_file_that_unpacks_without_end_is_refused(tmp_path):
    (path := tmp_path / "a.csv.gz").write_bytes(gzip.compress(bytes(1 << 24)) * 320)
    with pytest.raises(InputError, match="100 times its size"):
        read_files([path], ReadOptions())


def test_a_workbook_with_a_stray_cell_is_refused(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["time", "value"])
        sheet.write("XFD1048576", "x")
    with pytest.raises(InputError, match="reaches XFD1048576"):
        read_files([path], ReadOptions())


@pytest.mark.parametrize("depth", [300, 1010, 5000])
def test_deep_json_is_refused(tmp_path, depth):
    text = '{"ts": 1767225600, "sensor": "a", "value": ' + "[" * depth + "1" + "]" * depth + "}"
    (path := tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=r"nested over 200|depth"):
        read_files([path], ReadOptions())


@pytest.mark.parametrize("word", ["NaN", "-Infinity", "1e999"])
def test_a_value_that_is_no_number_costs_only_its_reading(word):
    values = ["1", word, "3"]
    items = ",".join(f'{{"sensor": "NaN {at}", "value": {each}}}' for at, each in enumerate(values))
    decoded = decode([f"[{items}]".encode()], FieldNames(), lambda _: None, lambda _: 0)
    assert [decoded.batch.reading(row).sensor for row in range(2)] == ["NaN 0", "NaN 2"]
    assert [error.cause for _, error in decoded.errors] == ["bad_value"]


def test_a_gauge_stuck_at_a_bad_value_is_a_sensor_with_one_incident(tmp_path):
    rows = (f"{1_767_225_600 + 60 * at},{value},-1.18e42\n" for at, value in enumerate(noisy(300)))
    (path := tmp_path / "a.csv").write_text("time,good,stuck\n" + "".join(rows))
    assert [each.sensor for each in backtest(read_files([path], ReadOptions())).alerts] == [
        "a/stuck"
    ]
    later = np.append(noisy(600), np.full(400, -1.18e42))
    assert len(backtest([recording(later)]).alerts) == 1
