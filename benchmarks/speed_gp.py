"""How fast the genetic programming is: `python -m benchmarks.speed_gp [--quick] [PART ...]`.

Needs the `bench` extra and a quiet machine. `--quick` only shows that everything runs.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from benchmarks import synthetic
from dyfor.engine.evolution.fitness import Judge, Measure, Problem
from dyfor.engine.evolution.generation import evolve
from dyfor.engine.evolution.grammar import constants, new_grammar, terminals
from dyfor.engine.evolution.population import Population, Species, breed, populate
from dyfor.engine.evolution.random import new_streams
from dyfor.engine.forecaster import Forecaster, compile_kernels
from dyfor.engine.programs import nodes
from dyfor.engine.programs.interpreter import evaluate, new_scratch, new_table
from dyfor.engine.programs.primitives import named
from dyfor.engine.programs.sharing import SHORTEST_PROGRAM
from tests import formulas

ROWS, LAGS, GENERATIONS = 128, 4, 41
FUNCTIONS = ("+", "-", "*", "/", "sin", "cos", "sqrt", "exp", "ln")
OPERON_FUNCTIONS = "add,sub,mul,div,sin,cos,sqrt,exp,log,constant,variable"
MAPS = {
    "logistic": (2, synthetic.logistic),
    "Hénon": (2, synthetic.henon),
    "Mackey-Glass": (31, synthetic.mackey_glass),
}


def series(name, count):
    lags, rule = MAPS[name]
    return synthetic.splice([0.3] * lags, (rule, 500 + count))[-count:].tolist()


def noisy(count):
    """Hénon's map seen through noise, so that no search ends early at a perfect fit."""
    return (series("Hénon", count) + np.random.default_rng(0).normal(0, 0.05, count)).tolist()


def lagged(values, lags):
    rows = np.lib.stride_tricks.sliding_window_view(values, lags + 1)
    return np.asfortranarray(rows[:, -2::-1]), rows[:, -1].copy()


def timed(work, *arguments, clock=time.process_time):
    start = clock()
    result = work(*arguments)
    return clock() - start, result


def feed(forecaster, values):
    for value in values:
        forecaster.update(value)
    return forecaster


