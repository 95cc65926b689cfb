"""What the speed benchmarks share."""

import json
import subprocess
import time

import numpy as np

from benchmarks import markdown, synthetic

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


def timed(work, *arguments, clock=time.process_time):
    start = clock()
    result = work(*arguments)
    return clock() - start, result


def in_turns(commands, turns):
    """Have processes measure one at a time. Return their first lines, and their figures by turn.

    Each prints a line when it is ready, and then a JSON list for each line of its input.
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    servers = [subprocess.Popen(command, **pipes) for command in commands]
    first_lines, found = [server.stdout.readline().strip() for server in servers], []
    for server in servers * turns:
        server.stdin.write("\n")
        found.append(json.loads(server.stdout.readline()))
    for server in servers:
        server.communicate()
    return first_lines, np.reshape(found, (turns, len(servers), -1))


def feed(forecaster, values):
    for value in values:
        forecaster.update(value)
    return forecaster


def show(title, header, rows):
    print(markdown.table(title, header, rows), flush=True)
