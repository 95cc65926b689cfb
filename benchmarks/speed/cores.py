"""What a second core gives the commands, with many series of the default profile."""

import itertools
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from statistics import median
from subprocess import PIPE, Popen, run

from benchmarks import scale
from benchmarks.speed.timing import show
from benchmarks.trained import ORIGINALS, TRAINING, reading, trained
from dyfor.daemon.embedded.store import Store
from tests.broker import Cluster

DYFOR = Path(sys.executable).with_name("dyfor")
_HEADER = ["Command", "Observations", "On one thread, /s", "On two, /s", "Ratio", "Over the rounds"]
_FILE_STEPS = 1000
_GROUPS = ([1], [2], [1, 1])
"""The threads of each instance, in the groups of daemons that are compared."""
_WARMING_ROUNDS = 15
"""A new broker spends up to half of its CPU on compiling its own code."""


def cores(quick):
    """Observations a second with `--threads 1` and with `--threads 2`, which take turns.

    The start and the end of a job use one core, so a short job is measured beside a long one.
    """
    count = 4 if quick else 1000
    bursts = [(10, 1)] if quick else [(20, 21), (100, 9)]  # Steps and rounds.
    files = [(4, 1)] if quick else [(40, 7), (200, 5)]  # Series and rounds.
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for steps, rounds in bursts:
            rows += _daemon_rows(count * steps, *_daemons(Path(scratch), count, steps, rounds))
        for series, rounds in files:
            rates = _replays(Path(scratch), series, _FILE_STEPS, rounds)
            rows.append(_row("`dyfor replay --threads 2`", series * _FILE_STEPS, *rates))
    show("A second core", _HEADER, rows)


def cores_on_kafka(quick):
    """The same daemons on two partitions of a real broker, which shares their cores."""
    count = 4 if quick else 1000
    bursts = [(10, 1)] if quick else [(20, 21), (100, 7)]  # Steps and rounds.
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        address = stack.enter_context(Cluster(scratch, thrifty=False)).address
        scale.train(DYFOR, scratch / "state", count)
        trials = []
        for group in _GROUPS:
            trial = scale.Trial(DYFOR, address, count, 2, [f"compute.threads={group[0]}"])
            stack.enter_context(closing(trial)).load(scratch / "state")
            trials.append(trial)
            for _ in group:
                stack.enter_context(trial.daemon())
        for trial in trials * (1 if quick else _WARMING_ROUNDS):
            scale.burst(trial, count * bursts[0][0])
        rows = []
        for steps, rounds in bursts:
            for trial in trials * rounds:
                scale.burst(trial, count * steps)
            rows += _daemon_rows(count * steps, *(each.figures.rates[-rounds:] for each in trials))
    show("A second core, on Kafka", _HEADER, rows)


def _daemon_rows(observations, one, two, apart):
    halves = "Two of `dyfor run --threads 1`, with half of the series each"
    return [
        _row("`dyfor run --threads 2`", observations, one, two),
        _row(halves, observations, one, apart),
    ]


def _row(name, observations, alone, together):
    ratios = [second / first for first, second in zip(alone, together, strict=True)]
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
    return [name, f"{observations:,}", median(alone), median(together), median(ratios), spread]


def _daemons(scratch, count, steps, rounds):
    """Feed bursts to trained series through standard input, so that no broker takes a core."""
    snapshots = trained(count)
    with ExitStack() as stack, ThreadPoolExecutor(4) as pipes:
        groups = [
            [stack.enter_context(_daemon(scratch, snapshots, threads)) for threads in group]
            for group in _GROUPS
        ]

        def rate(daemons, first):
            pairs = itertools.product(range(first, first + steps), range(count))
            lines = [_line(step, index) for step, index in pairs]
            shares = [lines[place :: len(daemons)] for place in range(len(daemons))]
            started = time.perf_counter()
            for daemon, share in zip(daemons, shares, strict=True):
                pipes.submit(daemon.stdin.write, b"".join(share))
            list(pipes.map(_await_lines, daemons, map(len, shares)))
            return len(lines) / (time.perf_counter() - started)

        firsts = range(TRAINING, TRAINING + (1 + rounds) * steps, steps)
        rates = [[rate(group, first) for group in groups] for first in firsts]
    return zip(*rates[1:], strict=True)  # In the first round, every series is rebuilt.


@contextmanager
def _daemon(scratch, snapshots, threads):
    with Store(folder := Path(tempfile.mkdtemp(dir=scratch))) as store:
        store.save(snapshots)
    command = [DYFOR, "run", "--http=off", "--set=log.level=error", f"--threads={threads}"]
    with Popen([*command, "--state", folder], bufsize=0, stdin=PIPE, stdout=PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


def _line(step, index):
    value = reading(index % ORIGINALS, step)
    return f'{{"series": "{index}", "time": {step}, "value": {value}}}\n'.encode()


def _await_lines(daemon, count):
    while count:
        if not (data := daemon.stdout.read(2**20)):
            raise RuntimeError("the daemon has ended")
        count -= data.count(b"\n")


def _replays(scratch, count, steps, rounds):
    """Backtest a file of new series, from the command's start to its exit."""
    rows = itertools.product(range(count), range(steps))
    lines = [f"s{index},{step},{reading(index % ORIGINALS, step)}\n" for index, step in rows]
    (file := scratch / "series.csv").write_text("".join(["series,time,value\n", *lines]))

    def rate(threads):
        started = time.perf_counter()
        command = [DYFOR, "replay", file, f"--threads={threads}"]
        run(command, capture_output=True, check=True)
        return count * steps / (time.perf_counter() - started)

    return zip(*[(rate(1), rate(2)) for _ in range(rounds)], strict=True)
