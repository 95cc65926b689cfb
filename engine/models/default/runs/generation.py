"""One dynamic generation: every run is scored and moves its window, and those that are due evolve.

Effort follows surprise. A run earns credit at each arrival, and spends one to refit and breed. It
earns more the shorter its window, so a run whose window was just cut breeds many generations at
once. Otherwise the runs take turns, and the top ones come first. In a mature series that is calm,
most turns go to the short windows, which cost little and have the most to learn from one more row.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....gp import nodes
from ....gp.grammar import Grammar
from ....gp.interpreter import EvaluationStack
from ....gp.nodes import copy_nodes, make_node
from ....gp.rng import RngState
from ....gp.windows import archive_slot, injected_ages
from ....kernel import njit_noalloc
from ....records import RecordArray
from ....simd import Matrix
from ..features.base import Doubles
from ..filter import FilterState
from ..series import Series
from ..sources import CALENDAR, ETS, TRUST, Columns, Y
from .design import Design, read_point, rescale, tabulate
from .fitting import Equations, Fit, add_term, eliminate, refit, set_weights
from .ranking import charge, rank
from .scoring import Outcome, damping, score
from .search import best_terminal, breed
from .solutions import Solution, program_in
from .state import ARCHIVE, LIVE, Hyperparameters, Runs, RunState
from .terminals import CONSTANT, TerminalSet

_CREDIT_ROWS = 5.0
"""A run earns this over its rows at each arrival, and at least `_LEAST_CREDIT`."""
_LEAST_CREDIT = 0.05
_CALM_CREDIT, _MATURE_ROWS, _CALM_RATIO = 0.01, 500, 1.2
"""The least credit after so many rows, while the recent errors are within this of the usual."""
_TOP_FACTOR = 4.0
_SURPRISE_ROWS, _SURPRISE_STEPS = 150.0, 40
"""For so many arrivals after a shift, a run that has not found its formula earns far more."""
_STARTING_ROWS, _CHEAP_NODES = 60.0, 5.0
"""The same at the start of a series, for the runs that charge little for nonlinear terms."""
_UNSOLVED = 0.005
"""A run has found its formula if it errs by less than this share of its largest target."""
_MOST_GENERATIONS = 16

_FRESH_ROWS = 16
_LOST = 0.02
"""A run with a fresh window is lost while it errs by this share of its largest target."""
_BURN_IN = 0.7
"""The share of its generations that a lost run breeds before it admits anything."""
_TOLERANCE = 4.0
"""A candidate whose gain falls this short may still pay, by replacing a term."""
_HUBER, _NO_HUBER = 2.5, 1e6


class Workspace(NamedTuple):
    """One thread's memory for a generation."""

    design: Design
    equations: RecordArray[Equations]
    values: Matrix
    stack: EvaluationStack
    point: Doubles
    scalars: Doubles


