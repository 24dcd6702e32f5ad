"""Learning the layout of a record from the plain parser, so that no format is written twice.

Each string and number of the record is replaced by a mark of its own. Where the marks turn up
in the parser's readings shows what each is for.
"""

import json
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sapwood.errors import MessageError
from sapwood.formats import flat_json, line_protocol, parser, telegraf
from sapwood.formats import layout_kernel as slots
from sapwood.formats.format import Parsed, Source
from sapwood.messages.reading import Reading
from sapwood.messages.times import SECOND, format_time, parse_time

LONGEST_RECORD = 1 << 16
FIRST_MARK = 1_600_000_000  # plausible as a time too
KEY_MARK = "ZqKeyqZ"
_NUMBER = rb"-?(?:0|[1-9]\d*+)(?:\.\d++)?+(?:[eE][-+]?\d++)?+"
_STRING = rb'"(?P<string>(?:[^"\\]|\\.)*+)"'
_JSON_TOKEN = re.compile(
    _STRING + rb"(?P<key>\s*+:)?|(?P<number>" + _NUMBER + rb")|(?P<boolean>true|false)"
)
_TAG = re.compile(rb"=(?P<word>[^\\ ,=]++)")
_FIELD = re.compile(
    rb"="
    + _STRING
    + rb"|[= ](?P<number>"
    + _NUMBER
    + rb")(?=[iu]?(?:[, ]|$))|=(?P<boolean>true|false)\b"
)
_IS_NUMBER, IS_TIME = re.compile(_NUMBER), re.compile(rb"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d.*")
_QUALITY = re.compile(rb'"(?:%s)"' % "|".join(flat_json.QUALITIES).encode(), re.IGNORECASE)
_MARK = re.compile(rf"Zq(\d+)qZ|160(\d{{7}})|(2020-09-1\dT[\d:]{{8}}Z)|{KEY_MARK}")


class Recipe(NamedTuple):
    """`names` has the pieces of the sensor, kind and group: literal bytes, or slots."""

    value: int
    ts: int
    names: tuple[tuple[bytes | int, ...], ...]
    constant: float


class Layout(NamedTuple):
    """`steps` are literal bytes, or kinds of slots. A slot is known by its place among them."""

    steps: tuple[bytes | int, ...]
    recipes: tuple[Recipe, ...]
    places: int
    missing: int


class _Token(NamedTuple):
    """`form` is word, string, time, numeral (a number in quotes), number or boolean."""

    start: int
    end: int
    form: str

    def mark(self, number: int, as_number: bool) -> bytes:
        if as_number or self.form in ("numeral", "number", "boolean"):
            return b"%d" % (FIRST_MARK + number)
        return (
            format_time((FIRST_MARK + number) * SECOND).encode()
            if self.form == "time"
            else b"Zq%dqZ" % number
        )


def record_at(rest: bytes) -> bytes:
    """The record with which `rest` begins, or nothing if it is not a plain one."""
    if rest[:1] != b"{":
        return b"" if rest[:1] in b"[#" else rest.partition(b"\n")[0].strip()
    try:
        text = rest.decode(errors="surrogateescape")
        return text[: json.JSONDecoder().raw_decode(text)[1]].encode(errors="surrogateescape")
    except (ValueError, RecursionError):
        return b""


def _tokens(record: bytes, is_json: bool) -> Iterator[_Token]:
    fields_from = 0 if is_json else record.find(b" ")
    tags = () if is_json else _TAG.finditer(record, 0, fields_from)
    for found in (*tags, *(_JSON_TOKEN if is_json else _FIELD).finditer(record, fields_from)):
        if (form := found.lastgroup or "key") != "key":
            text, (start, end) = found[form], found.span(form)
            if form == "string":
                form = (
                    "numeral"
                    if _IS_NUMBER.fullmatch(text)
                    else "time"
                    if IS_TIME.fullmatch(text)
                    else form
                )
            yield _Token(start, end, form)


def _probe(
    record: bytes, tokens: list[_Token], source: Source, as_numbers: set[int]
) -> list[Parsed]:
    parts, done = [], 0
    for number, token in enumerate(tokens):
        parts += [record[done : token.start], token.mark(number, number in as_numbers)]
        done = token.end
    return parser.parse(b"".join(parts) + record[done:], source._replace(key=KEY_MARK.encode()))


def _pieces(name: str) -> Iterator[bytes | int]:
    """Literal bytes, and the numbers of tokens."""
    done = 0
    for found in _MARK.finditer(name):
        yield name[done : found.start()].encode()
        number = parse_time(found[3]) // SECOND - FIRST_MARK if found[3] else found[1] or found[2]
        yield slots.FROM_KEY if number is None else int(number)
        done = found.end()
    yield name[done:].encode()


def recipe_of(reading: Reading, count: int) -> Recipe:
    """With the numbers of tokens in the place of slots."""
    value = reading.value - FIRST_MARK
    ts = -1 if reading.ts is None else reading.ts // SECOND - FIRST_MARK
    names = tuple(
        tuple(piece for piece in _pieces(name) if piece != b"")
        for name in (reading.sensor, reading.kind, reading.group)
    )
    used = [ts, *(piece for own in names for piece in own if isinstance(piece, int))]
    if max(used) >= count or (reading.ts is not None and ts < 0):
        raise MessageError("unknown_format", "the record holds a mark of its own")
    return Recipe(int(value) if 0 <= value < count else -1, ts, names, reading.value)


