"""Vectors of float32 for kernels, which work on all of a sensor's signals in a few instructions.

The compiler does not vectorise such short loops by itself. Inside a kernel, `Lanes` take the
usual operators, with each other or with numbers, and comparisons give a `Mask`.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sapwood.arrays import Flags, Rows
from sapwood.jit import step

WIDTH = 24
Lanes = Rows  # To a type checker, they behave as these do.
Mask = Flags
# Each is held as parts of a register's size: across a branch, LLVM splits any other into scalars.
_PART = 8
_PARTS = range(WIDTH // _PART)
_FLOATS, _BITS = ir.VectorType(ir.FloatType(), _PART), ir.VectorType(ir.IntType(1), _PART)
_Build = Callable[..., ir.Value]


class _Vector(types.Type):  # type: ignore[misc]
    pass


_LANES, _MASK = _Vector("lanes"), _Vector("mask")


@register_model(_Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(
            manager, kind, ir.ArrayType(_FLOATS if kind == _LANES else _BITS, len(_PARTS))
        )


def _parts(context: Any, builder: Any, kind: Any, value: ir.Value) -> list[ir.Value]:
    if isinstance(kind, _Vector):
        return [builder.extract_value(value, at) for at in _PARTS]
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0))
    return [builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _PART)(None))] * len(
        _PARTS
    )


def _lowering(build: _Build) -> _Build:
    """`build` makes a part of the result from a part of each argument."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        pairs = zip(signature.args, arguments, strict=True)
        parts = zip(*(_parts(context, builder, *pair) for pair in pairs), strict=True)
        return cgutils.pack_array(builder, [build(builder, *each) for each in parts])

    return lower


def _reducing(build: _Build) -> _Build:
    """`build` makes one number from all the parts of the argument."""
    return lambda context, builder, signature, arguments: build(
        builder, _parts(context, builder, signature.args[0], arguments[0])
    )


def _define(function: Any, result: Any, build: _Build) -> None:
    """Give a function of two values its meaning for vectors."""

    @type_callable(function)
    def typing(_: Any) -> Any:
        return lambda a, b: result if isinstance(a, _Vector) or isinstance(b, _Vector) else None

    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(function, *kinds)(_lowering(build))


def _comparison(sign: str) -> _Build:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


for _name in ("add", "sub", "mul", "truediv"):
    _instruction = getattr(ir.IRBuilder, "f" + _name.removeprefix("true"))
    _define(getattr(operator, _name), _LANES, _instruction)
    _define(getattr(operator, "i" + _name), _LANES, _instruction)
for _name, _sign in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _define(getattr(operator, _name), _MASK, _comparison(_sign))
_define(operator.and_, _MASK, ir.IRBuilder.and_)
_define(operator.or_, _MASK, ir.IRBuilder.or_)


def _llvm(builder: Any, name: str, result: ir.Type, vector: ir.Value) -> ir.Value:
    shape = ir.FunctionType(result, [_FLOATS])
    function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{_PART}f32")
    return builder.call(function, [vector])


def _addresses(
    context: Any, builder: Any, kind: Any, array: ir.Value, part: ir.Type = _FLOATS
) -> list[ir.Value]:
    data = context.make_array(kind)(context, builder, array).data
    starts = (builder.gep(data, [ir.IntType(64)(at * _PART)]) for at in _PARTS)
    return [builder.bitcast(each, part.as_pointer()) for each in starts]


@intrinsic
def load(_typing: Any, array: Any) -> Any:
    """The first WIDTH numbers of a contiguous array of float32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        addresses = _addresses(context, builder, array, arguments[0])
        return cgutils.pack_array(
            builder, [builder.load(each, align=4, typ=_FLOATS) for each in addresses]
        )

    return (_LANES(array), generate) if array.dtype == types.float32 else None


@intrinsic
def load_bytes(_typing: Any, array: Any) -> Any:
    """The first WIDTH numbers of a contiguous array of int8."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        part = ir.VectorType(ir.IntType(8), _PART)
        addresses = _addresses(context, builder, array, arguments[0], part)
        parts = (builder.load(each, align=1, typ=part) for each in addresses)
        return cgutils.pack_array(builder, [builder.sitofp(each, _FLOATS) for each in parts])

    return (_LANES(array), generate) if array.dtype == types.int8 else None


@intrinsic
def store(_typing: Any, array: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        addresses = _addresses(context, builder, array, arguments[0])
        for part, address in zip(
            _parts(context, builder, value, arguments[1]), addresses, strict=True
        ):
            builder.store(part, address, align=4)
        return context.get_dummy_value()

    return (types.void(array, value), generate) if array.dtype == types.float32 else None


@intrinsic
def where(_typing: Any, mask: Any, a: Any, b: Any) -> Any:
    return _LANES(mask, a, b), _lowering(ir.IRBuilder.select)


@intrinsic
def larger(_typing: Any, a: Any, b: Any) -> Any:
    """`b` where either is NaN."""
    return _LANES(a, b), _lowering(lambda ir, a, b: ir.select(ir.fcmp_ordered(">", a, b), a, b))


@intrinsic
def smaller(_typing: Any, a: Any, b: Any) -> Any:
    """`b` where either is NaN."""
    return _LANES(a, b), _lowering(lambda ir, a, b: ir.select(ir.fcmp_ordered("<", a, b), a, b))


@intrinsic
def size(_typing: Any, a: Any) -> Any:
    return _LANES(a), _lowering(lambda builder, a: _llvm(builder, "fabs", _FLOATS, a))


@intrinsic
def root(_typing: Any, a: Any) -> Any:
    return _LANES(a), _lowering(lambda builder, a: _llvm(builder, "sqrt", _FLOATS, a))


@intrinsic
def whole(_typing: Any, a: Any) -> Any:
    return _LANES(a), _lowering(lambda builder, a: _llvm(builder, "floor", _FLOATS, a))


@intrinsic
def largest(_typing: Any, a: Any) -> Any:
    """The largest lane. None may be NaN."""

    def build(builder: Any, parts: list[ir.Value]) -> ir.Value:
        most = reduce(lambda a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), parts)
        call = _llvm(builder, "vector.reduce.fmax", ir.FloatType(), most)
        call.fastmath.add("nnan")
        return call

    return types.float32(a), _reducing(build)


@intrinsic
def total(_typing: Any, a: Any) -> Any:
    """The sum of the lanes, in one order on every machine."""

    def build(builder: Any, parts: list[ir.Value]) -> ir.Value:
        def part(of: ir.Value, start: int, count: int) -> ir.Value:
            picks = ir.VectorType(ir.IntType(32), count)(list(range(start, start + count)))
            return builder.shuffle_vector(of, of, picks)

        sums = reduce(builder.fadd, parts)
        for half in (4, 2, 1):
            sums = builder.fadd(part(sums, 0, half), part(sums, half, half))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float32(a), _reducing(build)


@intrinsic
def bits(_typing: Any, mask: Any) -> Any:
    """An integer with a bit for each lane that is set, the first lane lowest."""

    def build(builder: Any, parts: list[ir.Value]) -> ir.Value:
        word = ir.IntType(64)
        own = (builder.zext(builder.bitcast(each, ir.IntType(_PART)), word) for each in parts)
        return reduce(
            builder.or_, (builder.shl(each, word(at * _PART)) for at, each in enumerate(own))
        )

    return types.int64(mask), _reducing(build)


@step
def log(a: Lanes) -> Lanes:
    """The logarithm of positive lanes, within 0.2% up to 30 and 3% up to a million."""
    near_one = root(root(root(root(root(a)))))
    return 16 * (near_one - 1 / near_one)
