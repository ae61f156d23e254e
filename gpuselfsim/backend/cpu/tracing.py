"""Code that runs once, when a kernel is compiled, and writes LLVM's instructions as it goes.

Its numbers are `Value`s, on which an operator emits an instruction. Python's own loops, lists and
conditions are worked out there and then, so they unroll and specialise for free. What must happen
at run time is written with `steps`, `when` and `Mutable`. This skips Numba's type inference, which
is most of the time that it takes to compile vector code.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from gpuselfsim.backend.cpu.machine import VECTOR_BYTES

INT, DOUBLE, BIT = ir.IntType(64), ir.DoubleType(), ir.IntType(1)
_INT32 = ir.IntType(32)
_builders: list[Any] = []  # Numba compiles under one lock.


@contextlib.contextmanager
def emitting(target: Any) -> Iterator[None]:
    _builders.append(target)
    try:
        yield
    finally:
        _builders.pop()


def builder() -> Any:
    return _builders[-1]


@functools.lru_cache(maxsize=1024)
def _constant(kind: Any, lanes: int, number: Any) -> Any:
    scalar = kind(int(number) if isinstance(kind, ir.IntType) else float(number))
    return ir.VectorType(kind, lanes)([scalar] * lanes) if lanes else scalar


@functools.cache
def _mask(order: tuple[int, ...]) -> Any:
    return ir.VectorType(_INT32, len(order))(list(order))


def shuffle(a: "Value", b: "Value", order: Any) -> "Value":
    """The lanes of a followed by b, in this order."""
    return Value(builder().shuffle_vector(a.code, b.code, _mask(tuple(order))))


def convert(x: Any, kind: Any, lanes: int = 0) -> "Value":
    """A number or a value in this type. A scalar is broadcast to `lanes`."""
    if not isinstance(x, Value):
        return Value(_constant(kind, lanes, x))
    if x.kind != kind:
        emit, target = builder(), ir.VectorType(kind, x.lanes) if x.lanes else kind
        if isinstance(x.kind, ir.IntType):
            wider = emit.zext if x.kind == BIT else emit.sext
            narrows = x.kind.width > getattr(kind, "width", 64)
            cast = (
                emit.sitofp
                if not isinstance(kind, ir.IntType)
                else emit.trunc
                if narrows
                else wider
            )
        else:
            cast = emit.fptosi if kind == INT else emit.fpext if kind == DOUBLE else emit.fptrunc
        x = Value(cast(x.code, target))
    if lanes and not x.lanes:
        empty = ir.VectorType(kind, lanes)(ir.Undefined)
        x = Value(builder().insert_element(empty, x.code, _INT32(0)))
        return shuffle(x, x, [0] * lanes)
    return x  # type: ignore[no-any-return]


def alike(a: Any, b: Any) -> tuple["Value", "Value"]:
    """In the type of the vector, or else of the wider."""

    def rank(x: Any) -> tuple[int, ...]:
        if isinstance(x, Value):
            return x.lanes, not x.is_integer, 1 + (x.kind in (INT, DOUBLE))
        return 0, isinstance(x, float), 0

    lead = max(a, b, key=rank)
    if not isinstance(lead, Value):
        lead = convert(lead, DOUBLE if isinstance(lead, float) else INT)
    return convert(a, lead.kind, lead.lanes), convert(b, lead.kind, lead.lanes)


def _arithmetic(on_floats: str, on_integers: str) -> tuple[Callable[..., "Value"], ...]:
    def forward(a: Any, b: Any) -> "Value":
        a, b = alike(a, b)
        if a.is_integer:
            return Value(getattr(builder(), on_integers)(a.code, b.code))
        return Value(getattr(builder(), on_floats)(a.code, b.code, flags=("contract",)))

    return forward, lambda a, b: forward(b, a)


def _comparison(symbol: str) -> Callable[..., "Value"]:
    def compare(a: Any, b: Any) -> "Value":
        a, b = alike(a, b)
        emit = builder().icmp_signed if a.is_integer else builder().fcmp_ordered
        return Value(emit(symbol, a.code, b.code))

    return compare


class Value:
    """A scalar, which has no `lanes`, or a vector. >> shifts in zeros, and // truncates."""

    def __init__(self, code: Any) -> None:
        self.code, self.lanes = code, getattr(code.type, "count", 0)
        self.kind = code.type.element if self.lanes else code.type
        self.is_integer = isinstance(self.kind, ir.IntType)

    __add__, __radd__ = _arithmetic("fadd", "add")
    __sub__, __rsub__ = _arithmetic("fsub", "sub")
    __mul__, __rmul__ = _arithmetic("fmul", "mul")
    __truediv__, __rtruediv__ = _arithmetic("fdiv", "")
    __floordiv__, __and__, __or__, __xor__, __lshift__, __rshift__ = (
        _arithmetic("", name)[0] for name in ("sdiv", "and_", "or_", "xor", "shl", "lshr")
    )
    __lt__, __le__, __gt__, __ge__, equals = map(_comparison, ("<", "<=", ">", ">=", "=="))

    def __neg__(self) -> "Value":
        return Value((builder().neg if self.is_integer else builder().fneg)(self.code))

    def __invert__(self) -> "Value":
        return self ^ -1

    def __bool__(self) -> bool:
        raise TypeError("a value is not known until the kernel runs: use `when` or `where`")


