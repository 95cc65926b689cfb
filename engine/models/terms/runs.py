"""One dynamic generation of a run: judge the last forecast, move the windows, evolve, refit."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernel import inline, inner, kernel
from ...programs.nodes import TERMINAL, copy_nodes
from ...run.dormant import injected_ages, slot
from ...run.windows import adapt
from .fitting import TILT, Fit, Task, admit, prune, refit, settle
from .search import HOPE, Nursery, generation, try_terminals
from .solutions import Point, change, program_in
from .table import Data, Scales
from .terminals import Terminals

SLOTS = 4
"""The candidate for dormancy, and the solutions of three past regimes."""
LIVE = SLOTS
"""Where the live solution stands, after the archive."""

RUN = np.dtype(
    [
        # The run's character, which is fixed.
        ("term_cost", "<f8"),
        ("node_cost", "<f8"),
        ("allowance", "<f8"),  # Loss beyond this adds to the strain...
        ("alarm", "<f8"),  # ...and this much strain cuts the window.
        ("longest", "<i4"),
        # Its state.
        ("chosen", "<i4"),  # The solution that forecasts: the live one, or a dormant one.
        ("strained", "<i4"),  # Arrivals since there was no strain.
        ("since_shift", "<i4"),
        ("strain", "<f8"),
        ("promised", "<f8"),  # Faded sums of the expected change squared...
        ("delivered", "<f8"),  # ...and of the expected change times the actual one.
        ("usual", "<f8"),  # The live solution's usual error, in the series' units.
        ("small_lead", "<f8"),  # The small window's recent advantage over the large.
        ("error", "<f8"),  # Of the latest forecast, in the series' units.
        ("deficit", "<f8"),  # Recent loss beyond the best run's.
    ]
)
Run = Any
"""One record of `RUN`."""

STREAK = 5
PAIR_MEMORY = 0.95
PAIR_MARGIN = 2.5
SHRINK = 0.08
SHORTEST_PAIR = 30
USUAL_RATE = 0.03
YOUNG_RATE = 3.0
NOTICEABLE = 0.1
"""An error alarms only if it is also this share of the usual change."""
DORMANT_MEMORY = 0.9
DORMANT_MARGIN = 3.0
DORMANT_DEFICIT = 1.0
DORMANT_CAP = 8.0
EFFORT = 150.0
"""A window of fewer rows gets as many more generations as cost the same."""
MOST_EFFORT = 16.0
TAILS = 3.0
BOLD = 0.02
RECORD_MEMORY = 0.98
GENEROSITY = 1.3
FAITH = 3.0
PRIOR = 0.7
WARY = 0.45
FRESH = 16.0
LOST = 0.02
PATIENCE = 0.7


class Runs(NamedTuple):
    """The state of a series' runs, a row each."""

    runs: NDArray[np.void]
    windows: NDArray[np.void]
    solutions: NDArray[np.void]
    populations: NDArray[np.int32]
    streams: NDArray[np.uint64]


class Arrival(NamedTuple):
    """Where the series stands, and the settings that a generation needs."""

    end: int
    lags: int
    shortest: int
    generations: int
    dormant: bool
    regime: int


class Room(NamedTuple):
    """One thread's working memory."""

    fit: Fit
    nursery: Nursery
    point: Point


@kernel
def advance(
    state: Runs,
    data: Data,
    terminals: Terminals,
    scales: Scales,
    arrival: Arrival,
    room: Room,
    first: int,
    end: int,
) -> int:
    """Advance the runs from `first` to `end`. Return the node evaluations."""
    evaluations = 0
    for index in range(first, end):
        _judge(state, index, data, terminals, scales, arrival, room.point)
        evaluations += _evolve(state, index, data, terminals, scales, arrival, room)
    return evaluations


@inline
def loss(error: float, usual: float) -> float:
    """Return the heavy-tailed loss by which forecasts are compared."""
    return TAILS * math.log1p(min(1e30, (error / (usual + 1e-300)) ** 2 / TAILS)) / 2


