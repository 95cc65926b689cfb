"""Evaluates a program on many rows of data at once, a node at a time.

The data is a table with a row for each terminal and a column for each step of time. It is read and
written in whole blocks, so tables and outputs come from `new_table`, which leaves room for that.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernel import inline, inner
from . import nodes
from .blocks import (
    ADDRESS,
    BLOCK,
    Row,
    Table,
    address,
    at_address,
    cursor,
    filled,
    load,
    store,
    where,
)
from .nodes import Program, arity
from .primitives import apply


class Scratch(NamedTuple):
    """The interpreter's stack. It belongs to one thread."""

    values: Table
    operands: NDArray[Any]
    """For each level, where its values are and a mask for positions in them. An operand that is the
    same at all times is steady: it has one block, and a mask of 0."""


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


def new_scratch(longest: int, columns: int, shared: int = 0) -> Scratch:
    """Return room to evaluate programs of up to `longest` nodes on up to `columns` columns.

    The last `shared` rows are beyond the reach of the stack.
    """
    depth = longest * 2 // 3 + 2  # At most this many are leaves.
    return Scratch(_aligned(depth + shared, columns), np.empty(2 * depth, ADDRESS))


@inline
def _operand(scratch: Scratch, level: int) -> tuple[Row, int]:
    index = np.uintp(2 * level)  # numba tests a signed index for counting from the end.
    return at_address(scratch.operands[index]), scratch.operands[index + np.uintp(1)]


@inline
def _place(scratch: Scratch, level: int, start: Row, mask: int) -> None:
    index = np.uintp(2 * level)
    scratch.operands[index], scratch.operands[index + np.uintp(1)] = address(start), mask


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
    columns, top = end - first, -1
    last = (columns - 1) & -BLOCK
    for index in range(len(program) - 1, -1, -1):
        node = program[np.uintp(index)]
        operation, argument = node & 255, node >> 8
        if operation < nodes.SIN:
            # Every kind of leaf does the same work: a branch here would be mispredicted.
            top += 1
            shared, read = operation == nodes.SHARED, operation < nodes.CONSTANT
            store(cursor(scratch.values, top, 0), 0, filled(argument) / nodes.CONSTANT_SCALE)
            own = cursor(scratch.values, argument if shared else top, 0)
            start = cursor(table, argument, first) if read else own
            _place(scratch, top, start, -int(read | shared))
            continue
        a, a_mask = _operand(scratch, top)
        b, b_mask = _operand(scratch, top - (operation >= nodes.ADD))
        top -= arity(node) - 1
        result, mask = cursor(scratch.values, top, 0), a_mask | b_mask
        # Blocks go from last to first, since a result may overwrite its own steady operand.
        if operation >= nodes.IF_NUMBER:
            c, c_mask = _operand(scratch, top)
            mask |= c_mask
            for at in range(last & mask, -1, -BLOCK):
                condition = load(a, at & a_mask) > 0
                store(result, at, where(condition, load(b, at & b_mask), load(c, at & c_mask)))
        elif operation == nodes.LOOKUP:
            row, longest = argument // nodes.PERIODS, argument % nodes.PERIODS
            for at in range(columns & mask):
                result[at] = cursor(table, row + _period(a[at], longest), first)[at]
            if not mask:
                result, mask = cursor(table, row + _period(a[0], longest), first), -1
        else:
            at = last & mask
            while at >= 0:
                store(result, at, apply(operation, load(a, at & a_mask), load(b, at & b_mask)))
                at -= BLOCK
        _place(scratch, top, result, mask)
    a, a_mask = _operand(scratch, top)
    at = last
    while at >= 0:
        store(out, at, load(a, at & a_mask))
        at -= BLOCK
