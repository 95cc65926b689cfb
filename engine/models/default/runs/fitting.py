"""Robust least squares on a run's terms, and stepwise selection of which terms to keep.

A term's gain is its likelihood-ratio statistic, given the other terms, less its cost. The Gram
matrix is swept (Goodnight, 1979), which gives the weights and every term's gain at once. Index 0 of
each matrix is the target, and the terms follow.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from ....gp import nodes
from ....gp.interpreter import EvaluationStack, evaluate
from ....gp.nodes import Program, argument, copy_nodes, opcode
from ....kernel import njit_noalloc
from ....records import Float64, Float64Array, Int32Array, Int64, Record, RecordArray
from ....simd import Floats, Matrix, dot
from .solutions import MAX_NODES, MAX_TERMS, Solution, program_in
from .state import POPULATION
from .terminals import Terminal

SMALL_WEIGHT = 0.3
"""The small window's share of the weights."""

_CANDIDATE = MAX_TERMS + 2
"""The index of a candidate, after the target, the terms and a term on trial."""
_SIZE = _CANDIDATE + 1
_WEIGHTS, _ONES, _ERRORS = range(2 * _SIZE, 2 * _SIZE + 3)
FIT_ROWS = _ERRORS + 1

_RIDGE = 2e-6
_COLLINEAR = 5e-5
"""A candidate with less than this share of its own is within float32's error of the others."""
_EXACT = 1e-5
"""Likewise, an error below this share of the target's squares is not worth reducing."""
_CONSTANT_COST = 3.0
_SHRINKAGE = 4.0
"""Many cheap terms, firmly shrunk, forecast a little better than a few that are left alone."""
_SMALL_ROWS = 0.4
"""The small window's share of the large one's rows."""
_OLD_ROWS_KEPT = 0.05
"""The weight in the small window of the older rows, without which it could fit few terms."""
_REACH = 1.5
"""The terms add up to at most this many times the largest target in the window."""
_FEW_ROWS, _FEW_ROWS_REACH = 6, 0.5
"""A window with fewer rows, as just after a change point, fits almost anything. It reaches less."""
_MARGIN, _MARGIN_ROWS = 0.1, 10
"""A nonlinear term may leave its range in the window by 0.1 + 10 / rows of that range."""


class Equations(Record):
    """The normal equations of the window that is being fitted, and the room to breed."""

    first: Int64
    rows: Int64
    """The columns of the design that the window covers."""
    term_cost: Float64
    node_cost: Float64
    gram: Annotated[Float64Array, _SIZE, _SIZE]
    swept: Annotated[Float64Array, _SIZE, _SIZE]
    costs: Annotated[Float64Array, _SIZE]
    cross_products: Annotated[Float64Array, _SIZE]
    children: Annotated[Int32Array, POPULATION, MAX_NODES]
    losses: Annotated[Float64Array, POPULATION]


class Fit(NamedTuple):
    """One thread's memory for fitting."""

    equations: Equations
    values: Matrix
    """The target, the terms and a candidate, then the same times the weights, and three more."""
    design: Matrix
    terminals: RecordArray[Terminal]
    stack: EvaluationStack


@njit_noalloc
def refit(solution: Solution, fit: Fit, target: Floats, weights: Floats, huber: float) -> None:
    """Fit the present terms by iteratively reweighted least squares, with Huber's weights.

    `huber` is the threshold, in mean absolute errors.
    """
    equations, rows, count = fit.equations, fit.equations.rows, solution.count
    own, current = fit.values[0], fit.values[_WEIGHTS]
    ones, errors = fit.values[_ONES], fit.values[_ERRORS]
    for t in range(rows):
        own[t], current[t], ones[t] = target[t], weights[t], 1.0
    for index in range(count):
        _enter_term(program_in(solution.terms, index), fit, 1 + index)
    for turn in range(3):
        for index in range(count + 1):
            _enter_products(fit, index, index)
        _sweep(equations, count)
        if turn == 2:
            break
        for t in range(rows):
            errors[t] = own[t]
        for index in range(1, count + 1):
            weight, column = np.float32(equations.swept[0, index]), fit.values[index]
            for t in range(rows):
                errors[t] -= weight * column[t]
        for t in range(rows):
            errors[t] = abs(errors[t]) * np.sqrt(weights[t])
        limit = np.float32(huber * dot(errors[:rows], ones) / rows + 1e-30)
        for t in range(rows):
            current[t] = weights[t] * limit / (errors[t] if errors[t] > limit else limit)


