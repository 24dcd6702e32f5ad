"""Numbers and lengths of time, as people read them."""

import math
import unicodedata

# Unicode does not split these into a letter and an accent.
_PLAIN_LETTERS = str.maketrans(
    dict(zip("øłđðħŧı", "olddhti", strict=True)) | {"æ": "ae", "œ": "oe", "þ": "th"}
)


def number(value: float, fineness: float = 0.0, step: float = 0.0, is_read: bool = False) -> str:
    """Write a value with three digits, or with enough to show a difference of `fineness`.

    It gets no decimals that a sensor's least `step` lacks. One that `is_read` keeps all it has.
    """
    if is_read and len(whole := f"{value + 0.0:.12g}") <= 8:
        return whole
    if 0 < step < math.inf and math.isfinite(value):
        decimals = -math.floor(math.log10(1.001 * step))
        value = round(value, max(decimals + (abs(step * 10**decimals % 1 - 0.5) < 0.4), 0))
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}"
    size = math.floor(math.log10(abs(value)))
    digits = 3
    if 0 < fineness < math.inf:
        digits = min(max(3, size - math.floor(math.log10(fineness)) + 2), 12)
    return f"{value:.{max(digits, size + 1 if size < 12 else 0)}g}"


def with_unit(text: str, unit: str) -> str:
    return f"{text} {unit}" if unit else text


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{round(seconds / size, 1):g} {unit}"
    return f"{round(seconds, 1):g} seconds"


def counted(count: int, thing: str) -> str:
    return f"1 {thing}" if count == 1 else f"{count:,} {thing}s"


def comparable(text: str) -> str:
    """Without what people do not mean to tell names apart by: case, accents, form and spaces."""
    if text.isascii():
        return " ".join(text.lower().split())
    letters = unicodedata.normalize("NFKD", text.casefold()).translate(_PLAIN_LETTERS)
    return " ".join("".join(each for each in letters if not unicodedata.combining(each)).split())
