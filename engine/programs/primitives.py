"""The protected functions: on blocks of float32 for evolution, and on one float64 for formulas.

The block versions are polynomials, good to about 3e-7. The system's own would not vectorise, and
differ from one machine to the next.
"""

import math
import operator
from collections.abc import Callable
from typing import NamedTuple

from ..kernel import inline
from . import nodes
from .blocks import Block, from_bits, root, to_bits, where

MAX_ANGLE = 10_000.0
"""Beyond this a float32 no longer holds the phase, so sin and cos go no further."""
MAX_EXPONENT = 20.0

# Adding this rounds a float32 to a whole number, which can then be read from its lowest bits.
_ROUNDER = 1.5 * 2**23
_ROUNDER_BITS = 0x4B400000
_HALF_ROOT_TWO_BITS = 0x3F3504F3


@inline
def _clip(x: Block, limit: float) -> Block:
    below = where(x < limit, x, limit)
    return where(below > -limit, below, -limit)


@inline
def _sine(x: Block, half_turns: float) -> Block:
    """Return sin(x + half_turns * pi)."""
    angle = _clip(x, MAX_ANGLE)
    rounded = angle * (1 / math.pi) + half_turns + _ROUNDER
    turns = rounded - _ROUNDER - half_turns
    # Pi comes in two parts, the first so short that its product is exact.
    rest = angle - turns * 3.140625 - turns * (math.pi - 3.140625)
    square = rest * rest
    tail = 8.33300644e-03 + square * (-1.98059225e-04 + square * 2.59866149e-06)
    sine = rest + rest * square * (-1.66666566e-01 + square * tail)
    return from_bits(to_bits(sine) ^ (to_bits(rounded) << 31))


@inline
def _exp(x: Block) -> Block:
    power = _clip(x, MAX_EXPONENT)
    rounded = power * (1 / math.log(2)) + _ROUNDER
    twos = rounded - _ROUNDER
    rest = power - twos * 0.693359375 - twos * (math.log(2) - 0.693359375)
    tail = 1 / 6 + rest * (1 / 24 + rest * (1 / 120 + rest * (1 / 720)))
    series = 1 + rest * (1 + rest * (1 / 2 + rest * tail))
    return from_bits(to_bits(series) + (to_bits(rounded) << 23))


@inline
def _ln(x: Block) -> Block:
    bits = to_bits(abs(x))
    twos = (bits - _HALF_ROOT_TWO_BITS) >> 23
    near_one = from_bits(bits - (twos << 23))
    ratio = (near_one - 1) / (near_one + 1)
    square = ratio * ratio
    series = ratio * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))
    return where(x == 0, 0, (from_bits(twos + _ROUNDER_BITS) - _ROUNDER) * math.log(2) + series)


@inline
def apply(operation: int, a: Block, b: Block) -> Block:
    """Apply a function of one or two operands."""
    if operation == nodes.ADD:
        return a + b
    if operation == nodes.SUBTRACT:
        return a - b
    if operation == nodes.MULTIPLY:
        return a * b
    if operation == nodes.DIVIDE:
        return where(b == 0, 1, a / b)
    if operation == nodes.SIN:
        return _sine(a, 0.0)
    if operation == nodes.COS:
        return _sine(a, 0.5)
    if operation == nodes.SQRT:
        return root(abs(a))
    if operation == nodes.EXP:
        return _exp(a)
    if operation == nodes.LN:
        return _ln(a)
    if operation == nodes.ABS:
        return abs(a)
    if operation == nodes.GREATER:
        return where(a > b, 1, 0)
    if operation == nodes.LESS:
        return where(a < b, 1, 0)
    if operation == nodes.MIN or operation == nodes.AND:
        return where(a < b, a, b)
    if operation == nodes.MAX or operation == nodes.OR:
        return where(a > b, a, b)
    return 1 - a


def _within(x: float, limit: float) -> float:
    return max(-limit, min(limit, x))


class Function(NamedTuple):
    """A function as settings name it, formulas write it, and float64 computes it."""

    name: str
    arity: int
    exact: Callable[..., float]


FUNCTIONS = {
    nodes.ADD: Function("+", 2, operator.add),
    nodes.SUBTRACT: Function("-", 2, operator.sub),
    nodes.MULTIPLY: Function("*", 2, operator.mul),
    nodes.DIVIDE: Function("/", 2, lambda a, b: a / b if b else 1.0),
    nodes.SIN: Function("sin", 1, lambda a: math.sin(_within(a, MAX_ANGLE))),
    nodes.COS: Function("cos", 1, lambda a: math.cos(_within(a, MAX_ANGLE))),
    nodes.SQRT: Function("sqrt", 1, lambda a: math.sqrt(abs(a))),
    nodes.EXP: Function("exp", 1, lambda a: math.exp(_within(a, MAX_EXPONENT))),
    nodes.LN: Function("ln", 1, lambda a: math.log(abs(a)) if a else 0.0),
    nodes.ABS: Function("abs", 1, abs),
    nodes.MIN: Function("min", 2, min),
    nodes.MAX: Function("max", 2, max),
    nodes.GREATER: Function(">", 2, operator.gt),
    nodes.LESS: Function("<", 2, operator.lt),
    nodes.AND: Function("and", 2, min),
    nodes.OR: Function("or", 2, max),
    nodes.NOT: Function("not", 1, operator.not_),
    nodes.IF_NUMBER: Function("if", 3, lambda condition, a, b: a if condition else b),
    nodes.IF_BOOLEAN: Function("if", 3, lambda condition, a, b: a if condition else b),
}


def named(*names: str) -> list[int]:
    """Return the nodes of the functions with these names."""
    return [node for node, function in FUNCTIONS.items() if function.name in names]
