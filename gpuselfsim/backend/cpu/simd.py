"""Explicit vectors, as wide as the processor's registers, for kernels of either kind.

A kernel written with them is vectorised by construction. Arithmetic and comparisons work lane by
lane, and a scalar operand is broadcast. Memory is addressed by flat index into a contiguous array,
with no bounds check. Only traced code can pass `lanes`.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

from llvmlite import ir

from gpuselfsim.backend.cpu.bridge import traced
from gpuselfsim.backend.cpu.machine import VECTOR_BYTES
from gpuselfsim.backend.cpu.tracing import (
    DOUBLE,
    INT,
    Mutable,
    Value,
    alike,
    builder,
    call,
    convert,
    shuffle,
    steps,
    when,
)

Vector: TypeAlias = Any
"""A vector, or any other number or array that traced code may hold."""
WIDTH = VECTOR_BYTES // 8
"""Lanes in a vector of 64-bit numbers."""
LONG = 4 * WIDTH
"""Lanes in a long vector, whose registers hide one another's latency in a chain of operations."""

_UNALIGNED = ir.IntType(32)(1)


def lanes_of(array: Vector) -> int:
    """The lanes that `load` gives for this array."""
    return WIDTH * (2 if isinstance(array.kind, ir.FloatType) else 1)


def _address(array: Vector, index: Any, lanes: int) -> Any:
    return builder().bitcast(array.at(index).pointer, ir.VectorType(array.kind, lanes).as_pointer())


def _suffix(kind: Any, lanes: int) -> str:
    return f"v{lanes}{kind.intrinsic_name}" if lanes else kind.intrinsic_name


@traced
def splat(value: Any, lanes: int = WIDTH) -> Vector:
    return convert(value, alike(value, value)[0].kind, lanes)


@traced
def ramp(start: Any, lanes: int = WIDTH) -> Vector:
    """start, start + 1, ..."""
    first = splat(start, lanes)
    return first + Value(first.code.type(list(range(lanes))))


@traced
def long_ramp(start: Any) -> Vector:
    return ramp(start, LONG)


@traced
def load(array: Vector, index: Any, lanes: int = 0) -> Vector:
    return Value(builder().load(_address(array, index, lanes or lanes_of(array)), align=1))


def load_part(array: Vector, index: Any, count: Any, lanes: int, filler: Any = 0) -> Vector:
    """Load at most `count` numbers, which may be none; further lanes hold `filler`.

    A `count` of None, as from `pieces`, loads every lane.
    """
    if count is None:
        return load(array, index, lanes)
    rest, name = convert(filler, array.kind, lanes), _suffix(array.kind, lanes)
    arguments = _address(array, index, lanes), _UNALIGNED, ramp(0, lanes) < count, rest
    return call(f"llvm.masked.load.{name}.p0{name}", rest.code.type, *arguments)


@traced
def load_some(array: Vector, index: Any, count: Any, lanes: int = WIDTH) -> Vector:
    """Load at most `count` >= 1 numbers as doubles; further lanes repeat the last of them."""
    result = Mutable(convert(0, array.kind, lanes))
    with builder().if_else((count >= lanes).code, likely=True) as (whole, part):
        with whole:
            result.value = load(array, index, lanes)
        with part:
            result.value = load_part(array, index, count, lanes, array[index + count - 1])
    return convert(result.value, DOUBLE)


@traced
def load_long(array: Vector, index: Any, count: Any) -> Vector:
    return load_some(array, index, count, LONG)


@traced
def gather(array: Vector, index: Any, stride: Any, count: Any) -> Vector:
    """Like `load_some`, from every `stride`-th place."""
    code = convert(0, array.kind, WIDTH).code
    for i in range(WIDTH):
        number = array[index + minimum(count - 1, i) * stride]
        code = builder().insert_element(code, number.code, INT(i))
    return convert(Value(code), DOUBLE)


@traced
def store(array: Vector, index: Any, value: Vector) -> None:
    """Store every lane, converted to the array's type."""
    builder().store(convert(value, array.kind).code, _address(array, index, value.lanes), align=1)


@traced
def store_some(array: Vector, index: Any, value: Vector, count: Any) -> None:
    """Store at most `count` lanes; `count` may be zero or negative."""
    lanes, name = value.lanes, _suffix(array.kind, value.lanes)
    with builder().if_else((count >= lanes).code, likely=True) as (whole, part):
        with whole:
            store(array, index, value)
        with part:
            place = _address(array, index, lanes), _UNALIGNED, ramp(0, lanes) < count
            call(f"llvm.masked.store.{name}.p0{name}", None, convert(value, array.kind), *place)


