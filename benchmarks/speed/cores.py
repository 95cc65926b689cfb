"""What a second core gives the commands, with many series of the default profile."""

import itertools
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from subprocess import PIPE, Popen, run

from benchmarks.speed.timing import show
from benchmarks.trained import ORIGINALS, TRAINING, reading, trained
from dyfor.daemon.embedded.store import Store

DYFOR = Path(sys.executable).with_name("dyfor")
_FILE_STEPS = 1000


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
            one, two, apart = _daemons(Path(scratch), count, steps, rounds)
            rows.append(_row("`dyfor run --threads 2`", count * steps, one, two))
            halves = "Two of `dyfor run --threads 1`, with half of the series each"
            rows.append(_row(halves, count * steps, one, apart))
        for series, rounds in files:
            rates = _replays(Path(scratch), series, _FILE_STEPS, rounds)
            rows.append(_row("`dyfor replay --threads 2`", series * _FILE_STEPS, *rates))
    header = ["Command", "Observations", "On one thread, /s", "On two, /s", "Ratio"]
    show("A second core", [*header, "Over the rounds"], rows)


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
            for group in ([1], [2], [1, 1])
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
