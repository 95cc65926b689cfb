"""The cost of a reading that only joins a bar."""

import json
import resource
import subprocess
import sys
from pathlib import Path

from benchmarks.speed.timing import noisy, show, timed
from dyfor.engine import Forecaster
from dyfor.engine.messages import Observation

START = 1_772_445_600_000


def ticks(quick):
    """CPU time for ten series of 20 ticks a second, in bars of a minute."""
    count = 2000 if quick else 300_000
    readings = [
        {"series": f"s{index % 10}", "time": START + 5 * index, "value": round(100 + value, 2)}
        for index, value in enumerate(noisy(count))
    ]
    lines = [json.dumps(each).encode() for each in readings]

    def daemon(given):
        command = [Path(sys.executable).with_name("dyfor"), "run", "--http=off", "--every=1m"]
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(command, input=b"\n".join(given), capture_output=True, check=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    model = Forecaster(settings={"resample": {"every": "1m"}})
    observations = [Observation(each["value"], each["time"]) for each in readings]
    daemon([])  # It compiles the kernels.
    seconds = {
        "Python's `json.loads` alone": timed(lambda: [*map(len, map(json.loads, lines))])[0],
        "The engine": timed(lambda: [*map(len, map(model.release, observations))])[0],
        "`dyfor run`, from line to commit": daemon(lines) - daemon([]),
    }
    rows = [[name, 1e6 * each / count] for name, each in seconds.items()]
    show("A reading that joins a bar", ["Work", "CPU µs"], rows)
