"""The one kernel that an arrival calls, and the working memory that it needs.

It is one kernel so that a thread releases the GIL once for each observation. The working memory
belongs to a thread and holds no state, so a series at rest costs none.
"""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....config.model import MAX_HORIZON
from ...gp.interpreter import new_matrix, new_stack
from ...kernel import kernel, monomorphic
from ...records import RecordArray
from .analogue import CENTRES, LAGS, analogue_change, maintain
from .features.base import Doubles
from .filter import Filter, FilterState, Rows, consume
from .path import PATH_ROWS, Future, PathWorkspace, Summary, TopRun, forecast
from .runs.design import Design
from .runs.fitting import FIT_ROWS, Equations
from .runs.generation import Workspace, advance_runs
from .runs.solutions import MAX_NODES
from .runs.state import TOP, Hyperparameters, Runs
from .runs.terminals import TerminalSet
from .sources import ANALOGUE, INPUTS, Y, read_inputs

FEWEST_TO_LEARN = 3
RESPECIFY = -1
"""What `step` returns if the latest row does not suit the specification. The runs are untouched."""

_SHAPES = 8
"""Series of like size share their working memory, and a thread keeps this many sizes."""


class Memory(NamedTuple):
    """One thread's working memory."""

    terms: Doubles
    system: Doubles
    generation: Workspace
    path: PathWorkspace


@monomorphic
@kernel
def step(
    filter: Filter,
    rows: Rows,
    runs: Runs,
    hyperparameters: RecordArray[Hyperparameters],
    terminal_set: TerminalSet,
    evolve: bool,
    future: Future,
    memory: Memory,
) -> int:
    """Bring the filter up to date, evolve the runs if asked to, and forecast the future's steps.

    Return the node evaluations, or `RESPECIFY`.
    """
    state, columns, work = filter.state[0], filter.columns, memory.generation
    while state.series.count < len(rows.values) and not state.not_positive:
        consume(filter, rows, memory.terms, memory.system)
    if state.not_positive or (evolve and state.cleaner.restart):
        return RESPECIFY
    read_inputs(columns, rows.inputs, len(rows.values) - 1, state.column)
    evaluations = 0
    if evolve and state.series.count >= FEWEST_TO_LEARN:
        analogue, end = runs.ensemble[0].analogue, state.column + 1
        y, changes = columns.sources[Y, :end], columns.sources[ANALOGUE, :end]
        changes[end - 2] = analogue_change(analogue, y, end - 2, work.scalars)
        evaluations = advance_runs(runs, hyperparameters, terminal_set, state, columns, work)
        if hyperparameters[0].generations:
            maintain(
                analogue, state.series, y, changes, memory.system, runs.ensemble[0].error_scale
            )
    if len(future.steps):
        terminals = terminal_set.terminals
        scratch = memory.terms, work.point, work.scalars
        forecast(filter, runs, hyperparameters, terminals, future, memory.path, *scratch)
    return evaluations


def memory_for(terminals: int, terms: int, inputs: int, window: int, numbers: int) -> Memory:
    """Return this thread's working memory for a series of these sizes."""
    return _thread.memory(terminals, terms, inputs, window, 1 << numbers.bit_length())


def _new_memory(terminals: int, terms: int, inputs: int, window: int, numbers: int) -> Memory:
    design = Design(new_matrix(terminals, window), new_matrix(2, window), new_matrix(1, window)[0])
    generation = Workspace(
        design,
        Equations.zeros(1),
        new_matrix(FIT_ROWS, window),
        new_stack(MAX_NODES, window),
        point=np.zeros(terminals),
        scalars=np.zeros(max(MAX_NODES, LAGS)),
    )
    width = max(LAGS, terminals) + 1 + MAX_HORIZON  # There are more terminals than lags.
    path = PathWorkspace(
        np.zeros((PATH_ROWS, MAX_HORIZON)),
        TopRun.zeros(TOP),
        Summary.zeros(1),
        point=np.zeros(terminals + 1),
        sources=np.zeros((INPUTS + inputs, width)),
        terms=np.zeros(terms),
        saved_state=FilterState.zeros(1),
        saved_memory=np.zeros(numbers),
    )
    size = max(CENTRES, terms) + 1
    return Memory(np.zeros(terms), np.zeros((size, size)), generation, path)


class _Thread(threading.local):
    def __init__(self) -> None:
        self.memory = lru_cache(_SHAPES)(_new_memory)


_thread = _Thread()
