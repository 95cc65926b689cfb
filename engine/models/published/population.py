"""A population under node limits: its initialisation, and the breeding of the next generation.

There is no fixed number of programs and no limit on depth. The program that takes a population past
its soft node limit is the last, and is trimmed if it would pass the hard limit too (Wagner et al.,
2007, section III-F).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...gp.grammar import Grammar
from ...gp.nodes import Program, copy_nodes, result_type, subtree_end, tree_starts
from ...gp.rng import RngState, randrange, uniform
from ...gp.variation import crossover, mutate, random_point, random_tree, tournament, trim
from ...kernel import kernel, njit_inline, njit_noalloc
from .parameters import DORMANT_NODES_DIVISOR, TREE_DEPTH

Losses = NDArray[np.float64]

_RANDOM_TREE, _FIT_SUBTREE, _DORMANT_SUBTREE = range(3)
_TRIES = 8
"""How often a random tree is drawn in search of one that is more than a leaf."""


class Population(NamedTuple):
    """Programs stored end to end. Each is a sequence of trees, which are its branches."""

    nodes: Program
    starts: NDArray[np.int64]
    """Where each program starts, followed by where the last ends."""

    @classmethod
    def of(cls, programs: Sequence[Program]) -> "Population":
        """Copy programs into a population."""
        lengths = [0, *map(len, programs)]
        return cls(np.concatenate([np.zeros(0, np.int32), *programs]), np.cumsum(lengths))

    @classmethod
    def parsed(cls, nodes: Program, branches: int) -> "Population":
        """Find the programs in an array of nodes, given the number of trees in each."""
        return cls(nodes, tree_starts(nodes)[::branches].copy())

    @property
    def size(self) -> int:
        """The number of programs."""
        return len(self.starts) - 1

    def program(self, index: int) -> Program:
        """Return one program."""
        return self.nodes[self.starts[index] : self.starts[index + 1]]

    def programs(self) -> list[Program]:
        """Return every program."""
        return [self.program(index) for index in range(self.size)]


class BreedingConfig(NamedTuple):
    """What the programs of a population are made of, and how they are selected and varied."""

    grammars: Grammar
    """The grammar of each branch, stacked along the first axis."""
    kinds: NDArray[np.int64]
    """The result type of each branch."""
    size: int
    """The most nodes in a branch."""
    soft_limit: int
    hard_limit: int
    tournament: int
    mutation: float
    root_crossover: bool
    depth: int = TREE_DEPTH
    """The most levels below the root of a random tree."""


def _new_buffer(config: BreedingConfig) -> Population:
    """Return space for a population, and for its last program before that is trimmed."""
    nodes = np.empty(config.soft_limit + len(config.kinds) * config.size, np.int32)
    return Population(nodes, np.empty(config.soft_limit + 2, np.int64))


def _first_programs(buffer: Population, count: int) -> Population:
    return Population(buffer.nodes[: buffer.starts[count]], buffer.starts[: count + 1])


@njit_noalloc
def _repair(buffer: Population, count: int, config: BreedingConfig) -> int:
    """Trim or drop the last of `count` programs to meet the hard limit. Return the new count."""
    start, branches = buffer.starts[count - 1], len(config.kinds)
    if start + branches > config.hard_limit:
        return count - 1
    last = buffer.nodes[start : buffer.starts[count]]
    buffer.starts[count] = start + trim(last, branches, last[: config.hard_limit - start])
    return count


@njit_inline
def _branch_at(program: Program, point: int, branches: int) -> tuple[int, int, int]:
    """Return which branch holds a node, and where that branch starts and ends."""
    branch, start = 0, 0
    while True:
        end = len(program) if branch == branches - 1 else subtree_end(program, start)
        if point < end:
            return branch, start, end
        branch, start = branch + 1, end


@njit_noalloc
def _subtree_of(donors: Population, branches: int, rng: RngState, child: Program) -> int:
    """Copy a random donor with one branch replaced by its own subtree, as hoist mutation does."""
    chosen = randrange(rng, len(donors.starts) - 1)
    donor = donors.nodes[donors.starts[chosen] : donors.starts[chosen + 1]]
    _, start, end = _branch_at(donor, randrange(rng, len(donor)), branches)
    point = start + random_point(donor[start:end], rng)
    if result_type(donor[point]) != result_type(donor[start]):
        point = start
    length = copy_nodes(donor[:start], child)
    length += copy_nodes(donor[point : subtree_end(donor, point)], child[length:])
    return length + copy_nodes(donor[end:], child[length:])


@kernel
def _populate(
    count: int,
    fit: Population,
    dormant: Population,
    config: BreedingConfig,
    rng: RngState,
    buffer: Population,
) -> int:
    """Fill the buffer after its first `count` programs, as `populate` describes."""
    branches = len(config.kinds)
    while buffer.starts[count] <= config.soft_limit:
        end = buffer.starts[count]
        source = count % (_DORMANT_SUBTREE + 1 if len(dormant.nodes) else _FIT_SUBTREE + 1)
        donors = dormant if source == _DORMANT_SUBTREE else fit
        if source != _RANDOM_TREE and len(donors.nodes):
            end += _subtree_of(donors, branches, rng, buffer.nodes[end:])
        else:
            for branch in range(branches):
                grammar, kind = config.grammars[branch, :], config.kinds[branch]
                child = buffer.nodes[end : end + config.size]
                for _ in range(_TRIES):
                    length = random_tree(grammar, kind, config.depth, rng, child)
                    if length > 1:
                        break
                end += length
        count += 1
        buffer.starts[count] = end
    return _repair(buffer, count, config)


def populate(
    fit: Population, dormant: Population, config: BreedingConfig, rng: RngState
) -> Population:
    """Build a population by dynamic increase of diversity (DIOD).

    The `dormant` programs come first, in at most a third of the nodes. Then come, in turn, a random
    tree, a subtree of a `fit` program and a subtree of a dormant one, where there are any (Wagner
    et al., 2007, section III-F).
    """
    buffer = _new_buffer(config)
    count = (
        int(np.searchsorted(dormant.starts, config.soft_limit // DORMANT_NODES_DIVISOR, "right"))
        - 1
    )
    buffer.starts[: count + 1] = dormant.starts[: count + 1]
    buffer.nodes[: dormant.starts[count]] = dormant.nodes[: dormant.starts[count]]
    return _first_programs(buffer, _populate(count, fit, dormant, config, rng, buffer))


@njit_inline
def _child(
    parents: Population, losses: Losses, config: BreedingConfig, rng: RngState, child: Program
) -> int:
    """Select a mother, and mutate one branch or cross it with the same branch of a father."""
    nodes, starts = parents
    branches = len(config.kinds)
    chosen = tournament(losses, config.tournament, rng)
    mother = nodes[starts[chosen] : starts[chosen + 1]]
    branch, start, end = 0, 0, len(mother)
    if branches > 1:
        branch, start, end = _branch_at(mother, randrange(rng, len(mother)), branches)
        copy_nodes(mother[:start], child)
    length = start
    varied = child[start : start + config.size]
    if uniform(rng) < config.mutation:
        length += mutate(mother[start:end], config.grammars[branch, :], config.depth, rng, varied)
    else:
        chosen = tournament(losses, config.tournament, rng)
        father = nodes[starts[chosen] : starts[chosen + 1]]
        for _ in range(branch):
            father = father[subtree_end(father, 0) :]
        if branch < branches - 1:
            father = father[: subtree_end(father, 0)]
        length += crossover(mother[start:end], father, config.root_crossover, rng, varied)
    return length + copy_nodes(mother[end:], child[length:])


@kernel
def _breed(
    parents: Population,
    losses: Losses,
    elite: int,
    config: BreedingConfig,
    rng: RngState,
    buffer: Population,
) -> int:
    """Do generational replacement with one elite, and return the number of programs."""
    buffer.starts[0], count = 0, 1
    best = parents.nodes[parents.starts[elite] : parents.starts[elite + 1]]
    buffer.starts[1] = copy_nodes(best, buffer.nodes)
    while buffer.starts[count] <= config.soft_limit:
        end = buffer.starts[count]
        count += 1
        buffer.starts[count] = end + _child(parents, losses, config, rng, buffer.nodes[end:])
    return _repair(buffer, count, config)


def breed(parents: Population, losses: Losses, config: BreedingConfig, rng: RngState) -> Population:
    """Return the next generation. It starts with the best parent, unchanged."""
    buffer = _new_buffer(config)
    return _first_programs(
        buffer, _breed(parents, losses, int(losses.argmin()), config, rng, buffer)
    )
