"""One table, written in many ways, is read back equal or refused with the flag that settles it."""

import random
from collections import Counter
from datetime import datetime, timedelta

import pytest
from babel.dates import format_datetime
from babel.numbers import format_decimal, get_decimal_symbol

from sapwood import InputError
from sapwood_fleet.files.grids import as_utf8
from tests.support.files import hours, micros, read, write_text, write_workbook

# Each has its headings, its Windows code page, and its dates with their order.
LOCALES = {
    "en_US": ("Time|Supply °F|Flow", "cp1252", "mdy", ["M/d/yy", "MM/dd/y", "MMM d, y"]),
    "en_GB": ("Time|Supply °C|Flow m³/h", "cp1252", "dmy", ["dd/MM/yy", "dd/MM/y", "dd-MMM-yy"]),
    "de_DE": ("Zeit|Rücklauf|Größe", "cp1252", "dmy", ["dd.MM.yy", "dd.MM.y", "d. MMMM y"]),
    "de_CH": ("Zeit|Rücklauf|Größe", "cp1252", "dmy", ["d.M.y", "EEE, d. MMM y"]),
    "fr_FR": ("Date|Température|Débit", "cp1252", "dmy", ["dd/MM/y", "d MMM y"]),
    "es_ES": ("Fecha|Presión|Tensión", "cp1252", "dmy", ["d/M/yy", "EEE d 'de' MMMM 'de' y"]),
    "nl_NL": ("Tijd|Efficiëntie|Druk", "cp1252", "dmy", ["dd-MM-yy", "d-M-y", "d MMM y"]),
    "pl_PL": ("Czas|Ciśnienie|Przepływ", "cp1250", "dmy", ["dd.MM.y", "d MMMM y"]),
    "cs_CZ": ("Čas|Teplota vody|Průtok", "cp1250", "dmy", ["d. M. y"]),
    "sv_SE": ("Tid|Tryck|Flöde", "cp1252", "ymd", ["yy-MM-dd", "y-MM-dd"]),
    "ru_RU": ("Время|Давление|Расход", "cp1251", "dmy", ["dd.MM.y", "d MMM y"]),
    "ja_JP": ("日時|温度|圧力", "cp932", "ymd", ["yy/MM/dd", "y/M/d", "y年M月d日"]),
}
CASES = 250


def table(rng):
    start = datetime(rng.choice([1998, 2012, 2026]), 1, 1) + timedelta(hours=rng.randrange(8700))
    times = hours(str(start), rng.choice([8, 40, 100]), rng.choice([0.25, 1, 6, 24]))
    columns = []
    for _ in range(2):
        level, digits = rng.choice([-3, 4, 70, 1000, 1500, 2e6]), rng.choice([0, 0, 1, 3])
        columns.append([round(rng.gauss(level, 1 + abs(level) / 50), digits) + 0.0 for _ in times])
    return times, columns


def write(rng, path, locale, times, columns):
    headings, code_page, _, patterns = LOCALES[locale]
    pattern = f"{rng.choice(patterns)} {rng.choice(['HH:mm', 'H:mm:ss'])}"
    pattern = pattern.replace("H:mm:ss", "h:mm:ss a") if locale == "en_US" else pattern
    grouping = rng.random() < 0.5
    dates = [format_datetime(each, pattern, locale=locale) for each in times]
    numbers = [
        [format_decimal(each, locale=locale, group_separator=grouping) for each in column]
        for column in columns
    ]
    title, order = rng.choice([[], [["Boiler house"], []]]), rng.choice([1, 1, -1])
    if rng.random() < 0.25:
        cells = zip(rng.choice([times, dates]), *rng.choice([columns, numbers]), strict=True)
        rows = [*title, headings.split("|"), *list(cells)[::order]]
        corner = rng.choice([(0, 0), (2, 1)])
        return write_workbook(path, {"Data": rows}, corner, date_1904=rng.random() < 0.5)
    separator = rng.choice([";", "\t", "," if get_decimal_symbol(locale) == "." else ";"])
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", code_page, code_page])
    rows = [*title, headings.split("|"), *list(zip(dates, *numbers, strict=True))[::order]]
    rows = [[f'"{cell}"' if separator in cell else cell for cell in row] for row in rows]
    if encoding == code_page:  # It has no narrow space.
        rows = [[cell.replace("\u202f", "\xa0") for cell in row] for row in rows]
    return write_text(path, rows, separator, encoding)


def test_a_table_is_read_back_equal_or_refused_with_its_flag(tmp_path):
    outcomes = Counter()
    for seed in range(CASES):
        rng = random.Random(seed)
        locale, (times, columns) = rng.choice(list(LOCALES)), table(rng)
        headings, _, order, _ = LOCALES[locale]
        path = write(rng, tmp_path / "x.dat", locale, times, columns)
        settling = {"--date-order": order, "--decimal": get_decimal_symbol(locale)}
        flags = {}
        while True:
            try:
                found, _ = read(path, **flags)
                break
            except InputError as error:
                named = [each for each in settling if each in str(error)]
                assert named, f"seed {seed}: {error}"
                flags[named[0][2:].replace("-", "_")] = settling.pop(named[0])
        names = (f"x/{each}" for each in headings.split("|")[1:])
        expected = {name: (micros(times), own) for name, own in zip(names, columns, strict=True)}
        assert found == expected, f"seed {seed}"
        outcomes[bool(flags)] += 1
    assert outcomes[False] > 0.75 * CASES and outcomes[True]


@pytest.mark.parametrize(
    ("encoding", "heading"),
    [
        ("cp1252", "flow (m³/h)"),
        ("cp1252", "Rücklauf (m³/h)"),
        ("cp1252", "cond µS/cm"),
        ("cp1252", "Tryk på rør i fremløb"),
        ("cp1250", "przepływ"),
        ("utf-8", "Ω"),
        ("utf-16-be", "Температура"),
    ],
)
def test_one_heading_is_enough_to_tell_the_encoding(encoding, heading):
    text = f"time;{heading}\n" + "01.03.2026 00:00;50,2\n" * 3000
    assert as_utf8(text.encode(encoding), None, []).decode() == text
