import math

import numpy as np
import pytest

from dyfor.engine.evolution.fitness import Judge, Measure, Problem
from dyfor.engine.evolution.generation import evolve
from dyfor.engine.evolution.grammar import constants, new_grammar, terminals
from dyfor.engine.evolution.population import Population, Species, breed, populate
from dyfor.engine.evolution.random import new_streams
from dyfor.engine.programs import nodes
from dyfor.engine.programs.formulas import value
from dyfor.engine.programs.interpreter import new_table
from dyfor.engine.programs.primitives import FUNCTIONS, named

X = nodes.make(nodes.TERMINAL, 0)


def table_of(rows):
    table = new_table(len(rows), len(rows[0]))
    table[:, : len(rows[0])] = rows
    return table


def loss(program, x, goal, measure, **more):
    problem = Problem(table_of([x]), table_of(goal), 0, len(x), measure, **more)
    return Judge(problem)(Population.of([np.array(program, np.int32)]))[0]


@pytest.mark.parametrize(
    ("omega", "expected"),
    [(math.inf, (1 + 4 + 25) / 3), (0.0, (1 + 2 + 5) / 3), (2.0, (1 + 4 + 16) / 3)],
    ids=["mse", "mad", "cf"],
)
def test_measures_on_errors_of_one_two_and_five(omega, expected):
    goal = [[1, 1, 1], [0, 0, 0], [0, 0, 0]]
    assert loss([X], [1, -2, 5], goal, Measure(omega)) == pytest.approx(expected)


def test_weights_favour_recent_rows():
    assert loss([X], [2, 1], [[0.5, 1], [0, 0], [0, 0]], Measure()) == pytest.approx(3 / 1.5)


@pytest.mark.parametrize(("repeats", "barred"), [(18, False), (19, True)])
def test_a_program_that_repeats_the_last_value_19_times_in_20_is_trivial(repeats, barred):
    goal = [[1] * 20, [2] * 20, [1.00005] * repeats + [1.1] * (20 - repeats)]
    assert loss([X], [1] * 20, goal, Measure()) == 1
    assert loss([X], [1] * 20, goal, Measure(trivial=False)) == (math.inf if barred else 1)


def test_a_program_that_overflows_is_unfit():
    huge = [nodes.MULTIPLY, X, X]
    assert loss([nodes.SUBTRACT, *huge, *huge], [1e30], [[1], [0], [0]], Measure()) == math.inf


def test_a_program_with_its_own_window_is_judged_on_that():
    program, goal = [X, nodes.make(nodes.CONSTANT, 2)], [[1] * 4, [0] * 4, [0] * 4]
    assert loss(program, [9, 9, 1, 3], goal, Measure(), own_window=True) == 5 * (1 + 2 / 2)


def test_a_rule_earns_the_market_when_long_and_interest_when_flat_and_pays_to_trade():
    goal = [[1] * 4, [8, 16, 32, 64], [1, 1, 1, 1]]
    measure = Measure(trading=True, trade=-0.5)
    assert loss([X], [1, 1, 0, 1], goal, measure) == -(8 + 16 + 1 + 64 - 3 * 0.5) / 4


def test_every_generation_is_scored_as_the_plain_reference_scores_it():
    x = np.random.default_rng(0).integers(-2, 3, (2, 45)).astype(float)
    target = x[0] * x[1] - x[0] + 1
    judge = Judge(Problem(table_of(x), table_of([np.ones(45), target, target]), 5, 45, Measure()))
    grammar = new_grammar([*named("+", "-", "*"), terminals(0, 2), constants(-1, 1, 1)])
    species = Species(grammar[None], np.zeros(1, np.int64), 15, 1500, 1510, 4, 0.1, True)
    stream, nobody, counted = new_streams(1, 1)[0], Population.of([]), []

    def checked(population, losses):
        values = [[value(each, column) for column in x.T[5:]] for each in population.programs()]
        assert losses == pytest.approx(np.mean((values - target[5:]) ** 2, axis=1), rel=1e-5)
        counted.append(len(population.nodes))
        return breed(population, losses, species, stream)

    last, losses = evolve(populate(nobody, nobody, species, stream), judge, checked, 15)
    assert losses.min() == 0
    assert judge.computed < judge.scored == 40 * (sum(counted) + len(last.nodes))


def test_sharing_subtrees_saves_work_and_changes_no_loss():
    x = np.random.default_rng(0).normal(size=(3, 40))
    problem = Problem(table_of(x[:2]), table_of([np.ones(40), x[2], x[2]]), 3, 40, Measure())
    grammar = new_grammar([*FUNCTIONS, terminals(0, 2), nodes.lookup(0, 1), constants(-1, 1, 0.1)])
    species = Species(grammar[None], np.zeros(1, np.int64), 500, 40_000, 40_100, 4, 0.1, True)
    stream, nobody = new_streams(1, 1)[0], Population.of([])
    sharing, plain = Judge(problem, share_from=1), Judge(problem, share_from=1000)

    def checked(population, losses):
        assert losses.tolist() == plain(population).tolist()
        return breed(population, losses, species, stream)

    evolve(populate(nobody, nobody, species, stream), sharing, checked, 40)
    assert sharing.computed < 0.6 * plain.computed
