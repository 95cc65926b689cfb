"""Blocks of 16 numbers that a kernel computes on as one.

Arithmetic on a block compiles straight to vector instructions, whatever their width, with none of
the alias checks and remainder loops that make a compiler's own vectorisation slow on short rows.
Each function's Python body is its meaning, and is what runs when the JIT is off.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

BLOCK = 16
ADDRESS = object if config.DISABLE_JIT else np.int64

Block = NDArray[Any]
Row = NDArray[np.float32]
Table = NDArray[np.float32]


def cursor(table: Table, row: int, column: int) -> Row:
    """Point into a row, with no check of bounds."""
    return table[row, column:]


def address(start: Row) -> Any:
    """Return a cursor in a form that an array of `ADDRESS` can hold."""
    return start


def at_address(held: Any) -> Row:
    """Undo `address`."""
    return np.asarray(held)


def move(source: NDArray[np.int32], target: NDArray[np.int32]) -> None:
    """Copy a row to the start of another. On short rows a compiled loop is slower."""
    target[: len(source)] = source


def load(row: Row, at: int) -> Block:
    """Read a block from a row or a cursor."""
    return row[at : at + BLOCK].copy()


def store(row: Row, at: int, block: Block) -> None:
    """Write a block to a row or a cursor."""
    row[at : at + BLOCK] = block


def filled(value: float) -> Block:
    """Return a block of one value."""
    return np.full(BLOCK, value, np.float32)


def where(condition: Block, chosen: Block | float, otherwise: Block | float) -> Block:
    """Choose lane by lane."""
    return np.where(condition, chosen, otherwise).astype(np.float32)


def root(block: Block) -> Block:
    """Return the square roots."""
    return np.asarray(np.sqrt(block))


def total(block: Block) -> float:
    """Add up the lanes, always in the same order: by folding in halves."""
    while len(block) > 1:
        block = block[: len(block) // 2] + block[len(block) // 2 :]
    return float(block[0])


def to_bits(block: Block) -> Block:
    """Read floats as the integers with the same bits."""
    return block.view(np.int32)


def from_bits(block: Block) -> Block:
    """Read integers as the floats with the same bits."""
    return block.view(np.float32)


class _BlockType(types.Type):  # type: ignore[misc]
    def __init__(self, lane: Any, machine_lane: Any) -> None:
        self.lane, self.vector = lane, ir.VectorType(machine_lane, BLOCK)
        super().__init__(f"Block({lane})")


@register_model(_BlockType)
class _BlockModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _BlockType) -> None:
        super().__init__(manager, kind, kind.vector)


_FLOATS = _BlockType(types.float32, ir.FloatType())
_INTEGERS = _BlockType(types.int32, ir.IntType(32))
_TRUTHS = _BlockType(types.boolean, ir.IntType(1))
_CURSOR, _POINTER = types.CPointer(types.float32), ir.FloatType().as_pointer()


def _convert(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """Let a number stand for a block of it, and a row for a cursor."""
    if wanted is _CURSOR and isinstance(given, types.Array):
        return context.make_array(given)(context, builder, value).data
    if not isinstance(wanted, _BlockType) or given == wanted:
        return context.cast(builder, value, given, wanted)
    lane = context.cast(builder, value, given, wanted.lane)
    first = builder.insert_element(wanted.vector(None), lane, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS.vector(None))


def _fits(given: Any, wanted: Any) -> bool:
    if isinstance(given, types.Array):
        return wanted is _CURSOR and given.dtype == types.float32 and given.layout == "C"
    if isinstance(given, types.Number):
        return wanted is not _CURSOR
    return bool(given == wanted)


def _define(function: Any, result: Any, takes: list[Any], emit: Callable[..., Any]) -> None:
    """Teach numba a function. `emit` gets an LLVM builder and the converted arguments."""
    builtin = function.__module__ != __name__

    def typed(*given: Any) -> Any:
        ours = not builtin or any(isinstance(kind, _BlockType) for kind in given)
        return result if ours and all(map(_fits, given, takes)) else None

    def lowered(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = zip(values, signature.args, takes, strict=True)
        emitted = emit(builder, *(_convert(context, builder, *each) for each in arguments))
        return context.get_dummy_value() if result is types.none else emitted

    # numba reads the number of arguments from the typer's own signature.
    typers = (lambda a: typed(a), lambda a, b: typed(a, b), lambda a, b, c: typed(a, b, c))
    type_callable(function)(lambda context: typers[len(takes) - 1])
    lower_builtin(function, *(takes if builtin else [types.Any] * len(takes)))(lowered)
    if builtin and len(takes) == 2:
        lower_builtin(function, takes[0], types.Number)(lowered)
        lower_builtin(function, types.Number, takes[1])(lowered)


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, block: Any) -> Any:
        shape = ir.FunctionType(block.type, [block.type])
        declared = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{BLOCK}f32")
        return builder.call(declared, [block])

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


def _block_at(builder: Any, row: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(row, [at]), _FLOATS.vector.as_pointer())


def _load(builder: Any, row: Any, at: Any) -> Any:
    return builder.load(_block_at(builder, row, at), align=4, typ=_FLOATS.vector)


def _store(builder: Any, row: Any, at: Any, block: Any) -> Any:
    return builder.store(block, _block_at(builder, row, at), align=4)


def _total(builder: Any, block: Any) -> Any:
    for half in (8, 4, 2, 1):
        partners = _INTEGERS.vector([lane ^ half for lane in range(BLOCK)])
        block = builder.fadd(block, builder.shuffle_vector(block, block, partners))
    return builder.fpext(builder.extract_element(block, ir.IntType(32)(0)), ir.DoubleType())


def _type_cursor(table: Any, row: Any, column: Any) -> Any:
    return _CURSOR if _fits(table, _CURSOR) else None


def _lower_cursor(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, values[0])
    row, column = (context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 2))
    width = builder.extract_value(table.shape, 1)
    return builder.gep(table.data, [builder.add(builder.mul(row, width), column)])


def _lower_move(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    source, target = (
        context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 1)
    )
    cgutils.raw_memmove(builder, target.data, source.data, source.nitems, 4)
    return context.get_dummy_value()


def _type_move(source: Any, target: Any) -> Any:
    fits = all(row.dtype == types.int32 and row.layout == "C" for row in (source, target))
    return types.none if fits else None


type_callable(move)(lambda context: _type_move)
lower_builtin(move, types.Array, types.Array)(_lower_move)
type_callable(cursor)(lambda context: _type_cursor)
lower_builtin(cursor, types.Array, types.Integer, types.Integer)(_lower_cursor)
_define(address, types.int64, [_CURSOR], lambda builder, at: builder.ptrtoint(at, ir.IntType(64)))
_define(at_address, _CURSOR, [types.int64], lambda builder, at: builder.inttoptr(at, _POINTER))
_define(load, _FLOATS, [_CURSOR, types.intp], _load)
_define(store, types.none, [_CURSOR, types.intp, _FLOATS], _store)
_define(filled, _FLOATS, [_FLOATS], lambda builder, block: block)
_define(where, _FLOATS, [_TRUTHS, _FLOATS, _FLOATS], ir.IRBuilder.select)
_define(root, _FLOATS, [_FLOATS], _intrinsic("sqrt"))
_define(total, types.float64, [_FLOATS], _total)
_define(abs, _FLOATS, [_FLOATS], _intrinsic("fabs"))
_define(to_bits, _INTEGERS, [_FLOATS], lambda builder, x: builder.bitcast(x, _INTEGERS.vector))
_define(from_bits, _FLOATS, [_INTEGERS], lambda builder, x: builder.bitcast(x, _FLOATS.vector))
for _kind, _instructions in (
    (_FLOATS, {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}),
    (_INTEGERS, {"add": "add", "sub": "sub", "lshift": "shl", "rshift": "ashr", "xor": "xor"}),
):
    for _name, _instruction in _instructions.items():
        _define(getattr(operator, _name), _kind, [_kind] * 2, getattr(ir.IRBuilder, _instruction))
for _name, _symbol in {"lt": "<", "gt": ">", "eq": "=="}.items():
    _define(getattr(operator, _name), _TRUTHS, [_FLOATS] * 2, _comparison(_symbol))
