"""Evaluates the fitness of programs on a window. Fitness is a loss, so less is fitter."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...gp.interpreter import EvaluationStack, evaluate, new_matrix, new_stack
from ...gp.nodes import Program, argument
from ...kernel import kernel, njit_inline
from ...records import Float64, Int64, Record, RecordArray, UInt64
from ...simd import LANES, Floats, Matrix, load, reduce_add, splat, where
from .linking import MAX_LINKED, NO_LIBRARY, Library, TemplateLayout, link
from .population import Losses, Population
from .subtree_cache import (
    SHORTEST_PROGRAM,
    SubtreeCache,
    evaluate_cached,
    hash_of,
    new_subtree_cache,
)

_TRIVIAL_DISTANCE = 1e-4
"""A forecast that is this close to the last value merely repeats it."""
_TRIVIAL_SHARE = 0.95
"""A program is trivial if it repeats the last value on this share of the window's weight."""
_LOSS_CACHE_BITS = 11
_LARGEST = 1e30
_UNUSED: Floats = np.zeros(0, np.float32)


def padded(values: NDArray[np.float64]) -> Matrix:
    """Return rows of numbers as float32, clipped so that they are finite and padded with zeros."""
    rows, columns = values.shape
    matrix = new_matrix(rows, columns)
    np.clip(values, -_LARGEST, _LARGEST, out=matrix[:, :columns])
    return matrix


class Targets(NamedTuple):
    """What programs are compared with at each time. Each array is a row from `padded`."""

    values: Floats = _UNUSED
    """For forecasts, the value that was to be forecast."""
    last_values: Floats = _UNUSED
    """For forecasts, the latest value that was known."""
    long_returns: Floats = _UNUSED
    """For trading rules, the log return of being long."""
    flat_returns: Floats = _UNUSED
    """For trading rules, the log return of holding cash."""


class FitnessMeasure(NamedTuple):
    """How a program's values become its loss."""

    omega: float = np.inf
    """The error at which the loss turns from squared to absolute: infinite for MSE, 0 for MAD."""
    allow_trivial: bool = True
    trading: bool = False
    trade_return: float = 0.0
    """The log return of paying for one trade."""


class Problem(NamedTuple):
    """A window of data, which is the columns from `first` up to `end`, and how to score on it."""

    data: Matrix
    targets: Targets
    weights: Floats
    """The weight of each time, which must be zero from `end` on."""
    first: int
    end: int
    measure: FitnessMeasure
    window_gene: bool = False
    """Whether a program's last node holds the size of the window that it is scored on."""
    layout: TemplateLayout = TemplateLayout()
    library: Library = NO_LIBRARY


class _CachedLoss(Record):
    key: UInt64
    loss: Float64
    node_evaluations: Int64


class _WorkDone(Record):
    requested: Int64
    computed: Int64


class _Workspace(NamedTuple):
    subtrees: SubtreeCache
    outputs: Floats
    """A program's values, after one spare vector whose last lane can hold a starting position."""
    linked: Program
    losses: RecordArray[_CachedLoss]
    """The programs that were scored lately, because a population holds many duplicates."""
    work: RecordArray[_WorkDone]


@njit_inline
def _forecast_loss(forecasts: Floats, problem: Problem, first: int) -> float:
    """Return the weighted mean loss of the forecasts for the times from `first` on.

    The loss of an error e is e^2 up to omega and 2 * omega * |e| - omega^2 beyond it, which is
    twice the Huber loss. It is the combined fitness (CF) of Wagner et al. (2007), section III-G.
    With omega = 0 the loss is |e|.
    """
    measure, targets = problem.measure, problem.targets
    losses, weights, repeats = splat(0), splat(0), splat(0)
    for at in range(0, problem.end - first, LANES):
        forecast, weight = load(forecasts, at), load(problem.weights, first + at)
        loss = abs(forecast - load(targets.values, first + at))
        if measure.omega > 0:
            near = where(loss < measure.omega, loss, measure.omega)
            loss = near * (loss + loss - near)
        if not measure.allow_trivial:
            change = abs(forecast - load(targets.last_values, first + at))
            repeats = repeats + where(change < _TRIVIAL_DISTANCE, weight, 0)
        losses, weights = losses + where(weight > 0, weight * loss, 0), weights + weight
    if not measure.allow_trivial and reduce_add(repeats) >= _TRIVIAL_SHARE * reduce_add(weights):
        return np.inf
    return reduce_add(losses) / reduce_add(weights)


