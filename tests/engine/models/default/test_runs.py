"""The runs' kernels and the season's, against plain references.

The kernels run as plain Python in a process of their own, because compiling each alone is slow.
"""

import os
import subprocess
import sys

import numpy as np
import pytest

from dyfor.config.model import ModelSettings
from dyfor.engine.gp import interpreter, nodes
from dyfor.engine.gp.rng import new_rng_states
from dyfor.engine.gp.scalar import evaluate_scalar
from dyfor.engine.models.default import seasons
from dyfor.engine.models.default.features.base import Term
from dyfor.engine.models.default.runs import fitting, ranking, scoring, search, solutions, terminals
from dyfor.engine.models.default.runs.state import LIVE, hyperparameters_for, new_runs
from dyfor.engine.models.default.series import Series
from tests.engine.series import noise

ROWS = 80
SETTINGS = ModelSettings.on_profile()
VOCABULARY = terminals.vocabulary_for(3, (Term("ets", 0.0),), ())
CONSTANT = nodes.make_node(nodes.TERMINAL, terminals.CONSTANT)


def fitted(design, target, terms, huber=1e9, term_cost=0.0):
    matrix = interpreter.new_matrix(len(design), ROWS)
    matrix[:, :ROWS] = design
    equations, solution = fitting.Equations.zeros(1)[0], solutions.Solution.zeros(1)[0]
    equations.rows, equations.term_cost = ROWS, term_cost
    solution.count, solution.damping = terms, 1
    solution.terms[:terms, 0] = [nodes.make_node(nodes.TERMINAL, row) for row in range(terms)]
    values = interpreter.new_matrix(fitting.FIT_ROWS, ROWS)
    stack = interpreter.new_stack(solutions.MAX_NODES, ROWS)
    fit = fitting.Fit(equations, values, matrix, terminals.Terminal.zeros(len(design)), stack)
    fitting.refit(solution, fit, target.astype(np.float32), np.ones(ROWS, np.float32), huber)
    return solution, fit


def least_squares(design, target, weights=1.0):
    root = np.sqrt(weights)
    found, squares, *_ = np.linalg.lstsq((design * root).T, target * root)
    return found, squares.item()


def likelihood_ratio(design, target, candidate):
    before = least_squares(design, target)[1]
    after = least_squares(np.vstack([design, candidate]), target)[1]
    return (ROWS - len(design) - 2) * np.log(before / after)


def student_loss(error, scale):
    return 1.5 * np.log(1 + (error / scale) ** 2 / 3)


def check_fitting():
    design = noise(4 * ROWS).reshape(4, ROWS)
    target = 2 * design[0] - design[1] + 0.5 * design[3] + 0.3 * noise(ROWS, 1)

    # Huber's weights, by two rounds of reweighting.
    spoilt, weights = target + 50 * (np.arange(ROWS) == 7), np.ones(ROWS)
    for _ in range(2):
        errors = np.abs(spoilt - least_squares(design[:2], spoilt, weights)[0] @ design[:2])
        weights = np.minimum(1, 2 * errors.mean() / errors)
    _, fit = fitted(design, spoilt, 2, huber=2.0)
    expected = least_squares(design[:2], spoilt, weights)[0]
    assert fit.equations.swept[0, 1:3] == pytest.approx(expected, rel=1e-3)

    # A candidate's gain is its likelihood-ratio statistic.
    solution, fit = fitted(design, target, 2)
    gain = fitting.gain_of(np.array([3 << 8], np.int32), 2, fit)
    assert gain == pytest.approx(likelihood_ratio(design[:2], target, design[3]), rel=1e-3)

    # Elimination drops the useless term alone, and the ridge hardly moves the sure ones.
    solution, fit = fitted(design, target, 4, term_cost=4.0)
    fitting.eliminate(solution, fit)
    fitting.set_weights(solution, fit, 0.3)
    assert (solution.terms[: solution.count, 0] >> 8).tolist() == [0, 1, 3]
    assert solution.weights[:3] == pytest.approx([2, -1, 0.5], abs=0.1)


def check_search():
    design = noise(len(VOCABULARY.ids) * ROWS).reshape(-1, ROWS)
    target = design[0] + 0.6 * design[5] + 2 * design[2] * design[3] + 0.3 * noise(ROWS, 1)
    (solution, fit), rng = fitted(design, target, 1), new_rng_states(0, 1)[0]
    gains = [likelihood_ratio(design[:1], target, row) for row in design[1:]]
    gain, tried = search.best_terminal(solution, rng, fit)
    assert (gain, tried) == (pytest.approx(max(gains), rel=1e-3), len(gains))
    assert nodes.argument(fit.equations.children[0, 0]) == 1 + np.argmax(gains)

    # The best program survives, so its gain never falls, and it comes to explain the product.
    population, best = new_runs(SETTINGS, 0).populations[0], []
    for _ in range(40):
        best.append(search.breed(population, solution, VOCABULARY.compiled.grammar, rng, fit)[0])
    program = solutions.program_in(population, 0)
    values = [evaluate_scalar(program, point) for point in design.T]
    cost = 3.0 * np.sum(nodes.opcodes(program) == nodes.CONSTANT)
    assert best == sorted(best)
    assert best[-1] == pytest.approx(likelihood_ratio(design[:1], target, values) - cost, rel=1e-3)
    assert best[-1] > 0.9 * likelihood_ratio(design[:1], target, design[2] * design[3])


