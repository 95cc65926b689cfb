"""What a feature is.

A feature is a `Record` that holds its own state, with three static methods:

- `setup(state, builder)` runs in Python. It declares the feature's terms and reserves its memory.
- `update(state, series, memory)` is compiled. It learns the latest observation, in constant time.
- `write(state, series, target, memory, terms)` is compiled. It writes the value that each of its
  terms has for a target, in the series' units, and changes nothing else.

To add one, write such a class and list it in `Features`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]


class Term(NamedTuple):
    """One number that a feature offers to the runs, to the direct regression, or to both."""

    name: str
    """Its symbol in formulas, and its id in snapshots."""
    cost: float = math.inf
    """The evidence that a run needs before it uses the term, as twice a log-likelihood."""
    penalty: float = math.inf
    """Its relative ridge penalty in the direct regression."""
    is_level: bool = False
    """Whether it is a forecast of the target less the latest value."""


class Shape(NamedTuple):
    """The part of a series' specification that its features may depend on."""

    season: int
    long_season: int
    positive: bool
    step_days: float


@dataclass
class Builder:
    """Collects the terms and the memory of a series' features."""

    shape: Shape
    inputs: Sequence[tuple[str, bool]]
    """Each input's name, and whether it is known ahead."""
    terms: list[Term] = field(default_factory=list)
    memory: int = 0

    def declare(self, *terms: Term) -> int:
        """Add terms, and return the index of the first."""
        self.terms += terms
        return len(self.terms) - len(terms)

    def reserve(self, count: int) -> int:
        """Reserve numbers that start as zeros, and return the index of the first."""
        self.memory += count
        return self.memory - count
