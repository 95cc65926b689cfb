"""Evaluates a program on many rows of data at once, a node at a time.

The data is a table with a row for each terminal and a column for each step of time. It is read and
written in whole blocks, so tables and outputs come from `new_table`, which leaves room for that.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernel import inline, inner
from . import nodes
from .blocks import BLOCK, Row, Table, cursor, filled, load, store, where
from .nodes import Program, arity
from .primitives import apply

# Where an operand is, if not in a row of the table: in its own row of the stack, and there either
# at full length, or as one block because it is the same at all times.
_VARYING, _STEADY = -1, -2


class Scratch(NamedTuple):
    """The interpreter's stack. It belongs to one thread."""

    values: Table
    places: NDArray[np.int64]


def _aligned(rows: int, columns: int) -> Table:
    width = (columns + 2 * BLOCK - 1) // BLOCK * BLOCK
    memory = np.empty(rows * width + BLOCK, np.float32)
    skipped = -memory.ctypes.data // 4 % BLOCK
    return memory[skipped : skipped + rows * width].reshape(rows, width)


def new_table(rows: int, columns: int) -> Table:
    """Return zeros, with at least a block of spare columns and every row on a cache line."""
    table = _aligned(rows, columns)
    table.fill(0)
    return table


def new_scratch(longest: int, columns: int) -> Scratch:
    """Return room to evaluate programs of up to `longest` nodes on up to `columns` columns."""
    depth = longest * 2 // 3 + 2  # At most this many are leaves.
    return Scratch(_aligned(depth, columns), np.empty(depth, np.int64))


@inline
def _operand(table: Table, first: int, scratch: Scratch, level: int) -> tuple[Row, int]:
    """Return an operand's cursor, and a mask for positions that keeps a steady one in place."""
    place = scratch.places[level]
    start = cursor(table, place, first) if place >= 0 else cursor(scratch.values, level, 0)
    return start, 0 if place == _STEADY else -1


@inline
def _period(operand: float, longest: int) -> int:
    size = abs(operand)
    return int(size) if size < longest else longest


@inner
def evaluate(
    program: Program, table: Table, first: int, end: int, scratch: Scratch, out: Row
) -> None:
    """Write the program's values on columns `first` to `end` to the start of `out`.

    The rest of the last block of `out` is overwritten too. Values may be infinite or NaN.
    """
    values, places = scratch
    columns, top = end - first, -1
    for index in range(len(program) - 1, -1, -1):
        node = program[index]
        operation, argument = node & 255, node >> 8
        if operation < nodes.SIN:
            top += 1
            # Both kinds of leaf do the same work: a branch here would be mispredicted.
            places[top] = argument if operation < nodes.CONSTANT else _STEADY
            store(cursor(values, top, 0), 0, filled(argument) / nodes.CONSTANT_SCALE)
            continue
        a, a_mask = _operand(table, first, scratch, top)
        b, b_mask = _operand(table, first, scratch, top - (operation >= nodes.ADD))
        top -= arity(node) - 1
        result = cursor(values, top, 0)
        # Blocks go from last to first, since a result may overwrite its own steady operand.
        last = (columns - 1) & -BLOCK
        if operation >= nodes.IF_NUMBER:
            c, c_mask = _operand(table, first, scratch, top)
            for at in range(last, -1, -BLOCK):
                condition = load(a, at & a_mask) > 0
                store(result, at, where(condition, load(b, at & b_mask), load(c, at & c_mask)))
            places[top] = _VARYING
        elif operation == nodes.LOOKUP:
            row, longest = argument // nodes.PERIODS, argument % nodes.PERIODS
            for at in range(columns & a_mask):
                result[at] = cursor(table, row + _period(a[at], longest), first)[at]
            places[top] = _VARYING if a_mask else row + _period(a[0], longest)
        else:
            at = last & (a_mask | b_mask)
            while at >= 0:
                store(result, at, apply(operation, load(a, at & a_mask), load(b, at & b_mask)))
                at -= BLOCK
            places[top] = _VARYING if a_mask | b_mask else _STEADY
    a, a_mask = _operand(table, first, scratch, top)
    for at in range(0, columns, BLOCK):
        store(out, at, load(a, at & a_mask))
