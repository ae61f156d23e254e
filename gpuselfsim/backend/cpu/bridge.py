"""Lets functions that Numba compiles hold vectors, and call traced code."""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model, type_callable

from gpuselfsim.backend.cpu.tracing import Memory, Value, builder, emitting

F = TypeVar("F", bound=Callable[..., Any])
_SCALARS = {"double": types.float64, "float": types.float32, "i64": types.int64, "i1": types.bool_}


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _from_numba(context: Any, kinds: Any, codes: Any) -> tuple[Any, ...]:
    def one(kind: Any, code: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            return _from_numba(context, kind, cgutils.unpack_tuple(builder(), code))
        if isinstance(kind, types.CPointer):
            return Memory(code, context.get_data_type(kind.dtype))
        if isinstance(kind, types.Array):
            view = context.make_array(kind)(context, builder(), code)
            shape = tuple(map(Value, cgutils.unpack_tuple(builder(), view.shape)))
            return Memory(view.data, context.get_data_type(kind.dtype), shape)
        return Value(code)

    return tuple(map(one, kinds, codes))


def _numba_type(result: Any) -> Any:
    if isinstance(result, tuple):
        return types.BaseTuple.from_types([_numba_type(part) for part in result])
    if result is None:
        return types.void
    scalar = _SCALARS[str(result.kind)]
    return VectorType(scalar, result.lanes) if result.lanes else scalar


@functools.cache
def _result_type(function: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    """From a trace that is thrown away."""
    context = cpu_target.target_context
    signature = ir.FunctionType(ir.VoidType(), map(context.get_value_type, kinds))
    draft = ir.Function(ir.Module(), signature, "draft")
    with emitting(ir.IRBuilder(draft.append_basic_block())):
        return _numba_type(function(*_from_numba(context, kinds, draft.args)))


def _lowering(function: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, target: Any, signature: Any, codes: Any) -> Any:
        with emitting(target):
            result = function(*_from_numba(context, signature.args, codes))
        if isinstance(result, tuple):
            return context.make_tuple(target, signature.return_type, [v.code for v in result])
        return context.get_dummy_value() if result is None else result.code

    return lower


def traced(function: F, returns: bool = True) -> F:
    """Let kernels of either kind call traced code."""

    class Template(templates.AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, given: Any, _: Any) -> Any:
            kinds = tuple(map(types.unliteral, given))
            return (_result_type(function, kinds) if returns else types.void)(*kinds)

    templates.infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(_lowering(function))
    return function


def procedure(function: F) -> F:
    """`traced`, for code that returns nothing, which saves a trace to find that out."""
    return traced(function, returns=False)


def _define(name: str) -> None:
    function = getattr(operator, name)

    def typer(a: Any, b: Any) -> Any:
        vector = a if isinstance(a, VectorType) else b
        if not isinstance(vector, VectorType):
            return None
        return VectorType(types.bool_, vector.lanes) if name in ("lt", "gt", "ge") else vector

    type_callable(function)(lambda context: typer)
    for kinds in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(function, *kinds)(_lowering(function))


for _name in ("add", "iadd", "sub", "mul", "truediv", "and_", "lt", "gt", "ge"):
    _define(_name)
