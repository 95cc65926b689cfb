"""The daemon on a real broker, with many trained series: `python -m benchmarks.scale`.

With `--beside COMMAND`, another installation of dyfor runs at the same time, and the two are fed in
turn, so that a change in the machine's speed touches both. Latency is measured at half the other's
throughput, so both carry the same load. The broker, the feed and the subscriber share the daemons'
cores. It needs Linux, Java and Maven.
"""

import argparse
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from benchmarks import markdown, trained
from benchmarks.trained import ORIGINALS, TRAINING, reading
from tests.broker import Cluster

PATIENCE = 600
FIRST_ROUND = 20_000
"""The most series that are sent to before the measuring starts. So many fill any default cache."""
_SEQ = re.compile(rb'"seq":(\d+)')


@dataclass
class Figures:
    """What one installation achieved with one number of series."""

    rates: list[float] = field(default_factory=list)
    cpu_seconds: list[float] = field(default_factory=list)
    delays: list[float] = field(default_factory=list)
    megabytes: float = 0.0
    restart_seconds: float = 0.0


class Trial:
    """A group with stored series, its feed, and a subscriber that notes when forecasts come."""

    def __init__(self, command: Path, address: str, count: int, partitions: int, sets: list[str]):
        group = f"scale-{uuid.uuid4().hex[:8]}"
        self._command, self._count, self._input = command, count, f"{group}-in"
        self._flags = [f"--brokers={address}", f"--group={group}", f"--input-topic={self._input}"]
        self._flags += [f"--output-topic={group}-out", "--set=log.level=error"]
        self._flags += [f"--set={each}" for each in sets]
        client = {"bootstrap.servers": address, "log_level": 2}
        admin = AdminClient(client)
        new = [NewTopic(topic, partitions, 1) for topic in (self._input, f"{group}-out")]
        for created in admin.create_topics(new).values():
            created.result()
        self._producer = Producer(client | {"enable.idempotence": True})
        self._consumer = Consumer(client | {"group.id": "unused", "enable.auto.commit": False})
        self._consumer.assign(
            [TopicPartition(f"{group}-out", n, OFFSET_BEGINNING) for n in range(partitions)]
        )
        self.sent: list[float] = []
        self.received: dict[int, float] = {}
        self.figures, self.pid = Figures(), 0
        self._open = True
        self._subscriber = threading.Thread(target=self._subscribe)
        self._subscriber.start()

    def close(self) -> None:
        self._open = False
        self._subscriber.join()
        self._consumer.close()

    def load(self, folder: Path) -> None:
        """Copy a folder's series into the group."""
        command = [self._command, "state", "load", folder, "--partitioner=crc32", *self._flags]
        subprocess.run(command, check=True)

    @contextmanager
    def daemon(self) -> Iterator[None]:
        """Run `dyfor run`, and end it with kill -9."""
        command = [self._command, "run", "--http=127.0.0.1:0", *self._flags]
        with subprocess.Popen(command) as process:
            self.pid = process.pid
            try:
                yield
            finally:
                process.kill()

    def send(self, count: int, rate: float = math.inf) -> range:
        """Send to the series in rotation, and return the observations' numbers."""
        numbers, started = range(len(self.sent), len(self.sent) + count), time.perf_counter()
        for done, number in enumerate(numbers):
            if (early := started + done / rate - time.perf_counter()) > 0:
                time.sleep(early)
            turn, index = divmod(number, self._count)
            step = TRAINING + turn
            message = f'{{"time": {step}, "value": {reading(index % ORIGINALS, step)}}}'
            self.sent.append(time.perf_counter())
            self._producer.produce(self._input, message, str(index))
            if done % 50_000 == 49_999:  # The producer's queue holds 100,000.
                self._producer.flush()
        self._producer.flush()
        return numbers

    def wait(self, count: int | None = None) -> None:
        """Wait for so many forecasts in all, or for every one."""
        deadline = time.monotonic() + PATIENCE
        while len(self.received) < (count or len(self.sent)):
            if time.monotonic() > deadline:
                raise TimeoutError(f"{len(self.received)} forecasts of {len(self.sent)} came")
            time.sleep(0.02)

    def _subscribe(self) -> None:
        while self._open:
            if first := self._consumer.poll(0.2):
                messages, now = [first, *self._consumer.consume(10_000, 0)], time.perf_counter()
                for message in messages:
                    if not message.error():
                        turn = int(_SEQ.search(message.value())[1]) - TRAINING - 1
                        self.received[turn * self._count + int(message.key())] = now


def family(pid: int) -> list[Path]:
    """Return the folders in /proc of a daemon and of its worker processes."""
    children = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, text=True).stdout
    return [Path("/proc", each) for each in (str(pid), *children.split())]


