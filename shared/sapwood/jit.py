"""How kernels are compiled: cached on disk where possible, and free of the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable cache directory: compile at every start.
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, so its arrays need no reference counts."""
    return _compile(function, _nrt=False)


def step(function: Function) -> Function:
    """Compile a part of a kernel, which only other kernels call."""
    return _compile(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """A step that gives back views. A compiled call would copy a record, and refuse an array."""
    return _compile(function, _nrt=False, inline="always")


@step
def first_from(values: Any, sought: Any, low: int, high: int) -> int:
    """As `searchsorted`, between two places."""
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if values[middle] < sought else (low, middle)
    return low


def in_turn(first: Function, second: Function) -> Function:
    """One step that calls two steps with its two arguments."""

    def both(a: Any, b: Any) -> None:
        first(a, b)
        second(a, b)

    # numba cannot cache a closure by itself. The kernel that calls it is cached with it inside.
    return cast(Function, numba.njit(_nrt=False, forceinline=True, no_cpython_wrapper=True)(both))


def interpreted(compiled: Function) -> Function:
    """The plain Python form of a step, for the odd call from outside a kernel."""
    return cast(Function, getattr(compiled, "py_func", compiled))


@intrinsic
def prefetch(_typing: Any, array: Any, row: Any, offset: Any) -> Any:
    """Ask the CPU for the cache line `offset` bytes into `array[row]`. It never faults."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(signature.args[0])(context, builder, arguments[0])
        stride = builder.extract_value(view.strides, 0)
        distance = builder.add(builder.mul(arguments[1], stride), arguments[2])
        address = builder.gep(builder.bitcast(view.data, cgutils.voidptr_t), [distance])
        int32 = cgutils.int32_t
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        call = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(call, [address, int32(1), int32(3), int32(1)])
        return context.get_dummy_value()

    return numba.void(array, numba.int64, numba.int64), generate


@intrinsic(prefer_literal=True)
def square_on_stack(_typing: Any, side: Any) -> Any:
    """Scratch space of float64, whose `side` is a constant. It is not cleared, and lasts until the
    calling step returns."""
    square, count = numba.float64[:, ::1], side.literal_value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(square)(context, builder)
        data = cgutils.alloca_once(builder, ir.DoubleType(), size=count * count)
        shape, strides = (
            [cgutils.intp_t(each) for each in pair] for pair in ((count, count), (8 * count, 8))
        )
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=8, meminfo=None
        )
        return array._getvalue()

    return square(side), generate
