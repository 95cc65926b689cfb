"""The variation operators, and selection.

Each operator writes a well-typed program to the start of `child` and returns its length. The length
of `child` is the most nodes that the program may have, and it must not overlap a parent.
"""

import numpy as np
from numpy.typing import NDArray

from ..kernel import inline, inner
from ..programs import nodes
from ..programs.nodes import Program, arity, copy_nodes, operand_type, result_type, subtree_end
from .grammar import Grammar, random_node
from .random import Stream, below, uniform

_FUNCTION_POINTS = 0.9
"""Koza's share of cuts made at a function rather than at a leaf."""
_TRIES = 8


@inner
def random_tree(grammar: Grammar, kind: int, depth: int, stream: Stream, child: Program) -> int:
    """Make a tree of a type by ramped half-and-half, with at most `depth` levels below its root."""
    levels = min(depth, 1 + below(stream, depth))
    branching = 1.0 if uniform(stream) < 0.5 else 0.6
    # The operands still to be made wait at the far end of `child`, as their levels and their type.
    length, waiting = 0, len(child) - 1
    child[waiting] = 2 * levels + kind
    while waiting < len(child):
        levels, wanted = child[waiting] >> 1, child[waiting] & 1
        waiting += 1
        function = levels > 0 and uniform(stream) < branching
        node = random_node(grammar, wanted, function, stream)
        if length + arity(node) >= waiting:
            node = random_node(grammar, wanted, False, stream)
        child[length] = node
        length += 1
        for position in range(arity(node) - 1, -1, -1):
            waiting -= 1
            child[waiting] = 2 * (levels - 1) + operand_type(node, position)
    return length


@inline
def random_point(program: Program, stream: Stream) -> int:
    """Choose where to cut a program."""
    if len(program) == 1:
        return 0
    function = uniform(stream) < _FUNCTION_POINTS
    point = 0
    for _ in range(_TRIES):
        point = below(stream, len(program))
        if (arity(program[point]) > 0) == function:
            break
    return point


@inner
def trim(program: Program, trees: int, child: Program) -> int:
    """Copy a row of `trees` trees, cutting back to a leaf each subtree for which there is no room.

    Here `child` may start where `program` does.
    """
    length, read, missing = 0, 0, trees
    while missing:
        node, after = program[read], read + 1
        if length + missing + arity(node) > len(child):
            after = subtree_end(program, read)
            # The last node of a subtree is a leaf, and is a number if the subtree is.
            node = nodes.TRUTH if result_type(node) == nodes.BOOLEAN else program[after - 1]
        child[length] = node
        length, read, missing = length + 1, after, missing + arity(node) - 1
    return length


@inline
def graft(mother: Program, point: int, donor: Program, child: Program) -> int:
    """Put `donor`, trimmed if need be, in place of the mother's subtree at `point`."""
    tail = mother[subtree_end(mother, point) :]
    room = child[point : len(child) - len(tail)]
    copy_nodes(mother[:point], child)
    fits = len(donor) <= len(room)
    length = point + (copy_nodes(donor, room) if fits else trim(donor, 1, room))
    return length + copy_nodes(tail, child[length:])


@inline
def crossover(mother: Program, father: Program, roots: bool, stream: Stream, child: Program) -> int:
    """Replace a subtree of the mother by one of the father. Unless `roots`, not root by root."""
    for _ in range(_TRIES):
        point, source = random_point(mother, stream), random_point(father, stream)
        if result_type(mother[point]) == result_type(father[source]) and (roots or point + source):
            return graft(mother, point, father[source : subtree_end(father, source)], child)
    return copy_nodes(mother, child)


@inner
def mutate(mother: Program, grammar: Grammar, depth: int, stream: Stream, child: Program) -> int:
    """Replace a subtree of the mother by a random tree."""
    point = below(stream, len(mother))
    tail = mother[subtree_end(mother, point) :]
    room = child[point : len(child) - len(tail)]
    copy_nodes(mother[:point], child)
    length = point + random_tree(grammar, result_type(mother[point]), depth, stream, room)
    return length + copy_nodes(tail, child[length:])


@inline
def tournament(losses: NDArray[np.float64], size: int, stream: Stream) -> int:
    """Return the index of the least loss among `size` drawn at random."""
    winner = below(stream, len(losses))
    least = losses[np.uintp(winner)]
    for _ in range(size - 1):
        rival = below(stream, len(losses))
        loss = losses[np.uintp(rival)]
        # In arithmetic, because a branch on chance is mispredicted.
        winner, least = winner + (rival - winner) * (loss < least), min(least, loss)
    return winner