def cpu_seconds(pid: int) -> float:
    stats = [(each / "stat").read_text().rpartition(")")[2].split() for each in family(pid)]
    return sum(int(fields[11]) + int(fields[12]) for fields in stats) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(pid: int) -> float:
    """Return the sum of the processes' peaks, with the libraries that they share counted once."""

    def megabytes(process: Path, field: str) -> float:
        return int((process / "status").read_text().split(field)[1].split()[0]) / 1024

    daemon, *workers = family(pid)
    shared = sum(megabytes(each, "RssFile:") for each in workers)
    return sum(megabytes(each, "VmHWM:") for each in (daemon, *workers)) - shared


def train(command: Path, folder: Path, count: int) -> None:
    """Have an installation store trained series in a folder."""
    script = [command.with_name("python"), "-P", trained.__file__]
    subprocess.run([*script, folder, str(count)], check=True)


def burst(trial: Trial, count: int) -> None:
    """Send observations at once, and note how many were answered a second, and the CPU of one."""
    cpu, started = cpu_seconds(trial.pid), time.perf_counter()
    trial.send(count)
    trial.wait()
    trial.figures.rates.append(count / (time.perf_counter() - started))
    trial.figures.cpu_seconds.append((cpu_seconds(trial.pid) - cpu) / count)


def paced(trial: Trial, rate: float, seconds: float) -> list[float]:
    """Send observations at a steady rate, and return each one's latency."""
    numbers = trial.send(round(rate * seconds), rate)
    trial.wait()
    return [trial.received[number] - trial.sent[number] for number in numbers]


def measure(trials: list[Trial], count: int, options: argparse.Namespace) -> float:
    """Fill in each trial's figures, and return the load at which latency was measured."""
    with ExitStack() as daemons:
        for trial in trials:
            daemons.enter_context(trial.daemon())
            trial.send(min(count, FIRST_ROUND))  # Each series is rebuilt at its first observation.
            trial.wait()
        for trial in trials * options.rounds:
            burst(trial, options.observations)
        pace = median(trials[0].figures.rates) / 2
        for trial in trials:  # The broker warms to small batches.
            paced(trial, pace, options.seconds)
        for trial in trials * options.rounds:
            trial.figures.delays += paced(trial, pace, options.seconds)
            trial.figures.megabytes = peak_megabytes(trial.pid)
    for trial in trials:
        answered, started = len(trial.received), time.perf_counter()
        trial.send(min(100, count))
        with trial.daemon():
            trial.wait(answered + 1)
            trial.figures.restart_seconds = time.perf_counter() - started
    return pace


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, help="the dyfor command in another virtual env")
    parser.add_argument("--series", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--observations", type=int, default=10_000, help="in a burst")
    parser.add_argument("--seconds", type=float, default=3, help="of a steady load")
    parser.add_argument("--rounds", type=int, default=5, help="of bursts, and of steady loads")
    parser.add_argument("--partitions", type=int, default=2)
    parser.add_argument("--set", action="append", default=[], help="a setting for the daemons")
    options = parser.parse_args()
    commands = {"other": options.beside} if options.beside else {}
    commands["this tree"] = Path(sys.executable).with_name("dyfor")
    rows = []
    # A thrifty broker pauses for up to 70 ms to collect garbage, which would set every p99.
    with tempfile.TemporaryDirectory() as scratch, Cluster(Path(scratch), thrifty=False) as cluster:
        folder = Path(scratch, "state")
        for count in options.series:
            with ExitStack() as stack:
                trials = {}
                for name, command in commands.items():
                    train(command, folder, count)
                    trial = Trial(command, cluster.address, count, options.partitions, options.set)
                    trials[name] = trial
                    stack.enter_context(closing(trial)).load(folder)
                    shutil.rmtree(folder)
                pace = measure(list(trials.values()), count, options)
            first = median(next(iter(trials.values())).figures.rates)
            for name, trial in trials.items():
                found, rate = trial.figures, median(trial.figures.rates)
                row = [name, f"{count:,}", rate, rate / first, 1000 * median(found.cpu_seconds)]
                row += [pace, *1000 * np.quantile(found.delays, [0.5, 0.99])]
                rows.append([*row, found.megabytes, found.restart_seconds])
    header = ["dyfor", "Series", "Observations/s", "× the first", "CPU each, ms"]
    header += ["Load for latency, /s", "p50, ms", "p99, ms", "Peak MB"]
    print(markdown.table("The daemon", [*header, "Forecasting after kill -9, s"], rows))


if __name__ == "__main__":
    main()