def prefetch(array: Vector, index: Any, count: int, write: bool = False) -> None:
    """Start to bring `count` numbers to the second cache. They need not exist."""
    flags = [_UNALIGNED.type(flag) for flag in (int(write), 2, 1)]
    for i in range(0, count, lanes_of(array) * 8 // WIDTH):
        place = builder().bitcast(array.at(index + i).pointer, ir.IntType(8).as_pointer())
        call("llvm.prefetch.p0i8", None, place, *flags)


def pieces(start: Any, stop: Any, lanes: int) -> Iterator[tuple[Any, Any]]:
    """Loop over whole vectors, then the rest: its place, and its length or None if it is whole."""
    end = start + (stop - start) // lanes * lanes
    for i in steps(start, end, lanes):
        yield i, None
    with when(end < stop):
        yield end, stop - end


@traced
def lane(vector: Vector, index: Any) -> Any:
    return Value(builder().extract_element(vector.code, convert(index, INT).code))


@traced
def where(mask: Vector, a: Any, b: Any) -> Vector:
    a, b = (convert(x, x.kind, mask.lanes) for x in alike(a, b))
    return Value(builder().select(mask.code, a.code, b.code))


def minimum(a: Any, b: Any) -> Vector:
    return where(a < b, a, b)


def maximum(a: Any, b: Any) -> Vector:
    return where(a > b, a, b)


def clip(x: Any, low: Any, high: Any) -> Vector:
    return minimum(maximum(x, low), high)


def is_finite(x: Any) -> Vector:
    return (x * 0.0).equals(0)


@traced
def any_lane(mask: Vector) -> Any:
    bits = builder().bitcast(mask.code, ir.IntType(mask.lanes))
    return Value(builder().icmp_unsigned("!=", bits, bits.type(0)))


def halves(vector: Vector) -> tuple[Vector, Vector]:
    half = vector.lanes // 2
    return shuffle(vector, vector, range(half)), shuffle(vector, vector, range(half, 2 * half))


def join(a: Vector, b: Vector) -> Vector:
    return shuffle(a, b, range(2 * a.lanes))


def joined(vectors: Sequence[Vector]) -> Vector:
    """Of a power of two. LLVM takes a vector of any other length apart, lane by lane."""
    half = len(vectors) // 2
    return join(joined(vectors[:half]), joined(vectors[half:])) if half else vectors[0]


def fold(vector: Vector, combine: Callable[[Any, Any], Any]) -> Any:
    while vector.lanes > 1:
        vector = combine(*halves(vector))
    return lane(vector, 0)


@traced
def total(vector: Vector) -> Any:
    return fold(vector, lambda a, b: a + b)


def running_total(vector: Vector) -> Vector:
    lanes, zeros = vector.lanes, convert(0, vector.kind, vector.lanes)
    for shift in (1 << k for k in range(lanes.bit_length() - 1)):
        vector += shuffle(zeros, vector, range(lanes - shift, 2 * lanes - shift))
    return vector


def totals(vectors: Sequence[Vector]) -> Vector:
    """The total of each of a power of two of vectors, in a lane of its own."""
    count = len(vectors)
    while vectors[0].lanes * len(vectors) > count:
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        vectors = [even + odd for even, odd in (deinterleave(*pair) for pair in pairs)]
    return joined(vectors)


@traced
def reverse(vector: Vector) -> Vector:
    return shuffle(vector, vector, reversed(range(vector.lanes)))


@traced
def interleave(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """a0 b0 a1 b1 ..., as two vectors."""
    order = [i // 2 + i % 2 * a.lanes for i in range(2 * a.lanes)]
    return shuffle(a, b, order[: a.lanes]), shuffle(a, b, order[a.lanes :])


@traced
def deinterleave(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """The even and the odd lanes of a followed by b."""
    return shuffle(a, b, range(0, 2 * a.lanes, 2)), shuffle(a, b, range(1, 2 * a.lanes, 2))


def transpose(rows: Sequence[Vector]) -> list[Vector]:
    """Of a square, by swapping ever smaller blocks across the diagonal."""
    rows, size = list(rows), len(rows)
    for block in (1 << k for k in range(size.bit_length() - 1)):
        first = [j + (size - block) * bool(j & block) for j in range(size)]
        for i in (i for i in range(size) if not i & block):
            a, b = rows[i], rows[i + block]
            rows[i], rows[i + block] = (shuffle(a, b, [j + k for j in first]) for k in (0, block))
    return rows


def reinterpret(vector: Vector) -> Vector:
    """The same bits as integers if they were doubles, and the other way round."""
    kind = ir.VectorType(DOUBLE if vector.is_integer else INT, vector.lanes)
    return Value(builder().bitcast(vector.code, kind))


@traced
def sqrt(vector: Vector) -> Vector:
    return call(f"llvm.sqrt.{_suffix(vector.kind, vector.lanes)}", vector.code.type, vector)


@traced
def exact_fma(a: Any, b: Any, c: Any) -> Any:
    """a * b + c for scalars, rounded once."""
    return call("llvm.fma.f64", DOUBLE, a, b, c)
