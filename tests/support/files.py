"""Writing small files of readings, and reading them back in this process."""

from datetime import UTC, datetime, timedelta

import xlsxwriter

from sapwood_fleet.files.reader import ReadOptions, read_files


def hours(start, count, step=1):
    first = datetime.fromisoformat(start)
    return [first + timedelta(hours=step * at) for at in range(count)]


def micros(times):
    return [round(each.replace(tzinfo=each.tzinfo or UTC).timestamp()) * 10**6 for each in times]


def write_text(path, rows, separator=",", encoding="utf-8"):
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(separator.join(map(str, row)) + "\n" for row in rows), encoding)
    return path


def write_workbook(path, sheets, corner=(0, 0), **options):
    options |= {"default_date_format": "dd.mm.yy hh:mm", "in_memory": True}
    with xlsxwriter.Workbook(path, options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows, corner[0]):
                sheet.write_row(at, corner[1], row)
    return path


def read(path, **options):
    """Each sensor's times and values, and the last summary."""
    summaries = []
    recordings = read_files([path], ReadOptions(**options), lambda *all: summaries.append(all[2]))
    series = (own for each in recordings for own in each.series())
    found = {names[0]: (times.tolist(), values.tolist()) for names, times, values in series}
    return found, summaries[-1]
