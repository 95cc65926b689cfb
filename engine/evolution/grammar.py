"""The nodes that random trees are made of."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernel import inline
from ..programs import nodes
from .random import Stream, below

Grammar = NDArray[np.int32]
"""Choices by result type, then leaf or function. Each list starts with its length."""

MAX_CHOICES = 127


class Choice(NamedTuple):
    """One of several nodes whose arguments are `stride` apart."""

    node: int
    variants: int = 1
    stride: int = 1


def terminals(first: int, count: int) -> Choice:
    """Return the choice of any of `count` rows of the table."""
    return Choice(nodes.make(nodes.TERMINAL, first), count)


def constants(lowest: float, highest: float, step: float) -> Choice:
    """Return the choice of a random constant."""
    count = round((highest - lowest) / step) + 1
    return Choice(nodes.constant(lowest), count, round(step * nodes.CONSTANT_SCALE))


def new_grammar(choices: Iterable[Choice | int]) -> Grammar:
    """Gather choices and bare nodes. All are as likely as their like, so repeat one to favour it.

    A type with no leaf gets the constant 0, or False.
    """
    grammar = np.zeros((2, 2, MAX_CHOICES + 1, 3), np.int32)
    grammar[:, 0, 1] = Choice(nodes.CONSTANT), Choice(nodes.TRUTH)
    for each in choices:
        choice = each if isinstance(each, Choice) else Choice(each)
        operation = choice.node & 255
        like = grammar[int(operation in nodes.YIELD_BOOLEAN), int(operation >= nodes.SIN)]
        like[0, 0] += 1
        like[like[0, 0]] = choice
    return grammar


@inline
def random_node(grammar: Grammar, kind: int, function: bool, stream: Stream) -> int:
    """Draw a node of a type: a function if one is asked for and there is one, or else a leaf."""
    group = int(function and grammar[kind, 1, 0, 0] > 0)
    choice = grammar[kind, group, 1 + below(stream, grammar[kind, group, 0, 0])]
    return int(choice[0] + (below(stream, choice[1]) * choice[2] << 8))
