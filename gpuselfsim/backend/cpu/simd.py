"""Explicit 64-byte vectors for Numba kernels.

LLVM maps them to whatever the processor has (one AVX-512 register, two of AVX2, four of NEON),
so a kernel written with them is vectorised by construction. Arithmetic, comparison and bit
operators work lane by lane, a scalar operand is broadcast, and >> shifts in zeros. Memory is
addressed by flat index into a contiguous array, with no bounds check.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector: TypeAlias = Any
WIDTH = 8
"""Lanes in a vector of 64-bit numbers."""
LONG = 32
"""Lanes in a long vector, whose registers hide one another's latency in a chain of operations."""

_INT32 = ir.IntType(32)
_FUSE = ("contract",)


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


_DOUBLES = VectorType(types.float64, WIDTH)
_SAME_BITS = {types.float64: types.int64, types.int64: types.float64}


def _native(array: Any) -> VectorType:
    return VectorType(array.dtype, 512 // array.dtype.bitwidth)


class _Emitter:
    """The LLVM builder of one call, with the steps that several operations share."""

    def __init__(self, context: Any, builder: Any, signature: Any) -> None:
        self.context, self.builder = context, builder
        self.types, self.result = signature.args, signature.return_type

    def shuffle(self, a: Any, b: Any, order: Any) -> Any:
        order = list(order)
        return self.builder.shuffle_vector(a, b, ir.VectorType(_INT32, len(order))(order))

    def broadcast(self, value: Any, source: Any, target: VectorType) -> Any:
        if isinstance(source, VectorType):
            return value
        value = self.context.cast(self.builder, value, source, target.dtype)
        empty = self.context.get_value_type(target)(ir.Undefined)
        first = self.builder.insert_element(empty, value, _INT32(0))
        return self.shuffle(first, empty, [0] * target.lanes)

    def address(self, array: Any, index: Any, argument: int = 0) -> Any:
        view = self.context.make_array(self.types[argument])(self.context, self.builder, array)
        return self.builder.gep(view.data, [index])

    def load(self, address: Any, lanes: int) -> Any:
        vector = ir.VectorType(address.type.pointee, lanes)
        return self.builder.load(self.builder.bitcast(address, vector.as_pointer()), align=1)

    def store(self, address: Any, value: Any) -> None:
        self.builder.store(value, self.builder.bitcast(address, value.type.as_pointer()), align=1)

    def copy(self, source: Any, target: Any, count: Any) -> None:
        builder = self.builder
        with cgutils.for_range(builder, count) as loop:
            number = builder.load(builder.gep(source, [loop.index]))
            builder.store(number, builder.gep(target, [loop.index]))

    def convert(self, value: Any, element: Any) -> Any:
        target = ir.VectorType(element, value.type.count)
        if target == value.type:
            return value
        if isinstance(element, ir.IntType):
            return self.builder.fptosi(value, target)
        narrow = isinstance(element, ir.FloatType)
        return (self.builder.fptrunc if narrow else self.builder.fpext)(value, target)

    def interleave(self, a: Any, b: Any) -> list[Any]:
        lanes = a.type.count
        order = [lane // 2 + lane % 2 * lanes for lane in range(2 * lanes)]
        return [self.shuffle(a, b, order[:lanes]), self.shuffle(a, b, order[lanes:])]

    def pair(self, values: list[Any]) -> Any:
        return self.context.make_tuple(self.builder, self.result, values)

    def call(self, name: str, *values: Any) -> Any:
        kind = values[0].type
        signature = ir.FunctionType(kind, [kind] * len(values))
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, values)


def _operation(result: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(emitter, *values)` into a function for kernels, of type `result(*types)`."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = emit(_Emitter(context, builder, signature), *values)
            return context.get_dummy_value() if value is None else value

        def typed(*given: Any) -> Any:
            kinds = [types.unliteral(kind) for kind in given]
            return result(*kinds)(*kinds), generate

        # Numba reads the number of arguments from the signature.
        definition: Any = {
            1: lambda context, a: typed(a),
            2: lambda context, a, b: typed(a, b),
            3: lambda context, a, b, c: typed(a, b, c),
            4: lambda context, a, b, c, d: typed(a, b, c, d),
        }[emit.__code__.co_argcount - 1]
        definition.__name__ = definition.__qualname__ = emit.__name__
        return intrinsic(definition)

    return define


def _define_operator(operators: list[Any], on_floats: str, on_integers: str) -> None:
    compares = on_floats in ("<", ">", ">=")

    def typer(a: Any, b: Any) -> Any:
        vector = a if isinstance(a, VectorType) else b
        if not isinstance(vector, VectorType):
            return None
        return VectorType(types.boolean, vector.lanes) if compares else vector

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = next(kind for kind in signature.args if isinstance(kind, VectorType))
        emitter = _Emitter(context, builder, signature)
        a, b = (emitter.broadcast(values[i], signature.args[i], vector) for i in (0, 1))
        if not isinstance(vector.dtype, types.Float):
            if compares:
                return builder.icmp_signed(on_integers, a, b)
            return getattr(builder, on_integers)(a, b)
        if compares:
            return builder.fcmp_ordered(on_floats, a, b)
        return getattr(builder, on_floats)(a, b, flags=_FUSE)

    for function in operators:
        type_callable(function)(lambda context: typer)
        lower_builtin(function, VectorType, VectorType)(generate)
        lower_builtin(function, VectorType, types.Number)(generate)
        lower_builtin(function, types.Number, VectorType)(generate)


_define_operator([operator.add, operator.iadd], "fadd", "add")
_define_operator([operator.sub], "fsub", "sub")
_define_operator([operator.mul], "fmul", "mul")
_define_operator([operator.truediv], "fdiv", "")
_define_operator([operator.and_], "", "and_")
_define_operator([operator.or_], "", "or_")
_define_operator([operator.xor], "", "xor")
_define_operator([operator.lshift], "", "shl")
_define_operator([operator.rshift], "", "lshr")
_define_operator([operator.lt], "<", "<")
_define_operator([operator.gt], ">", ">")
_define_operator([operator.ge], ">=", ">=")


@_operation(lambda array: types.int64)
def lanes_of(emit: _Emitter, array: Any) -> Any:
    """The lanes that `load` gives for this array, as a compile-time constant."""
    return ir.IntType(64)(_native(emit.types[0]).lanes)


@_operation(lambda array, index: _native(array))
def load(emit: _Emitter, array: Any, index: Any) -> Any:
    return emit.load(emit.address(array, index), emit.result.lanes)


@_operation(lambda array, index: _DOUBLES)
def load_doubles(emit: _Emitter, array: Any, index: Any) -> Any:
    return emit.convert(emit.load(emit.address(array, index), WIDTH), ir.DoubleType())


def _load_some(emit: _Emitter, array: Any, index: Any, count: Any) -> Any:
    builder, address, lanes = emit.builder, emit.address(array, index), emit.result.lanes
    kind = ir.VectorType(address.type.pointee, lanes)
    result = cgutils.alloca_once(builder, kind)
    with builder.if_else(builder.icmp_signed(">=", count, count.type(lanes)), likely=True) as cases:
        with cases[0]:
            builder.store(emit.load(address, lanes), result)
        # A loop through memory, since LLVM would hoist straight-line code into the common case.
        with cases[1]:
            slot, last = cgutils.alloca_once(builder, kind), builder.sub(count, count.type(1))
            filler = builder.load(builder.gep(address, [last]))
            first = builder.insert_element(kind(ir.Undefined), filler, _INT32(0))
            builder.store(emit.shuffle(first, first, [0] * lanes), slot)
            emit.copy(address, builder.bitcast(slot, address.type), last)
            builder.store(builder.load(slot), result)
    return emit.convert(builder.load(result), ir.DoubleType())


load_some = _operation(lambda array, index, count: _DOUBLES)(_load_some)
"""Load at most `count` >= 1 numbers as doubles; further lanes repeat the last of them."""
load_long = _operation(lambda array, index, count: VectorType(types.float64, LONG))(_load_some)


@_operation(lambda array, index, stride, count: _DOUBLES)
def gather(emit: _Emitter, array: Any, index: Any, stride: Any, count: Any) -> Any:
    """Like `load_some`, from every `stride`-th place."""
    builder, address = emit.builder, emit.address(array, index)
    value = ir.VectorType(address.type.pointee, WIDTH)(ir.Undefined)
    last = builder.sub(count, count.type(1))
    for lane in map(last.type, range(WIDTH)):
        step = builder.select(builder.icmp_signed("<", last, lane), last, lane)
        number = builder.load(builder.gep(address, [builder.mul(step, stride)]))
        value = builder.insert_element(value, number, lane)
    return emit.convert(value, ir.DoubleType())


@_operation(lambda array, index, value: types.void)
def store(emit: _Emitter, array: Any, index: Any, value: Any) -> None:
    """Store every lane, converted to the array's type."""
    address = emit.address(array, index)
    emit.store(address, emit.convert(value, address.type.pointee))


@_operation(lambda array, index, value, count: types.void)
def store_some(emit: _Emitter, array: Any, index: Any, value: Any, count: Any) -> None:
    """Store at most `count` lanes; `count` may be zero or negative."""
    builder, address = emit.builder, emit.address(array, index)
    value = emit.convert(value, address.type.pointee)
    whole = builder.icmp_signed(">=", count, count.type(value.type.count))
    with builder.if_else(whole, likely=True) as cases:
        with cases[0]:
            emit.store(address, value)
        with cases[1]:
            slot = cgutils.alloca_once(builder, value.type)
            builder.store(value, slot)
            emit.copy(builder.bitcast(slot, address.type), address, count)


@_operation(lambda tile, target, index, stride: types.void)
def transpose(emit: _Emitter, tile: Any, target: Any, index: Any, stride: Any) -> None:
    """Write the columns of the square `tile` as vectors at index, index + stride, ..."""
    builder, lanes = emit.builder, _native(emit.types[0]).lanes
    rows = [emit.load(emit.address(tile, index.type(i * lanes)), lanes) for i in range(lanes)]
    for _ in range(lanes.bit_length() - 1):
        halves = zip(rows[: lanes // 2], rows[lanes // 2 :], strict=True)
        rows = [row for a, b in halves for row in emit.interleave(a, b)]
    for i, row in enumerate(rows):
        place = builder.add(index, builder.mul(stride, stride.type(i)))
        emit.store(emit.address(target, place, argument=1), row)


@_operation(lambda value: VectorType(value, WIDTH))
def splat(emit: _Emitter, value: Any) -> Any:
    return emit.broadcast(value, emit.types[0], emit.result)


def _count_from(emit: _Emitter, start: Any) -> Any:
    first = emit.broadcast(start, emit.types[0], emit.result)
    add = emit.builder.add if emit.result.dtype == types.int64 else emit.builder.fadd
    return add(first, first.type(list(range(emit.result.lanes))))


ramp = _operation(lambda start: VectorType(start, WIDTH))(_count_from)
"""start, start + 1, ..."""
long_ramp = _operation(lambda start: VectorType(start, LONG))(_count_from)


@_operation(lambda vector, index: vector.dtype)
def lane(emit: _Emitter, vector: Any, index: Any) -> Any:
    return emit.builder.extract_element(vector, index)


@_operation(lambda mask, a, b: a if isinstance(a, VectorType) else b)
def where(emit: _Emitter, mask: Any, a: Any, b: Any) -> Any:
    a, b = (emit.broadcast(value, emit.types[i], emit.result) for i, value in ((1, a), (2, b)))
    return emit.builder.select(mask, a, b)


@_operation(lambda mask: types.boolean)
def any_lane(emit: _Emitter, mask: Any) -> Any:
    bits = emit.builder.bitcast(mask, ir.IntType(mask.type.count))
    return emit.builder.icmp_unsigned("!=", bits, bits.type(0))


def _fold(emit: _Emitter, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while (count := vector.type.count) > 1:
        low = emit.shuffle(vector, vector, range(count // 2))
        vector = combine(low, emit.shuffle(vector, vector, range(count // 2, count)))
    return emit.builder.extract_element(vector, _INT32(0))


@_operation(lambda vector: vector.dtype)
def total(emit: _Emitter, vector: Any) -> Any:
    return _fold(emit, vector, emit.builder.fadd)


@_operation(lambda vector: vector.dtype)
def largest(emit: _Emitter, vector: Any) -> Any:
    builder = emit.builder
    return _fold(emit, vector, lambda a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@_operation(lambda vector: vector)
def reverse(emit: _Emitter, vector: Any) -> Any:
    return emit.shuffle(vector, vector, reversed(range(vector.type.count)))


@_operation(lambda a, b: types.UniTuple(a, 2))
def interleave(emit: _Emitter, a: Any, b: Any) -> Any:
    """a0 b0 a1 b1 ..., as two vectors."""
    return emit.pair(emit.interleave(a, b))


@_operation(lambda a, b: types.UniTuple(a, 2))
def deinterleave(emit: _Emitter, a: Any, b: Any) -> Any:
    """The even and the odd lanes of a followed by b."""
    return emit.pair([emit.shuffle(a, b, range(odd, 2 * a.type.count, 2)) for odd in (0, 1)])


@_operation(lambda vector: VectorType(_SAME_BITS[vector.dtype], vector.lanes))
def reinterpret(emit: _Emitter, vector: Any) -> Any:
    """The same bits as integers if they were doubles, and the other way round."""
    return emit.builder.bitcast(vector, emit.context.get_value_type(emit.result))


@_operation(lambda vector: vector)
def sqrt(emit: _Emitter, vector: Any) -> Any:
    return emit.call(f"llvm.sqrt.v{vector.type.count}f{emit.result.dtype.bitwidth}", vector)


@_operation(lambda vector, array: VectorType(array.dtype, vector.lanes))
def narrow(emit: _Emitter, vector: Any, array: Any) -> Any:
    """Convert to the type of an array's numbers."""
    return emit.convert(vector, emit.context.get_value_type(emit.result.dtype))


@_operation(lambda a, b, c: types.float64)
def exact_fma(emit: _Emitter, a: Any, b: Any, c: Any) -> Any:
    """a * b + c for scalars, rounded once."""
    return emit.call("llvm.fma.f64", a, b, c)


@_operation(lambda x, coefficients: x)
def horner(emit: _Emitter, x: Any, coefficients: Any) -> Any:
    """A series from a tuple of coefficients, constant first. float32 needs only about half."""
    builder = emit.builder
    terms = cgutils.unpack_tuple(builder, coefficients)
    if emit.result.dtype == types.float32:
        terms = terms[: len(terms) // 2 + 1]
    value, *rest = (emit.broadcast(term, types.float64, emit.result) for term in reversed(terms))
    for term in rest:
        value = builder.fadd(builder.fmul(value, x, flags=_FUSE), term, flags=_FUSE)
    return value
