"""Tables whose columns are aligned by spaces."""

import re
from collections import Counter

LOOKED_AT = 60  # lines
_CELL = re.compile(r"[^\t;|,]+|[-+]?\d+,\d+")
_DATE_AND_CLOCK = rb"(\d+[-./]\w+[-./]\d+) {1,2}(\d\d?:\d\d\S*)(?: ([AaPp][Mm]))?"


def with_tabs(data: bytes) -> bytes:
    """The same text if it has another separator."""
    lines = [
        each.strip()
        for each in data[:200_000]
        .decode(errors="replace")
        .replace("\xa0", " ")
        .split("\n")[:LOOKED_AT]
    ]
    rows = [each.split(" ") for each in lines if each[:1].isalnum() and re.search(r"\d", each)]
    is_spaced = [
        len(row) > 1 and all(_CELL.fullmatch(cell) for cell in row if cell) for row in rows
    ]
    widths = Counter(sum(map(bool, row)) for row, each in zip(rows, is_spaced, strict=True) if each)
    if not widths or max(widths.values()) <= len(rows) / 2:
        return data
    [(width, _)], data = widths.most_common(1), data.replace("\xa0".encode(), b" ")
    headers = [each.lstrip("# ") for each in lines if re.match(r"[#\s]*[^\W\d]", each)]
    data = re.sub(rb"(?m)^[# ]+(?=\S)(?<! )|^ +| +(?=\r?$)|^# +(?=\S+  )", b"", data)
    is_wide = any(len(re.split(" {2,}", each)) == width - 1 for each in headers)
    is_wide = is_wide and bool(re.search(_DATE_AND_CLOCK, data[:200_000]))
    if not is_wide and any(len(each.split()) == width for each in headers):
        return re.sub(rb" +", b"\t", data)
    # A cell holds a space: a name of two words, or a date and its clock.
    data = re.sub(_DATE_AND_CLOCK, lambda found: b"\0".join(filter(None, found.groups())), data)
    is_wide = any(len(re.split(" {2,}", each)) in (width, width - 1) for each in headers)
    lines_of = (
        re.sub(rb" {2,}" if is_wide and line[:1].isalpha() else rb" +", b"\t", line)
        for line in data.split(b"\n")
    )
    return b"\n".join(lines_of).replace(b"\0", b" ")