class Memory:
    """A contiguous array, addressed by one flat index, with no bounds check."""

    def __init__(self, pointer: Any, kind: Any, shape: tuple[Value, ...] = ()) -> None:
        self.pointer, self.kind, self.shape = pointer, kind, shape

    def at(self, index: Any) -> "Memory":
        """What lies from `index` on."""
        return Memory(builder().gep(self.pointer, [convert(index, INT).code]), self.kind)

    def __getitem__(self, index: Any) -> Value:
        return Value(builder().load(self.at(index).pointer))

    def __setitem__(self, index: Any, number: Any) -> None:
        builder().store(convert(number, self.kind).code, self.at(index).pointer)


class _VolatileLoad(ir.instructions.LoadInstr):  # type: ignore[misc]
    def descr(self, buffer: list[str]) -> None:
        super().descr(buffer)
        buffer[-1] = buffer[-1].replace("load", "load volatile", 1)


def held(number: float, like: Value) -> Value:
    """A constant vector that is put in a register before the innermost `steps`.

    In a large kernel, LLVM would build it anew at every use.
    """
    emit = builder()
    if not (loops := vars(emit).get("loops")):
        return convert(number, like.kind, like.lanes)
    before, known = loops[-1]
    lanes = min(like.lanes, VECTOR_BYTES // (8 if like.kind in (INT, DOUBLE) else 4))
    if (key := (like.kind, lanes, number)) not in known:
        with emit.goto_block(before):
            place = cgutils.global_constant(emit, "held", _constant(*key))
            emit._insert(loaded := _VolatileLoad(before, place))
            known[key] = Value(loaded)
    return shuffle(known[key], known[key], [i % lanes for i in range(like.lanes)])


def stack(kind: Any, size: int) -> Memory:
    """A small array of the kernel's own."""
    pointer = cgutils.alloca_once(builder(), kind, size=size)
    pointer.align = 64
    return Memory(pointer, kind)


class Mutable:
    """A variable whose `value` can change inside `steps` and `when`."""

    def __init__(self, first: Value) -> None:
        self._like, self._slot = first, cgutils.alloca_once(builder(), first.code.type)
        self.value = first

    @property
    def value(self) -> Any:
        return Value(builder().load(self._slot))

    @value.setter
    def value(self, new: Any) -> None:
        builder().store(convert(new, self._like.kind, self._like.lanes).code, self._slot)


def steps(start: Any, stop: Any, step: Any = 1) -> Iterator[Any]:
    """A loop at run time, upwards. Its body is traced once, and cannot break.

    `step` may be a function from one index to the next.
    """
    emit, index = builder(), Mutable(convert(start, INT))
    head, body, after = (emit.append_basic_block() for _ in range(3))
    loops = vars(emit).setdefault("loops", [])
    loops.append((emit.block, {}))
    emit.branch(head)
    emit.position_at_end(head)
    i = index.value
    emit.cbranch((i < stop).code, body, after)
    emit.position_at_end(body)
    yield i
    loops.pop()
    index.value = step(i) if callable(step) else i + step
    # The code is already laid out as it should run, and LLVM's own attempts take long.
    hint = emit.module.add_metadata(["llvm.loop.unroll.disable"])
    loop = ir.MDValue(emit.module, [hint], name=str(len(emit.module.metadata)))
    loop.operands = loop, hint
    emit.branch(head).set_metadata("llvm.loop", loop)
    emit.position_at_end(after)


def claimed(queue: Memory) -> Iterator[Any]:
    """Loop over this thread's part of a `threads.row_queue`, in ascending order."""
    stop, size = queue[1], queue[2]

    def claim(_: Any = None) -> Value:
        return Value(builder().atomic_rmw("add", queue.pointer, size.code, "monotonic"))

    for first in steps(claim(), stop, claim):
        end = first + size
        yield from steps(first, Value(builder().select((end < stop).code, end.code, stop.code)))


def when(condition: Value, likely: bool | None = None) -> contextlib.AbstractContextManager[None]:
    """A branch at run time."""
    return builder().if_then(condition.code, likely)  # type: ignore[no-any-return]


def call(function: str | Value, result: Any, *arguments: Any) -> Any:
    """Call an intrinsic of LLVM by its name, or a compiled function by its address."""
    emit = builder()
    codes = [a.pointer if isinstance(a, Memory) else getattr(a, "code", a) for a in arguments]
    kind = ir.FunctionType(result or ir.VoidType(), [code.type for code in codes])
    if isinstance(function, str):
        return Value(emit.call(cgutils.get_or_insert_function(emit.module, kind, function), codes))
    return Value(emit.call(emit.inttoptr(function.code, kind.as_pointer()), codes))
