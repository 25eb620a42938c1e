"""The operations of `lanes` on LLVM's vectors, which fit the registers of any processor.

Numba's own vectoriser keeps running sums in memory, and spends most of a short window on its remainder loops.
Each operation is called with the types of its arguments. It gives its signature, and a function that emits its code.
"""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from ....support.tolerances import MARGIN
from .choices import LANES

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INT = ir.IntType(32)
_PIECE = 4  # lanes
_ALL_BUT_THE_SIGN = 2**63 - 1


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _repeated(builder: Any, number: Any, lanes: int = LANES) -> Any:
    vector = builder.insert_element(ir.VectorType(number.type, lanes)(None), number, _INT(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT, lanes)(None))


def _size(builder: Any, vector: Any) -> Any:
    bits = ir.VectorType(ir.IntType(64), vector.type.count)
    return builder.bitcast(builder.and_(builder.bitcast(vector, bits), bits(_ALL_BUT_THE_SIGN)), vector.type)


def _any_lane(builder: Any, comparison: str, left: Any, right: Any) -> Any:
    pieces = zip(_pieces(builder, left), _pieces(builder, right), strict=True)
    holds = reduce(builder.or_, (builder.fcmp_ordered(comparison, *sides) for sides in pieces))
    return builder.icmp_unsigned("!=", builder.bitcast(holds, ir.IntType(_PIECE)), ir.IntType(_PIECE)(0))


def _pieces(builder: Any, vector: Any) -> list[Any]:
    """LLVM packs a mask of all the lanes into bytes and back, which costs more than the arithmetic."""
    masks = (ir.VectorType(_INT, _PIECE)(list(range(lane, lane + _PIECE))) for lane in range(0, LANES, _PIECE))
    return [builder.shuffle_vector(vector, vector, mask) for mask in masks]


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any, lanes: int = LANES) -> Any:
    entry = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    return builder.bitcast(entry, ir.VectorType(context.get_value_type(kind.dtype), lanes).as_pointer())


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
        for number, piece in enumerate(_pieces(builder, total)):
            place = builder.add(at, at.type(number * _PIECE))
            best_address = _address(context, builder, best_type, best, place, _PIECE)
            chosen_address = _address(context, builder, chosen_type, chosen, place, _PIECE)
            best_before = builder.load(best_address, align=8)
            margin = builder.fmul(piece.type(MARGIN), _size(builder, piece))
            better = builder.fcmp_ordered(">", builder.fsub(piece, best_before), margin)
            builder.store(builder.select(better, piece, best_before), best_address, align=8)
            chosen_now = builder.select(better, _repeated(builder, pair, _PIECE), builder.load(chosen_address, align=4))
            builder.store(chosen_now, chosen_address, align=4)

    return types.void(best, chosen, types.intp, total, types.int32), emit


def _exceeds(typing: Any, best: Any, at: Any, total: Any) -> Any:
    best_type = best

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        best, at, total = arguments
        loaded = builder.load(_address(context, builder, best_type, best, at), align=8)
        return _any_lane(builder, ">", total, loaded)

    return types.boolean(best, types.intp, total), emit


def _choose(typing: Any, chosen: Any, at: Any, pair: Any) -> Any:
    chosen_type = chosen

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        chosen, at, pair = arguments
        builder.store(_repeated(builder, pair), _address(context, builder, chosen_type, chosen, at), align=4)

    return types.void(chosen, types.intp, types.int32), emit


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
        return _any_lane(builder, ">=", raised, loaded)

    return types.boolean(best, types.intp, total, types.float64), emit


zeros = intrinsic(_zeros)
add_scaled = intrinsic(_add_scaled)
keep_better = intrinsic(_keep_better)
exceeds = intrinsic(_exceeds)
choose = intrinsic(_choose)
store = intrinsic(_store)
comes_close = intrinsic(_comes_close)