@njit_inline
def _trading_loss(positions: Floats, problem: Problem, first: int) -> float:
    """Return minus the weighted mean log return, after costs (Moskowitz, 2016, chapter 4).

    `positions[1 + i]` is held at time `first + i`. `positions[0]` is set to flat, as a rule starts.
    """
    positions[0] = 0
    targets, trade = problem.targets, problem.measure.trade_return
    gains, weights = splat(0), splat(0)
    for at in range(0, problem.end - first, LANES):
        now, before = load(positions, at + 1), load(positions, at)
        long, flat = load(targets.long_returns, first + at), load(targets.flat_returns, first + at)
        gain = where(now > 0, long, flat) + where(now == before, 0, trade)
        weight = load(problem.weights, first + at)
        gains, weights = gains + weight * gain, weights + weight
    return -reduce_add(gains) / reduce_add(weights)


@njit_inline
def _score_program(
    program: Program, problem: Problem, space: _Workspace, entry: _CachedLoss
) -> None:
    """Link, evaluate and score one program, and write the result to its entry in the cache.

    A program that chooses its own window could win by choosing a short one, which is easier to fit.
    Its loss is therefore multiplied by 1 + 2 * nodes / rows, as in Akaike's final prediction error.
    """
    first, end = problem.first, problem.end
    rows = end - first
    if problem.window_gene:
        rows, program = min(rows, argument(program[-1])), program[:-1]
    if problem.layout.templates or len(problem.library):
        start = link(program, problem.layout, problem.library, space.linked)
        program = space.linked[start or MAX_LINKED :]
    loss = np.inf
    if len(program):
        outputs = space.outputs[LANES:]
        computed = evaluate_cached(program, problem.data, first, end, space.subtrees, outputs)
        space.work[0].computed += computed * rows
        own_start = LANES + end - first - rows
        if problem.measure.trading:
            loss = _trading_loss(space.outputs[own_start - 1 :], problem, end - rows)
        else:
            loss = _forecast_loss(space.outputs[own_start:], problem, end - rows)
    if problem.window_gene and not problem.measure.trading:
        loss *= 1 + 2 * len(program) / rows
    entry.loss = loss if loss < np.inf else np.inf  # NaN becomes infinite too.
    entry.node_evaluations = len(program) * rows


@kernel
def _score(population: Population, problem: Problem, space: _Workspace, losses: Losses) -> None:
    """Write each program's loss, memoised in a direct-mapped cache by the program's hash."""
    for index in range(len(losses)):
        program = population.nodes[population.starts[index] : population.starts[index + 1]]
        key = hash_of(program)
        entry = space.losses[key >> np.uint64(64 - _LOSS_CACHE_BITS)]
        if entry.key != key:
            _score_program(program, problem, space, entry)
            entry.key = key
        losses[index] = entry.loss
        space.work[0].requested += entry.node_evaluations


class FitnessEvaluator:
    """Scores populations on one problem. It belongs to one thread."""

    def __init__(self, problem: Problem, cache_from: int = SHORTEST_PROGRAM) -> None:
        """The subtrees of programs with at least `cache_from` nodes are cached."""
        self.problem = problem
        columns = problem.end - problem.first
        self._space = _Workspace(
            subtrees=new_subtree_cache(cache_from, MAX_LINKED, columns),
            outputs=new_matrix(1, LANES + columns)[0],
            linked=np.empty(MAX_LINKED, np.int32),
            losses=_CachedLoss.zeros(1 << _LOSS_CACHE_BITS),
            work=_WorkDone.zeros(1),
        )

    def __call__(self, population: Population) -> Losses:
        """Return each program's loss, which is infinite for a program that overflows."""
        losses = np.empty(population.size)
        _score(population, self.problem, self._space, losses)
        return losses

    def clear_losses(self) -> None:
        """Forget the cached losses. That is needed when the library of templates has changed."""
        self._space.losses["key"][:] = 0

    @property
    def node_evaluations(self) -> int:
        """Nodes × rows of all the programs scored, as an interpreter without caches would count."""
        return int(self._space.work[0].requested)

    @property
    def computed(self) -> int:
        """The part of `node_evaluations` that no cache answered."""
        return int(self._space.work[0].computed)


@kernel
def _evaluate(
    program: Program, data: Matrix, first: int, end: int, stack: EvaluationStack, out: Floats
) -> None:
    """Give the interpreter an entry point whose compiled code is cached."""
    evaluate(program, data, first, end, stack, out)


def outputs(program: Program, data: Matrix, first: int, end: int) -> Floats:
    """Return the values of a program without templates on the columns from `first` up to `end`."""
    out = new_matrix(1, end - first)[0]
    _evaluate(program, data, first, end, new_stack(len(program), end - first), out)
    return np.asarray(out[: end - first])
