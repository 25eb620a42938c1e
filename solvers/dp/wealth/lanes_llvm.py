"""The operations of `lanes` on LLVM's vectors, which fit the registers of any processor.

Numba's own vectoriser keeps running sums in memory, and spends most of a short window on its remainder loops.
Each operation is called with the types of its arguments. It gives its signature, and a function that emits its code.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from ....support.tolerances import MARGIN
from .choices import LANES

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INT = ir.IntType(32)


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
    values_type = values

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, share, values, at = arguments
        loaded = builder.load(_address(context, builder, values_type, values, at), align=8)
        return builder.fadd(total, builder.fmul(_repeated(builder, share), loaded))

    return total(total, types.float64, values, types.intp), emit


def _keep_better(typing: Any, best: Any, chosen: Any, at: Any, total: Any, pair: Any) -> Any:
    best_type, chosen_type = best, chosen

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        best, chosen, at, total, pair = arguments
        best_address = _address(context, builder, best_type, best, at)
        chosen_address = _address(context, builder, chosen_type, chosen, at)
        best_before = builder.load(best_address, align=8)
        margin = builder.fmul(_DOUBLES(MARGIN), _size(builder, total))
        better = builder.fcmp_ordered(">", builder.fsub(total, best_before), margin)
        builder.store(builder.select(better, total, best_before), best_address, align=8)
        chosen_before = builder.load(chosen_address, align=4)
        builder.store(builder.select(better, _repeated(builder, pair), chosen_before), chosen_address, align=4)

    return types.void(best, chosen, types.intp, total, types.int32), emit


def _store(typing: Any, values: Any, at: Any, total: Any) -> Any:
    values_type = values

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values, at, total = arguments
        builder.store(total, _address(context, builder, values_type, values, at), align=8)

    return types.void(values, types.intp, total), emit


def _comes_close(typing: Any, best: Any, at: Any, total: Any, tie: Any) -> Any:
    best_type = best

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        best, at, total, tie = arguments
        raised = builder.fadd(total, builder.fmul(_repeated(builder, tie), _size(builder, total)))
        loaded = builder.load(_address(context, builder, best_type, best, at), align=8)
        close = builder.fcmp_ordered(">=", raised, loaded)
        return builder.icmp_unsigned("!=", builder.bitcast(close, ir.IntType(LANES)), ir.IntType(LANES)(0))

    return types.boolean(best, types.intp, total, types.float64), emit


zeros = intrinsic(_zeros)
add_scaled = intrinsic(_add_scaled)
keep_better = intrinsic(_keep_better)
store = intrinsic(_store)
comes_close = intrinsic(_comes_close)