def check_ranking():
    state = new_runs(SETTINGS, 0)
    ensemble, regrets, scale, top = state.ensemble[0], np.zeros(12), 0.0, [0, 1, 2]
    sizes = np.linspace(2, 0.3, 12)
    for step, shocks in enumerate(noise(300 * 12).reshape(300, 12)):
        errors = state.runs["error"][:] = shocks * (sizes if step < 150 else sizes[::-1])
        ranking.charge(ensemble, state.runs, 1.0)
        ranking.rank(ensemble, state.runs, state.solutions)
        scale += 0.1 * (abs(errors[top].mean()) - scale)
        regrets = 0.995 * regrets + student_loss(errors, 1.25 * scale)
        regrets = np.minimum(8, regrets - regrets.min())
        top = np.argsort(regrets, kind="stable")[:3].tolist()
        assert state.runs["regret"] == pytest.approx(regrets)
        assert ensemble.top.tolist() == top
        assert step != 149 or top[0] == 11
    assert top[0] == 0


def scored(index, level, targets):
    """Yield a run and its solutions after each target, which the live one expects at `level`."""
    state, own = new_runs(SETTINGS, 0), hyperparameters_for(SETTINGS)[index]
    run, archive, live = state.runs[index], state.solutions[index], state.solutions[index, LIVE]
    live.count, live.terms[0, 0], live.weights[0] = 1, CONSTANT, level
    live.reach = live.highest[0] = 1e9
    room = VOCABULARY.compiled.terminals, state.scalers, np.zeros(20), np.zeros(20)
    for target in targets:
        scoring.score(run, own, archive, scoring.Outcome(target, True, 0.0), *room)
        yield run, archive


def check_change_detection():
    """The window grows by a row until CUSUM passes h, and is then cut to where that left zero."""
    errors, own = noise(130) + 12 * (np.arange(130) >= 100), hyperparameters_for(SETTINGS)[2]
    rows, scale, cusum, steps, cuts = SETTINGS.window.minimum, 1e-300, 0.0, 0, []
    for step, (error, (run, _)) in enumerate(zip(errors, scored(2, 0.0, errors), strict=True)):
        excess = student_loss(error, scale) - own.slack if step else np.inf
        cusum = max(0, cusum + min(excess, 0.6 * own.threshold))
        steps = steps + 1 if cusum else 0
        if cusum > own.threshold and rows > steps + 5:
            rows, scale, cusum = max(own.shortest, steps), abs(error), 0.0
            cuts.append(step)
        else:
            rows += 1
            counted = min(abs(error), 4 * scale) if step else abs(error)
            scale += max(0.03, 3 / (rows + 3)) * (counted - scale)
        assert (run.window.rows, run.cusum) == (rows, pytest.approx(cusum))
        assert run.error_scale == pytest.approx(scale)
    assert cuts[-1] == 101


def check_dormant_solution_takes_over_when_its_regime_returns():
    targets, chosen = noise(260) / 10 + np.repeat([5, -5, 5], [100, 100, 60]), []
    for step, (run, archive) in enumerate(scored(2, 5.0, targets)):
        if step == 102:  # The run has been cut, and refits.
            archive[LIVE].weights[0] = -5
        chosen.append(archive[run.chosen].weights[0])
    assert chosen[102:200] == [-5] * 98
    assert chosen[202:] == [5] * 58


def check_damping():
    """Forecasts that are twice too large are damped by about half, times the allowance of 1.3."""
    *_, (run, _) = scored(0, 2.0, 1 + noise(400) / 2)
    series = Series.zeros(1)[0]
    calm = scoring.damping(run, series)
    assert calm == pytest.approx(1.3 / 2, abs=0.06)
    series.slow_error, series.fast_error = 1.0, 2.6
    assert scoring.damping(run, series) == pytest.approx(calm / 2)


def check_season_is_an_analysis_of_variance():
    changes = (noise(210) + np.resize([1, -2, 0, 3, -1, 0, -1], 210)).astype(np.float32)
    sums, shares = np.zeros(420, np.float32), {}
    for period in range(2, 106):
        table = changes[210 % period :].reshape(-1, period)
        total, means = np.sum(table**2), table.mean(axis=0)
        within = np.sum((table - means) ** 2) / (table.size - period)
        deviation = np.sqrt(2 * period * table.size / (table.size - period)) + 3
        shares[period] = (
            len(table) * means @ means - within * (1.6 * period + 3.5 * deviation)
        ) / total
        assert seasons._explained(changes, period, 1, sums) == pytest.approx(
            shares[period], abs=1e-4
        )
    assert seasons._best_period(changes, 1, sums)[0] == max(shares, key=shares.get) == 7


CHECKS = [each for name, each in list(globals().items()) if name.startswith("check_")]


def test_kernels_agree_with_their_references():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-m", "tests.engine.models.default.test_runs"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == [check.__name__ for check in CHECKS]


if __name__ == "__main__":
    for check in CHECKS:
        check()
        print(check.__name__)