@njit_noalloc
def gain_of(program: Program, count: int, fit: Fit) -> float:
    """Return the gain that a program would add to the `count` terms that are fitted."""
    equations, rows, weighted = fit.equations, fit.equations.rows, fit.values[_SIZE + _CANDIDATE]
    if len(program) == 1 and opcode(program[0]) == nodes.TERMINAL:
        values = fit.design[argument(program[0]), equations.first : equations.first + rows]
        equations.costs[_CANDIDATE] = _cost(program, fit)
    else:
        _enter_term(program, fit, _CANDIDATE)
        values = fit.values[_CANDIDATE, :rows]
    weights, cross, swept = fit.values[_WEIGHTS], equations.cross_products, equations.swept
    for t in range(rows):
        weighted[t] = values[t] * weights[t]
    whole = dot(values, weighted)
    for index in range(count + 1):
        cross[index] = dot(values, fit.values[_SIZE + index])
    own, shared = whole, cross[0]
    for i in range(1, count + 1):
        shared -= swept[0, i] * cross[i]
        for j in range(1, count + 1):
            own += cross[i] * swept[i, j] * cross[j]
    if not (1e-30 < _COLLINEAR * whole < own < 1e30):  # NaN fails this too.
        return -np.inf
    left = max(0.0, swept[0, 0] - shared * shared / own)
    statistic = _likelihood_ratio(equations, swept[0, 0], left, rows - count - 1)
    return float(statistic - equations.costs[_CANDIDATE])


@njit_noalloc
def add_term(program: Program, solution: Solution, fit: Fit) -> None:
    """Forward selection: add a term on trial, which `eliminate` then keeps or drops."""
    copy_nodes(program, solution.terms[solution.count])
    solution.count += 1
    _enter_term(program, fit, solution.count)
    _enter_products(fit, solution.count, solution.count)


@njit_noalloc
def eliminate(solution: Solution, fit: Fit) -> None:
    """Backward elimination: drop the weakest term while it has no gain, or there are too many."""
    equations, swept = fit.equations, fit.equations.swept
    while True:
        count, weakest, least = solution.count, 0, np.inf
        _sweep(equations, count)
        for index in range(1, count + 1):
            error, inverse = swept[0, 0], -swept[index, index]
            added = swept[0, index] ** 2 / inverse if inverse > 0 else 0.0
            gain = _likelihood_ratio(equations, error + added, error, equations.rows - count)
            gain -= equations.costs[index]
            if not gain >= least:
                weakest, least = index, gain if gain > -np.inf else -np.inf
        if not count or (least > 0 and count <= MAX_TERMS):
            return
        # The last term takes its place.
        copy_nodes(solution.terms[count - 1], solution.terms[weakest - 1])
        vacated, last = fit.values[weakest], fit.values[count]
        for t in range(equations.rows):
            vacated[t] = last[t]
        equations.costs[weakest], solution.count = equations.costs[count], count - 1
        if weakest < count:
            _enter_products(fit, weakest, count - 1)


