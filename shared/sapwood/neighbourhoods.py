"""Which sensors share a forest: those of one kind, with one profile or at one site."""

import math
import re
from functools import lru_cache
from typing import NamedTuple, Self
from urllib.parse import unquote

from sapwood.sensors.record import PACES, TEXTURES

NEAR = 1.5  # Cells that touch are near, diagonals included.
NO_KIND = "_"
_TEXTURE_POSITIONS = (0.0, 1.0, 2.0, 4.0)  # Stepped signals are like no others.
_CELLS = [f"{texture}-{pace}" for texture in TEXTURES for pace in PACES]


class Neighbourhood(NamedTuple):
    """`area` is a cell of the profile grid, such as "noisy-minutes", or "@" and a site."""

    kind: str
    area: str

    @classmethod
    def of(cls, kind: str, group: str, cell: int, grouping: str) -> Self:
        return cls(kind, f"@{group}" if grouping == "site" and group else _CELLS[cell])

    @classmethod
    @lru_cache(8192)
    def from_id(cls, text: str) -> Self:
        kind, _, area = text.partition("/")
        return cls(unquote(kind) if kind != NO_KIND else "", area)

    @property
    def id(self) -> str:
        return f"{_escaped(self.kind) or NO_KIND}/{self.area}"

    @property
    def cell(self) -> int:
        """0 for a site."""
        return _CELLS.index(self.area) if self.area in _CELLS else 0

    @property
    def centre(self) -> tuple[float, float]:
        texture, pace = divmod(self.cell, len(PACES))
        return _TEXTURE_POSITIONS[texture], float(pace)

    @lru_cache(8192)  # noqa: B019 (the cache is bounded)
    def near_ids(self) -> list[str]:
        """Itself, and those that it shares verdicts with, nearest first. A site is alone."""
        cells = [self._replace(area=area) for area in _CELLS] if self.area in _CELLS else [self]
        distances = sorted((math.dist(self.centre, each.centre), each.id) for each in cells)
        return [name for distance, name in distances if distance <= NEAR]


@lru_cache(8192)
def _escaped(kind: str) -> str:
    """A leading dash too, or a command would take the name for a flag."""
    return re.sub(r"[/%]|\A-|\A_\Z", lambda found: f"%{ord(found[0]):02X}", kind)
