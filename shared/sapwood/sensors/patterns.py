"""Patterns of sensors' names, in which * is any text and ? any one character."""

import fnmatch
import re
from collections.abc import Callable


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def expression(pattern: str) -> str:
    """Brackets stand for themselves, as tags often hold them."""
    return fnmatch.translate(pattern.replace("[", "[[]"))


def matcher(pattern: str) -> Callable[[str], object]:
    return re.compile(expression(pattern)).match