@njit_noalloc
def advance_runs(
    state: Runs,
    hyperparameters: RecordArray[Hyperparameters],
    terminal_set: TerminalSet,
    filter: FilterState,
    columns: Columns,
    work: Workspace,
) -> int:
    """Advance the runs past the filter's latest observation. Return the node evaluations."""
    ensemble, runs, terminals = state.ensemble[0], state.runs, terminal_set.terminals
    sources, now = columns.sources, filter.column
    series, offset = filter.series, filter.cleaner.offset
    read_point(terminals, columns, now - 1, offset, work.point)
    change, trusted = sources[Y, now] - sources[Y, now - 1], sources[TRUST, now] > 0
    for index in range(len(runs)):
        own = hyperparameters[index]
        target = change - sources[ETS if own.on_ets else CALENDAR, now - 1]
        outcome, solutions = Outcome(target, trusted, series.mean_change), state.solutions[index, :]
        score(
            runs[index], own, solutions, outcome, terminals, state.scalers, work.point, work.scalars
        )
    if trusted:
        charge(ensemble, runs, series.last_error)
    rank(ensemble, runs, state.solutions)

    # The first rows have lags that reach back before the series.
    known = series.count - 1 - min(hyperparameters[0].lags - 1, (series.count - 1) // 4)
    longest = _allot(state, hyperparameters, known, series)
    rescale(state.scalers, sources, max(0, now + 1 - series.count), now + 1, offset)
    tabulate(work.design, terminals, state.scalers, columns, now - longest, now, offset)
    equations, evaluations = work.equations[0], 0
    fit = Fit(equations, work.values, work.design.matrix, terminals, work.stack)
    for index in range(len(runs)):
        run, own, live = runs[index], hyperparameters[index], state.solutions[index, LIVE]
        live.regime = ensemble.regime
        if run.credit < 1:
            continue
        if own.dormant:
            _inject(run, state.solutions[index, :], state.populations[index])
        rows = equations.rows = min(run.window.rows, known)
        equations.first = longest - rows
        equations.term_cost, equations.node_cost = own.term_cost, own.node_cost
        # Few rows cannot show a term's gain unless its companions are there too. So a run that is
        # lost starts again from a constant and the last two values, and breeds a term to join them.
        lost = (
            rows < _FRESH_ROWS
            and not own.on_ets
            and abs(run.error) > _LOST * live.reach * live.unit
        )
        if lost:
            live.count = 1 + min(2, own.lags)
            for term in range(live.count):
                live.terms[term, 0] = make_node(nodes.TERMINAL, CONSTANT + term)
        target, weights = work.design.targets[int(own.on_ets)], work.design.weights
        huber = _NO_HUBER if series.intermittent else _HUBER
        refit(live, fit, target[equations.first :], weights[equations.first :], huber)
        rounds = min(_MOST_GENERATIONS, int(run.credit)) * max(1, own.generations)
        population, rng = state.populations[index], state.rngs[index]
        scored = _evolve(
            live, population, terminal_set.grammar, rng, fit, rounds, own.generations > 0, lost
        )
        live.centre, live.unit = state.scalers[0].centre, state.scalers[0].unit
        live.damping = damping(run, series)
        set_weights(live, fit, run.error_scale / live.unit)
        run.credit, evaluations = 0.0, evaluations + scored * rows
    return evaluations


@njit_noalloc
def _allot(
    state: Runs, hyperparameters: RecordArray[Hyperparameters], known: int, series: Series
) -> int:
    """Give out credit, so that at least one run is due. Return the longest window that is."""
    top, count, first, most, longest = state.ensemble[0].top, series.count, 0, 0.0, 0
    calm = count > _MATURE_ROWS and series.fast_error <= _CALM_RATIO * series.slow_error
    for index in range(len(state.runs)):
        run, own, live = state.runs[index], hyperparameters[index], state.solutions[index, LIVE]
        rows = min(run.window.rows, known)
        credit = max(_CALM_CREDIT if calm else _LEAST_CREDIT, _CREDIT_ROWS / rows)
        credit *= _TOP_FACTOR if index == top[0] or index == top[1] or index == top[2] else 1.0
        if abs(run.error) > _UNSOLVED * live.reach * live.unit and not own.on_ets:
            if run.since_shift < _SURPRISE_STEPS:
                credit = max(credit, _SURPRISE_ROWS / rows)
            elif count < _SURPRISE_STEPS and own.node_cost < _CHEAP_NODES:
                credit = max(credit, _STARTING_ROWS / rows)
        run.credit += credit
        claim = run.credit / rows if calm and run.credit < 1 else run.credit
        first, most = (index, claim) if claim > most else (first, most)
    state.runs[first].credit = max(1.0, state.runs[first].credit)
    for run in state.runs:
        longest = max(longest, min(run.window.rows, known)) if run.credit >= 1 else longest
    return longest


@njit_noalloc
def _inject(run: RunState, solutions: RecordArray[Solution], population: NDArray[np.int32]) -> None:
    """During a shift, put the terms of past regimes into the population."""
    place, (youngest, oldest) = 1, injected_ages(run.window, ARCHIVE)
    for age in range(youngest, oldest):
        dormant = solutions[archive_slot(run.window, age, ARCHIVE)]
        for term in range(min(dormant.count, len(population) - place)):
            copy_nodes(program_in(dormant.terms, term), population[place])
            place += 1


@njit_noalloc
def _evolve(
    live: Solution,
    population: NDArray[np.int32],
    grammar: Grammar,
    rng: RngState,
    fit: Fit,
    rounds: int,
    breeding: bool,
    lost: bool,
) -> int:
    """In each round, try the best program bred and the best terminal. Return the nodes scored."""
    scored, burn_in = 0, min(rounds - 1, int(rounds * _BURN_IN)) if lost and breeding else 0
    if not lost:
        eliminate(live, fit)
    for _ in range(burn_in):
        scored += breed(population, live, grammar, rng, fit)[1]
    for turn in range(2 * (rounds - burn_in)):
        gain, count = -np.inf, 0
        if turn % 2:
            gain, count = best_terminal(live, rng, fit)
        elif breeding:
            gain, count = breed(population, live, grammar, rng, fit)
        if gain > -_TOLERANCE:
            add_term(program_in(fit.equations.children, 0), live, fit)
        if gain > -_TOLERANCE or lost:
            eliminate(live, fit)
        scored += count
    return scored
