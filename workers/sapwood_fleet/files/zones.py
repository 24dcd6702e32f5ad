"""The time zones that files name: behind a time, in a heading, or in a line above the table."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime

from sapwood.errors import InputError
from sapwood.messages.zones import Zone, zone_info, zone_named

# Minutes ahead of UTC. Those that mean several zones, such as CST and IST, need --timezone.
ABBREVIATIONS = {
    "Z": 0, "UTC": 0, "GMT": 0, "CET": 60, "CEST": 120, "EET": 120, "EEST": 180, "MEZ": 60,
    "MESZ": 120, "EST": -300, "EDT": -240, "PST": -480, "PDT": -420, "CDT": -300, "MST": -420,
    "MDT": -360, "AKST": -540, "AKDT": -480, "HST": -600, "AEST": 600, "AEDT": 660, "ACST": 570,
    "ACDT": 630, "AWST": 480, "NZST": 720, "NZDT": 780, "JST": 540, "KST": 540, "SAST": 120,
    "MSK": 180,
}  # fmt: skip
LOCAL, UNKNOWN = 10_000, 10_001  # in place of an offset
TAKEN_AS_UTC = "The times name no zone, and are taken as UTC; if they are local, give --timezone"
_OFFSET = re.compile(
    r"(?:^|UTC|GMT|\((?=.\d\d:)) ?([-+−–])(?:(?<=[CT] .) )?([01]?\d)(?::?([0-5]\d))?(?![\d.])",
    re.IGNORECASE,
)
_LABEL = re.compile(
    r"(?i:time.?zone|zeitzone|tijdzone|fuseau|zona horaria|strefa czas|\btz\b|utc.?offset"
    r"|fuso |tids+[zs]on|часовой пояс|\btimes (are|in)\b)|\bin \w+ (Standard|Daylight) Time"
    r"|(?i:time|date|stamp)\W+[A-Z]{2,3}T\W*$"
)
_NAMED_IN_PASSING = rf"\b(UTC|GMT)\b|[a-z]/[A-Z]|(\bin |\()({'|'.join(ABBREVIATIONS)})\b"


def _is_short_for(text: str, timezone: str) -> bool:
    """Where the zone database has only numbers, people shorten the zone's name: SGT, ICT, BRT."""
    from babel.dates import get_timezone_name

    info, letters = zone_info(timezone), re.compile(".*".join(text), re.IGNORECASE)
    names = (
        get_timezone_name(info, locale="en", zone_variant=each) for each in ("standard", "daylight")
    )
    return not str(info.tzname(datetime.now())).isalpha() and any(map(letters.match, names))


def offset_of(text: str, timezone: str | None) -> int:
    """Minutes ahead of UTC for what stands behind a time, or LOCAL, or UNKNOWN."""
    if text in ("", timezone):
        return LOCAL
    if found := _OFFSET.search(text):
        return (1 if found[1] == "+" else -1) * (60 * int(found[2]) + int(found[3] or 0))
    text, info = text.upper().strip("()"), zone_info(timezone or "UTC")
    for moment in (datetime(datetime.now().year, month, 1, tzinfo=info) for month in (1, 7)):
        if moment.tzname() == text and (offset := moment.utcoffset()) is not None:
            return int(offset.total_seconds()) // 60
    if text in ABBREVIATIONS:
        return ABBREVIATIONS[text]
    is_own = timezone and re.fullmatch("[A-Z]{2,4}T", text) and _is_short_for(text, timezone)
    return LOCAL if is_own else UNKNOWN


def _named_in(text: str) -> str | int | None:
    """A zone's name, or minutes ahead of UTC, as in "Time (Europe/Paris)" or "Date, GMT+02:00"."""
    for word in re.findall(r"[A-Z][A-Za-z_]+(?:/[\w+-]+)+", text):
        with suppress(InputError):
            return zone_info(word).key
    if _OFFSET.search(text):
        return offset_of(text, None)
    if re.search(r"(?i)offset|local|standard|(UTC|GMT)\W*\d", text):
        return None  # It speaks of UTC, and means another zone.
    words = set(re.findall(r"[A-Z]{3,}", text.upper())) & ABBREVIATIONS.keys()
    if words in ({"CET", "CEST"}, {"MEZ", "MESZ"}):
        return "Europe/Brussels"
    return ABBREVIATIONS[words.pop()] if len(words) == 1 else None


def _statements(title: Sequence[list[str]]) -> Iterator[str]:
    """What may give the zone of the table. The time of an export, with its own zone, does not."""
    for row, under in zip(title, [*title[1:], []], strict=False):
        has_time = re.search(r"[ T]\d\d?:\d\d", " ".join(row))
        for at, cell in enumerate(row):
            if label := _LABEL.search(cell):  # Its value follows it, or stands under it.
                beside = (*row[at + 1 : at + 2], cell[label.end() :], *under[at : at + 1])
                yield from (each.strip(" :=") for each in beside if not _LABEL.search(each))
            elif not has_time and re.search(_NAMED_IN_PASSING, cell):
                yield cell


def of_table(
    heading: str, title: Sequence[list[str]], timezone: str | None
) -> tuple[Zone | None, str]:
    """The zone of the times that name none, and what to say of it. `heading` is the time's."""
    texts = (each.strip() for each in (heading, *_statements(title)))
    stated = ((text, zone) for text in texts if (zone := _named_in(text)) is not None)
    text, zone = next(stated, ("", None))
    if timezone:
        note = f"Times are taken in {timezone} as you asked, though the file says {text!r}"
        return zone_named(timezone), note if zone not in (None, timezone) else ""
    if zone is None:
        for row in ([heading], *title):
            if any(map(_LABEL.search, row)):
                said = " ".join(filter(None, row))[:80]
                raise InputError(f"{said!r} names no zone that is certain; give --timezone")
        return None, TAKEN_AS_UTC
    note = f"Times are in the zone that the file gives, {text!r}"
    if isinstance(zone, str):
        return zone_named(zone), note
    is_utc = not (zone or _OFFSET.search(text))
    doubt = "" if is_utc else "; if its clock keeps summer time, give --timezone"
    return Zone.fixed(zone), note + doubt
