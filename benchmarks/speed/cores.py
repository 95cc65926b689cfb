"""What a second core gives the commands, with many series of the default profile."""

import itertools
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from benchmarks.speed.timing import show
from benchmarks.trained import ORIGINALS, TRAINING, reading, trained
from dyfor.daemon.embedded.store import Store

DYFOR = Path(sys.executable).with_name("dyfor")


def cores(quick):
    """Observations a second with `--threads 1` and with `--threads 2`, which take turns."""
    count, steps, rounds = (4, 10, 1) if quick else (1000, 20, 9)
    with tempfile.TemporaryDirectory() as scratch:
        rates = {
            "`dyfor run`": _daemons(Path(scratch), count, steps, rounds),
            "`dyfor replay`": _replays(Path(scratch), min(count, 40), 50 * steps, min(rounds, 3)),
        }
    rows = []
    for name, pairs in rates.items():
        ratios = [two / one for one, two in pairs]
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        rows.append([name, *map(median, zip(*pairs, strict=True)), median(ratios), spread])
    header = ["Command", "One thread, observations/s", "Two threads", "Ratio", "Over the rounds"]
    show("A second core", header, rows)


def _daemons(scratch, count, steps, rounds):
    """Feed bursts to trained series through standard input, so that no broker takes a core."""
    with Store(scratch / "1") as store:
        store.save(trained(count))
    shutil.copytree(scratch / "1", scratch / "2")
    pairs = []
    with ExitStack() as stack, ThreadPoolExecutor(1) as feeder:
        daemons = []
        for threads in "12":
            command = [DYFOR, "run", "--http=off", "--set=log.level=error", f"--threads={threads}"]
            process = subprocess.Popen(
                [*command, "--state", scratch / threads],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                bufsize=0,
            )
            daemons.append(stack.enter_context(process))

        def rate(daemon, lines):
            started, left = time.perf_counter(), count * steps
            feeder.submit(daemon.stdin.write, lines)
            while left:
                if not (data := daemon.stdout.read(2**20)):
                    raise RuntimeError("the daemon has ended")
                left -= data.count(b"\n")
            return count * steps / (time.perf_counter() - started)

        for first in range(TRAINING, TRAINING + (1 + rounds) * steps, steps):
            lines = "".join(
                f'{{"series":"{index}","time":{step},"value":{reading(index % ORIGINALS, step)}}}\n'
                for step, index in itertools.product(range(first, first + steps), range(count))
            )
            pairs.append([rate(daemon, lines.encode()) for daemon in daemons])
        for daemon in daemons:
            daemon.terminate()
    return pairs[1:]  # In the first round, every series is rebuilt.


def _replays(scratch, count, steps, rounds):
    """Backtest a file of new series, from the command's start to its exit."""
    rows = itertools.product(range(count), range(steps))
    lines = [f"s{index},{step},{reading(index % ORIGINALS, step)}\n" for index, step in rows]
    (file := scratch / "series.csv").write_text("".join(["series,time,value\n", *lines]))

    def rate(threads):
        started = time.perf_counter()
        command = [DYFOR, "replay", file, f"--threads={threads}"]
        subprocess.run(command, capture_output=True, check=True)
        return count * steps / (time.perf_counter() - started)

    return [[rate(1), rate(2)] for _ in range(rounds)]
