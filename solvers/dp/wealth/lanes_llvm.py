"""The operations of `lanes` on LLVM's vectors, which fit the registers of any processor.

Numba's own vectoriser keeps running sums in memory, and spends most of a short window on its remainder loops.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from ....support.tolerances import MARGIN
from .choices import LANES

_DOUBLES, _INT = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _repeated(builder: Any, number: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(number.type, LANES)(None), number, _INT(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT, LANES)(None))


def _size(builder: Any, vector: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", vector, _DOUBLES(None)), builder.fneg(vector), vector)


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    entry = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    return builder.bitcast(entry, ir.VectorType(context.get_value_type(kind.dtype), LANES).as_pointer())


def _zeros(typing: Any) -> Any:
    return _Lanes()(), lambda *_: _DOUBLES(None)


def _add_scaled(typing: Any, total: Any, share: Any, values: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, share, values, at = arguments
        loaded = builder.load(_address(context, builder, signature.args[2], values, at), align=8)
        return builder.fadd(total, builder.fmul(_repeated(builder, share), loaded))

    return total(total, types.float64, values, types.intp), emit


def _keep_better(typing: Any, best: Any, chosen: Any, at: Any, total: Any, pair: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        best, chosen, at, total, pair = arguments
        best, chosen = (
            _address(context, builder, *own, at) for own in zip(signature.args, (best, chosen), strict=False)
        )
        before = builder.load(best, align=8)
        size = _size(builder, total)
        better = builder.fcmp_ordered(">", builder.fsub(total, before), builder.fmul(_DOUBLES(MARGIN), size))
        builder.store(builder.select(better, total, before), best, align=8)
        builder.store(builder.select(better, _repeated(builder, pair), builder.load(chosen, align=4)), chosen, align=4)

    return types.void(best, chosen, types.intp, total, types.int32), emit


def _store(typing: Any, values: Any, at: Any, total: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature.args[0], *arguments[:2]), align=8)

    return types.void(values, types.intp, total), emit


def _comes_close(typing: Any, best: Any, at: Any, total: Any, tie: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        best, at, total, tie = arguments
        raised = builder.fadd(total, builder.fmul(_repeated(builder, tie), _size(builder, total)))
        close = builder.fcmp_ordered(
            ">=", raised, builder.load(_address(context, builder, signature.args[0], best, at), align=8)
        )
        return builder.icmp_unsigned("!=", builder.bitcast(close, ir.IntType(LANES)), ir.IntType(LANES)(0))

    return types.boolean(best, types.intp, total, types.float64), emit


zeros, add_scaled, keep_better = map(intrinsic, (_zeros, _add_scaled, _keep_better))
store, comes_close = map(intrinsic, (_store, _comes_close))
