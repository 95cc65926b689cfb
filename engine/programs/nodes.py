"""How a program is stored.

A program is a slice of an int32 array, in prefix order, so a subtree is a slice too. A node's low
byte is its operation and the rest is its argument. Truth values are computed as 1 and 0.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..kernel import inline, inner
from .blocks import move

Program = NDArray[np.int32]

NUMBER, BOOLEAN = range(2)

# Snapshots hold these numbers. They are grouped by arity, with room after each group for more.
# Leaves. A terminal or a flag reads a row of the table, and a shared subtree a row of the scratch.
# A parameter belongs to a template's body, and an acquired template to a run's library.
TERMINAL, FLAG, CONSTANT, TRUTH, PARAMETER, ACQUIRED, SHARED = range(7)
# Functions. A lookup reads the row of the table that its operand chooses: see `lookup`.
# A call is to a template that yields a number, and a test to one that yields a truth value.
SIN, COS, SQRT, EXP, LN, ABS, NOT, LOOKUP, CALL_1 = range(12, 21)
ADD, SUBTRACT, MULTIPLY, DIVIDE, MIN, MAX, GREATER, LESS, AND, OR, CALL_2, TEST_2 = range(32, 44)
IF_NUMBER, IF_BOOLEAN = range(56, 58)

CONSTANT_SCALE = 1000
"""A constant's argument counts thousandths, so that a formula prints it exactly."""
PERIODS = 1024
"""A lookup chooses among fewer rows than this."""

YIELD_BOOLEAN = (FLAG, TRUTH, NOT, GREATER, LESS, AND, OR, TEST_2, IF_BOOLEAN)
_BOOLEAN_BITS = sum(1 << operation for operation in YIELD_BOOLEAN)


def make(operation: int, argument: int = 0) -> int:
    """Return a node."""
    return argument << 8 | operation


def constant(value: float) -> int:
    """Return the node of a number below 8,388 in size, rounded to thousandths."""
    return make(CONSTANT, round(value * CONSTANT_SCALE))


def lookup(first: int, longest: int) -> int:
    """Return the node of a series primitive whose period `p` is tabled in row `first + p`."""
    return make(LOOKUP, first * PERIODS + longest)


def trees(row: Program) -> NDArray[np.int64]:
    """Return where each of a row of trees starts, and last where they end."""
    operations = row & 255
    arities = (operations >= SIN).astype(np.int64) + (operations >= ADD) + (operations >= IF_NUMBER)
    completed = np.maximum.accumulate(np.cumsum(np.append(0, 1 - arities)))
    return np.searchsorted(completed, np.arange(completed[-1] + 1))


def split(row: Program) -> list[Program]:
    """Return each of a row of trees."""
    return [row[start:end] for start, end in pairwise(trees(row).tolist())]


@inline
def arity(node: int) -> int:
    """Return how many operands a node takes."""
    operation = node & 255
    return int(operation >= SIN) + int(operation >= ADD) + int(operation >= IF_NUMBER)


@inline
def result_type(node: int) -> int:
    """Return `NUMBER` or `BOOLEAN`."""
    return _BOOLEAN_BITS >> int(node & 255) & 1


@inline
def operand_type(node: int, position: int) -> int:
    """Return the type of a function's operand."""
    operation = node & 255
    logical = operation in (NOT, AND, OR, IF_BOOLEAN)
    return BOOLEAN if logical or (operation == IF_NUMBER and position == 0) else NUMBER


@inner
def subtree_end(nodes: Program, start: int) -> int:
    """Return where the subtree at `start` ends. At 0, that is the length of the program."""
    end, missing = start, 1
    while missing:
        missing += arity(nodes[end]) - 1
        end += 1
    return end


@inline
def copy_nodes(source: Program, target: Program) -> int:
    """Copy all of `source` to the start of `target`, which it may overlap, and return how many."""
    move(source, target)
    return len(source)