@njit_noalloc
def set_weights(solution: Solution, fit: Fit, error_scale: float) -> None:
    """Write the weights, by adaptive ridge on both windows, and the bounds that keep them sane.

    A weight gets three to five digits, as many as the run's standardised error makes worth having.
    """
    equations, count, rows = fit.equations, solution.count, fit.equations.rows
    gram, swept = equations.gram, equations.swept
    noise = max(0.0, swept[0, 0]) / max(1, rows - count)
    for index in range(1, count + 1):
        gram[index, index] += _SHRINKAGE * noise / (swept[0, index] ** 2 + 1e-30)
    _sweep(equations, count)
    for index in range(count):
        solution.weights[index] = swept[0, 1 + index]
    old = rows - int(_SMALL_ROWS * rows)
    for i in range(count + 1):
        for j in range(i + 1):
            gram[i, j] -= (1 - _OLD_ROWS_KEPT) * dot(fit.values[i, :old], fit.values[_SIZE + j])
            gram[j, i] = gram[i, j]
    _sweep(equations, count)

    lowest, highest = _range(fit.values[0, :rows])
    solution.reach = (_REACH if rows >= _FEW_ROWS else _FEW_ROWS_REACH) * max(highest, -lowest)
    digits = 3 + int(solution.reach > 50 * error_scale) + int(solution.reach > 500 * error_scale)
    for index in range(count):
        delta = swept[0, 1 + index] - solution.weights[index]
        weight = solution.damping * (solution.weights[index] + SMALL_WEIGHT * delta)
        solution.weights[index], solution.deltas[index] = _rounded(weight, digits), delta
        lowest, highest = -np.inf, np.inf
        if nodes.arity(solution.terms[index, 0]):
            lowest, highest = _range(fit.values[1 + index, :rows])
        margin = (_MARGIN + _MARGIN_ROWS / rows) * (highest - lowest)
        solution.lowest[index], solution.highest[index] = lowest - margin, highest + margin


@njit_noalloc
def _rounded(value: float, digits: int) -> float:
    if not 1e-20 < abs(value) < 1e20:
        return 0.0
    factor = 10.0 ** float(digits - 1 - math.floor(math.log10(abs(value))))
    return float(np.rint(value * factor) / factor)


@njit_noalloc
def _range(values: Floats) -> tuple[float, float]:
    lowest = highest = values[0]
    for value in values:
        lowest, highest = min(lowest, value), max(highest, value)
    return float(lowest), float(highest)


@njit_noalloc
def _likelihood_ratio(equations: Equations, before: float, after: float, freedom: int) -> float:
    """Return (degrees of freedom − 1) × ln(squared error before / after)."""
    floor = _EXACT * equations.gram[0, 0] + 1e-60
    return max(0, freedom - 1) * math.log((max(0.0, before) + floor) / (max(0.0, after) + floor))


@njit_noalloc
def _cost(program: Program, fit: Fit) -> float:
    cost = fit.equations.term_cost + fit.equations.node_cost * (len(program) - 1)
    for node in program:
        if opcode(node) == nodes.TERMINAL:
            cost += fit.terminals[argument(node)].cost
        elif opcode(node) == nodes.CONSTANT:
            cost += _CONSTANT_COST
    return cost


@njit_noalloc
def _enter_term(program: Program, fit: Fit, index: int) -> None:
    first, rows = fit.equations.first, fit.equations.rows
    evaluate(program, fit.design, first, first + rows, fit.stack, fit.values[index])
    fit.equations.costs[index] = _cost(program, fit)


@njit_noalloc
def _enter_products(fit: Fit, index: int, last: int) -> None:
    """Take a column's weighted products with every column up to `last`."""
    gram, rows = fit.equations.gram, fit.equations.rows
    column, weighted = fit.values[index, :rows], fit.values[_SIZE + index]
    weights = fit.values[_WEIGHTS]
    for t in range(rows):
        weighted[t] = column[t] * weights[t]
    for other in range(last + 1):
        gram[index, other] = gram[other, index] = dot(column, fit.values[_SIZE + other])


@njit_noalloc
def _sweep(equations: Equations, count: int) -> None:
    """Leave the squared error at [0, 0], the weights beside it, and minus the inverse below."""
    gram, swept, size = equations.gram, equations.swept, count + 1
    for i in range(size):
        for j in range(size):
            swept[i, j] = gram[i, j] * (1 + _RIDGE * (i == j > 0))
    for k in range(1, size):
        # A term that is void, or a copy of the others, gets no weight.
        useful = 1e-30 < _RIDGE * gram[k, k] < swept[k, k] < 1e30
        inverse = 1 / swept[k, k] if useful else 0.0
        for i in range(size):
            if i != k and useful:
                factor = swept[i, k] * inverse
                for j in range(size):
                    if j != k:
                        swept[i, j] -= factor * swept[k, j]
        for i in range(size):
            swept[i, k] = swept[k, i] = swept[i, k] * inverse if useful else 0.0
        swept[k, k] = -inverse