@inner
def _judge(
    state: Runs,
    index: int,
    data: Data,
    terminals: Terminals,
    scales: Scales,
    arrival: Arrival,
    point: Point,
) -> None:
    """Score what the run's solutions expected of the new value, and move its windows."""
    run, window, solutions = state.runs[index], state.windows[index], state.solutions[index]
    column, unit = arrival.end - 2, scales[0, 1]
    actual, trusted = data.target[column], data.weights[column] > 0
    expected, tilt = change(solutions[LIVE], data.table, terminals.rows, scales, column, point)
    error, usual = actual - expected, run["usual"] / unit
    run["error"], run["since_shift"] = error * unit, min(run["since_shift"] + 1, 1 << 30)
    if not trusted:
        run["strained"], run["strain"] = run["strained"] + 1, max(run["strain"], WARY * run["alarm"])
        adapt(window, 1, arrival.shortest, run["longest"], STREAK)
        return

    live = solutions[LIVE]
    promised = expected / live["confidence"]
    weight = 1 / (usual * usual + BOLD * error * error + 1e-30) if usual > 0 else 0.0
    weight = min(weight, 25 / (promised * promised + 1e-30))
    run["promised"] = RECORD_MEMORY * run["promised"] + weight * promised * promised
    run["delivered"] = RECORD_MEMORY * run["delivered"] + weight * promised * actual
    live["confidence"] = max(0.1, min(1.0, GENEROSITY * (run["delivered"] + FAITH * PRIOR) / (run["promised"] + FAITH)))

    chosen, most = LIVE, DORMANT_MARGIN
    for age in range(1, min(window["regime"] + 1, SLOTS) if arrival.dormant else 1):
        at = slot(window, age, SLOTS)
        dormant = solutions[at]
        its_error = actual - change(dormant, data.table, terminals.rows, scales, column, point)[0]
        lead = DORMANT_MEMORY * dormant["lead"] + loss(error, usual) - loss(its_error, usual)
        dormant["lead"] = max(-DORMANT_DEFICIT, min(DORMANT_CAP, lead))
        run["error"] = its_error * unit if at == run["chosen"] else run["error"]
        chosen, most = (at, lead) if lead > most else (chosen, most)
    run["chosen"] = chosen

    moves = 0.0
    for t in range(max(0, column - 20), column):
        moves += abs(data.target[t]) / 20
    # One error, however large, may be a stray: it takes at least two to raise the alarm.
    excess = loss(error, max(usual, NOTICEABLE * moves)) - run["allowance"]
    run["strain"] = max(0.0, run["strain"] + min(excess, 0.6 * run["alarm"]))
    run["strained"] = run["strained"] + 1 if run["strain"] else 0
    advantage = loss(error + TILT * tilt, usual) - loss(error - (1 - TILT) * tilt, usual)
    run["small_lead"] = max(0.0, PAIR_MEMORY * run["small_lead"] + advantage)
    regime = window["regime"]
    if run["strain"] > run["alarm"] and window["size"] > run["strained"] + STREAK:  # A break: what came before it is of no more use.
        adapt(
            window, run["strained"] - window["size"], arrival.shortest, run["longest"], 1
        )
        run["usual"], run["strain"], run["small_lead"] = abs(error) * unit, 0.0, 0.0
        run["since_shift"], run["promised"], run["delivered"], live["confidence"] = 0, 0.0, 0.0, 1.0
    else:
        shrink = run["small_lead"] > PAIR_MARGIN and window["size"] > SHORTEST_PAIR
        step = -int(SHRINK * window["size"]) if shrink else 1
        stable = adapt(window, step, arrival.shortest, run["longest"], STREAK)
        if stable and not run["strain"] and abs(error) <= 2 * usual:
            solutions[slot(window, 0, SLOTS)] = solutions[LIVE]
        rate = max(USUAL_RATE, YOUNG_RATE / (window["size"] + YOUNG_RATE))
        counted = min(abs(error), 4 * max(usual, 0.05 * moves)) if usual > 0 else abs(error)
        run["usual"] += rate * (counted * unit - run["usual"])
    if window["regime"] != regime:
        run["since_shift"] = 0
        if run["chosen"] == slot(window, 0, SLOTS):  # The oldest gives up its place.
            run["chosen"] = LIVE


@inner
def _evolve(
    state: Runs,
    index: int,
    data: Data,
    terminals: Terminals,
    scales: Scales,
    arrival: Arrival,
    room: Room,
) -> int:
    run, window, solutions = state.runs[index], state.windows[index], state.solutions[index]
    live, population, stream = solutions[LIVE], state.populations[index], state.streams[index]
    last = arrival.end - 1
    first = max(last - window["size"], min(arrival.lags - 1, last // 4))
    task = Task(data.table, terminals.rows, first, last - first, run["term_cost"], run["node_cost"])
    if arrival.dormant:  # During a shift, the terms of past regimes join the population.
        place = 1
        youngest, oldest = injected_ages(window, SLOTS)
        for age in range(youngest, oldest):
            dormant = solutions[slot(window, age, SLOTS)]
            for number in range(min(dormant["count"], len(population) - place)):
                copy_nodes(program_in(dormant["terms"], number), population[place])
                place += 1

    # Few rows cannot show a term's worth unless its companions are there too. So a run that is lost
    # starts again from a constant and the last two values, and breeds a term to go with them.
    lost = task.rows < FRESH and abs(run["error"]) > LOST * live["reach"] * live["unit"]
    if lost:
        live["count"] = 1 + min(2, arrival.lags)
        for number in range(live["count"]):
            live["terms"][number, 0] = number << 8 | TERMINAL
    refit(live, task, data.target, data.weights, room.fit)
    if not lost:
        prune(live, task, room.fit)
    scored, bare = 0, room.nursery.children[0][:1]
    rounds = int(max(1.0, min(MOST_EFFORT, EFFORT / task.rows)) * max(1, arrival.generations))
    for turn in range(rounds):
        if arrival.generations:
            best, count = generation(population, live, terminals.grammar, stream, task, room.fit, room.nursery)
            scored += count
            if lost and turn < rounds * PATIENCE:
                continue
            if best > -HOPE:
                admit(program_in(population, 0), live, task, room.fit)
        if lost:
            prune(live, task, room.fit)
        scored += try_terminals(live, terminals.offered, stream, task, room.fit, bare)
    settle(live, task, room.fit)
    live["centre"], live["unit"], live["regime"] = scales[0, 0], scales[0, 1], arrival.regime
    return scored * task.rows