def _kind(token: _Token, roles: set[str], is_json: bool) -> int | None:
    """None where a token has two uses, which no one slot could check."""
    form, role = token.form, next(iter(roles), "")
    if len(roles) > 1 or (form == "boolean" and role in ("name", "ts")):
        return None
    if role == "ts":
        return (
            slots.ISO
            if form == "time"
            else slots.EPOCH
            if form == "number" and is_json
            else slots.WHOLE_EPOCH
        )
    if form in ("number", "boolean", "word"):
        return {
            "number": slots.WHOLE if role == "name" else slots.NUMBER,
            "boolean": slots.BOOLEAN,
            "word": slots.WORD,
        }[form]
    return {"value": slots.NUMBER, "name": slots.NAME, "": slots.STRING}[role]


def _places(record: bytes, source: Source, plain: list[Parsed]) -> int:
    places = slots.ALONE | (slots.ON_A_LINE if b"\n" not in record else 0)
    for place, around in ((slots.IN_LIST, b"[%s]"), (slots.IN_BATCH, b'{"metrics":[%s]}')):
        message = around % record
        is_alike = record[:1] == b"{" and parser.format_of(message, source) is parser.format_of(
            record, source
        )
        places |= place * (is_alike and parser.parse(message, source) == plain)
    return places


def learn(record: bytes, source: Source) -> Layout | None:
    """None if records like this one need the plain parser. The caller checks it on `record`."""
    kind = parser.format_of(record, source)
    is_json, plain = kind is not line_protocol, parser.parse(record, source)
    is_sound = all(each is None or isinstance(each, Reading) for each in plain)
    is_odd = (
        b"\0" in record
        or b'"metrics"' in record
        or b'"on_change"' in record
        or (not is_json and b"\\" in record)
    )
    is_odd |= b"[" in record and bool(_QUALITY.search(record))  # No slot can tell a bad one.
    if kind not in (flat_json, telegraf, line_protocol) or is_odd or not (plain and is_sound):
        return None
    tokens = list(_tokens(record, is_json))
    marked = _probe(record, tokens, source, set())
    if list(map(type, marked)) != list(map(type, plain)) or 2 * len(tokens) >= slots.MOST_STEPS:
        return None
    try:
        recipes = [recipe_of(each, len(tokens)) for each in marked if isinstance(each, Reading)]
    except MessageError:
        return None
    roles: list[set[str]] = [set() for _ in tokens]
    for recipe in recipes:
        named = [("name", piece) for own in recipe.names for piece in own if isinstance(piece, int)]
        for role, number in (("value", recipe.value), ("ts", recipe.ts), *named):
            if number >= 0:
                roles[number].add(role)
    kinds = [_kind(token, own, is_json) for token, own in zip(tokens, roles, strict=True)]
    texts = {at for at, token in enumerate(tokens) if token.form in ("string", "time")}
    unused = {at for at in texts if not roles[at]}
    shape = list(map(type, marked))
    if None in kinds or list(map(type, _probe(record, tokens, source, texts - unused))) != shape:
        return None
    if list(map(type, _probe(record, tokens, source, unused))) != shape:  # They could be values.
        for at in unused:
            if list(map(type, _probe(record, tokens, source, {at}))) != shape:
                kinds[at] = (
                    slots.NOTE if slots.STARTS_NOTE[record[tokens[at].start]] else slots.LITERAL
                )
    return _assemble(record, tokens, kinds, recipes)._replace(
        places=_places(record, source, plain), missing=plain.count(None)
    )


def _assemble(
    record: bytes, tokens: list[_Token], kinds: list[int | None], recipes: list[Recipe]
) -> Layout:
    steps: list[bytes | int] = []
    places, done = {-1: -1, slots.FROM_KEY: slots.FROM_KEY}, 0
    for number, (token, kind) in enumerate(zip(tokens, kinds, strict=True)):
        if kind:
            steps += [record[done : token.start], kind]
            places[number], done = len(steps) - 1, token.end
    placed = (
        Recipe(
            places[value], places[ts],
            tuple(tuple(places[piece] if isinstance(piece,
            int) else piece for piece in own) for own in names),
            constant if value < 0 else 0.0,
        )
        for value, ts, names, constant in recipes
    )  # fmt: skip
    return Layout((*steps, record[done:]), tuple(placed), 0, 0)


def compiled(layouts: list[Layout]) -> slots.Program:
    literals = bytearray()
    steps, recipes, pieces, table = (list[tuple[object, ...]]() for _ in range(4))

    def kept(text: bytes) -> tuple[int, int]:
        literals.extend(text)
        return len(literals) - len(text), len(text)

    for layout in layouts:
        first_step, first_recipe = len(steps), len(recipes)
        steps += [
            (each, 0, 0) if isinstance(each, int) else (slots.LITERAL, *kept(each))
            for each in layout.steps
        ]
        for value, ts, names, constant in layout.recipes:
            edges = [len(pieces)]
            for own in names:
                pieces += [
                    (each, 0, 0) if isinstance(each, int) else (slots.FROM_LITERALS, *kept(each))
                    for each in own
                ]
                edges.append(len(pieces))
            recipes.append((value, ts, edges, constant))
        table.append(
            (
                (first_step, len(steps)),
                (first_recipe, len(recipes)),
                layout.places,
                layout.missing,
                len(table),
            )
        )
    return slots.Program(
        np.array(table, slots.LAYOUT), np.array(steps, slots.STEP), np.array(recipes, slots.RECIPE),
        np.array(pieces, slots.PIECE), np.frombuffer(literals, np.uint8),
    )  # fmt: skip