def show(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def whole_evolution(quick):
    """Node-rows a CPU second, from the first random tree to the last generation."""
    from gplearn.genetic import SymbolicRegressor as Gplearn
    from pyoperon.sklearn import SymbolicRegressor as Operon

    x, y = lagged(noisy(ROWS + LAGS), LAGS)
    repeats, programs = (1, 100) if quick else (10, 1000)

    def operon(seed):
        model = Operon(
            allowed_symbols=OPERON_FUNCTIONS,
            population_size=programs,
            generations=GENERATIONS,
            tournament_size=4,
            random_state=seed,
        ).fit(x, y)
        # It counts programs, not nodes. Taking all to be as long as the last flatters it.
        length = np.mean([each.Genotype.Length for each in model.individuals_[:programs]])
        work = model.stats_["evaluation_count"] * length * ROWS
        return work, work, np.mean((model.predict(x).ravel() - y) ** 2)

    def gplearn(seed):
        functions = ("add", "sub", "mul", "div", "sin", "cos", "sqrt", "log")
        model = Gplearn(
            population_size=programs // 10,
            generations=GENERATIONS,
            function_set=functions,
            tournament_size=4,
            metric="mse",
            parsimony_coefficient=0,
            random_state=seed,
        ).fit(x, y)
        work = sum(model.run_details_["average_length"]) * (programs // 10) * ROWS
        return work, work, min(model.run_details_["best_fitness"])

    def ours(size, limit, share_from=SHORTEST_PROGRAM):
        table, goal, nobody = new_table(LAGS, ROWS), new_table(3, ROWS), Population.of([])
        table[:, :ROWS], goal[0, :ROWS], goal[1, :ROWS] = x.T, 1, y
        leaves = [terminals(0, LAGS), terminals(0, LAGS), constants(-1, 1, 0.001)]
        grammar, kinds = new_grammar([*named(*FUNCTIONS), *leaves])[None], np.zeros(1, np.int64)
        species = Species(grammar, kinds, size, limit, limit + 3000, 4, 0.1, True)

        def run(seed):
            stream = new_streams(seed, 1)[0]
            judge = Judge(Problem(table, goal, 0, ROWS, Measure()), share_from)
            first = populate(nobody, nobody, species, stream)
            _, losses = evolve(first, judge, lambda *two: breed(*two, species, stream), GENERATIONS)
            return judge.scored, judge.computed, losses.min()

        run(0)
        return run

    def rows():
        entrants = {
            "pyoperon, 1,000 programs of up to 50 nodes": (operon, repeats),
            "gplearn, 100 programs": (gplearn, 1),
            "dyfor, the paper's 70,000 nodes": (ours(1000, 67 * programs), repeats),
            "the same, sharing no subtrees": (ours(1000, 67 * programs, 10**6), repeats),
            "dyfor, 40,000 nodes in programs of up to 50": (ours(50, 40 * programs), repeats),
        }
        base = None
        for name, (run, count) in entrants.items():
            seconds, results = timed(list, map(run, range(count)))
            scored, computed, errors = np.transpose(results)
            rate = scored.sum() / seconds / 1e9
            base = base or rate
            really = computed.sum() / seconds / 1e9
            yield name, rate, really, rate / base, seconds / count, float(np.median(errors))

    header = ["Engine", "Scored", "Computed", "× pyoperon", "Seconds a run", "Training MSE"]
    show(
        f"Billions of node-rows a CPU second: {GENERATIONS} generations, {ROWS} rows",
        header,
        rows(),
    )


def same_error(quick):
    """CPU time until a formula explains all but a small share of a map's one-step changes."""
    from pyoperon.sklearn import SymbolicRegressor as Operon

    limit, share = 0.05 if quick else 1.0, 1e-3

    def ours(values, lags, target, seed, runs, generations):
        settings = {"evolution": {"generations": generations}}
        forecaster = Forecaster(lags=lags, season=1, seed=seed, runs=runs, settings=settings)
        spent = 0.0
        for value in values:
            seconds, message = timed(forecaster.update, value)
            spent += seconds
            # A formula with smoothed terms cannot be evaluated from the lags alone.
            for run in message.top:
                if run.formula and not run.where and fits(run.formula, values, lags, target):
                    return spent
        return np.inf

    def fits(formula, values, lags, target):
        allowed = target * (len(values) - lags)
        for end in range(lags, len(values)):
            allowed -= (formulas.evaluate(formula, values[:end]) - values[end]) ** 2
            if allowed < 0:
                return False
        return True

    def operon(values, lags, target, seed, **options):
        x, y = lagged(values, lags)
        for generations in (2**power for power in range(10)):
            model = Operon(generations=generations, random_state=seed, **options)
            seconds, _ = timed(model.fit, x, y)
            if np.mean((model.predict(x).ravel() - y) ** 2) <= target:
                return seconds
            if seconds > limit / 2:
                break
        return np.inf

    def best(contestant, task, grid):
        """Return the least, over every setting, of the median over seeds."""
        seeds = range(1 if quick else 3)
        settings = (
            dict(zip(grid, each, strict=True)) for each in itertools.product(*grid.values())
        )
        return float(
            min(np.median([contestant(*task, seed, **each) for seed in seeds]) for each in settings)
        )

    def rows():
        feed(Forecaster(), noisy(50))
        for name, (lags, _) in MAPS.items():
            values = series(name, ROWS + lags)
            task = values, lags, share * np.mean(np.diff(values) ** 2)
            yield (
                name,
                best(ours, task, {"runs": (3, 12), "generations": (1, 8)}),
                best(
                    operon, task, {"population_size": (100, 500), "optimizer_iterations": (0, 10)}
                ),
            )

    header = ["Map", "Default profile, streaming", "pyoperon, arithmetic only"]
    title = f"CPU seconds to {share:.1%} of the last value's MSE, best of 4 settings (inf: never)"
    show(title, header, rows())


def threads(quick):
    """Wall time with one thread over that with two."""
    settings = {"evolution": {"warm_up": 112} | ({"nodes": 1000} if quick else {})}

    def one_series(profile, values, count):
        forecaster = Forecaster(profile, threads=count, settings=settings)
        return timed(feed, forecaster, values, clock=time.perf_counter)[0]

    def two_series(profile, values, count):
        forecasters = [Forecaster(profile, series=name, settings=settings) for name in "ab"]
        with ThreadPoolExecutor(count) as pool:
            start = time.perf_counter()
            list(pool.map(feed, forecasters, itertools.repeat(values)))
            return time.perf_counter() - start

    def rows():
        for profile, count in {"paper": 112, "templates": 150, "default": 2000}.items():
            values = noisy(112 if quick else count)
            compile_kernels(Forecaster(profile).settings)
            ways = (one_series, two_series)
            yield profile, *(way(profile, values, 1) / way(profile, values, 2) for way in ways)

    show("Two threads against one", ["Profile", "One series", "Two series"], rows())


def scaling(quick):
    """CPU time and stored state at ten times the size."""

    def cost(profile, window=40, runs=3, count=1, length=20 if quick else 100):
        tables = {
            "model": {"runs": runs},
            "window": {"minimum": 20, "maximum": window, "start": window},
            "evolution": {} if profile == "default" else {"nodes": 3000, "generations": 5},
        }
        tables["evolution"]["warm_up"] = window + 12
        values = noisy(window + 12 + length)
        forecasters = [Forecaster(profile, seed=seed, settings=tables) for seed in range(count)]
        ready = [feed(each, values[:-length]) for each in forecasters]
        seconds = sum(timed(feed, each, values[-length:])[0] for each in ready)
        return np.array([seconds, sum(len(each.to_bytes()) for each in ready)])

    def rows():
        longer = 200 if quick else 1000
        for profile in ("paper", "default"):
            base = cost(profile)
            larger = {"window": {"window": 400}, "runs": {"runs": 30}, "series": {"count": 10}}
            for name, change in (larger | {"stream's length": {"length": longer}}).items():
                yield profile, name, *(cost(profile, **change) / base).tolist()

    show("Ten times the size", ["Profile", "Ten times the", "× CPU time", "× state"], rows())


@numba.njit
def _interpreted(program, table, columns, scratch, out, repeats):
    for _ in range(repeats):
        evaluate(program, table, 0, columns, scratch, out)


@numba.njit
def _bare(table, columns, out, repeats):
    for repeat in range(repeats):
        row = table[repeat & 3]
        for column in range(columns):
            out[column] += row[column]


def interpreter(quick):
    """The distance to the limit: a node of arithmetic against the same loop with no interpreter."""
    count, repeats = 50, 100 if quick else 50_000
    program = [nodes.ADD] * count + [nodes.make(nodes.TERMINAL, n & 3) for n in range(count + 1)]

    def rows():
        for columns in (32, 128, 512):
            table, out = new_table(4, columns), new_table(1, columns)[0]
            ours = (
                np.array(program, np.int32),
                table,
                columns,
                new_scratch(len(program), columns),
                out,
            )
            _interpreted(*ours, 1), _bare(table, columns, out, 1)
            taken = timed(_interpreted, *ours, repeats)[0] / (count * repeats) * 1e9
            bare = timed(_bare, table, columns, out, count * repeats)[0] / (count * repeats) * 1e9
            yield columns, taken, bare, taken / bare

    header = ["Rows", "Interpreter", "Bare loop", "Ratio"]
    show("Nanoseconds for one addition over a window", header, rows())


def compilation(quick):
    """Wall time of new processes, in turn, until a first forecast. The profiles share kernels."""
    script = (
        "from dyfor.engine.forecaster import Forecaster, compile_kernels;"
        "compile_kernels(Forecaster({!r}).settings)"
    )

    def start(profile, cache):
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        subprocess.run([sys.executable, "-c", script.format(profile)], env=environment, check=True)

    def rows():
        with tempfile.TemporaryDirectory() as cache:
            for profile in ("paper",) if quick else ("paper", "templates", "trading-rules"):
                yield (
                    profile,
                    *(timed(start, profile, cache, clock=time.perf_counter)[0] for _ in range(2)),
                )

    show("Seconds to start", ["Profile", "First", "Second"], rows())


PARTS = {
    part.__name__: part
    for part in (whole_evolution, same_error, threads, scaling, interpreter, compilation)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.quick)


if __name__ == "__main__":
    main()
