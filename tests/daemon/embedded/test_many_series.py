"""`dyfor run` with so many series that it starts worker processes."""

import json
import os
import signal
from pathlib import Path

import pytest

from dyfor.daemon.compute.pool import MANY_SERIES
from dyfor.daemon.embedded.store import Store
from tests.daemon.feeds import Feed
from tests.daemon.processes import until


def is_running(pid):
    try:
        return "zombie" not in Path(f"/proc/{pid}/status").read_text()
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.fixture
def busy(dyfor, tmp_path):
    """A daemon whose series have moved from its threads to its workers, their ids and its feed."""
    os.mkfifo(tmp_path / "pipe")
    daemon = dyfor("run", "--threads=2", "--state", tmp_path / "state", stdin=tmp_path / "pipe")
    feed = Feed(MANY_SERIES + 20)
    with (tmp_path / "pipe").open("wb", buffering=0) as pipe:

        def send(count):
            pipe.write(feed.lines(count))
            until(lambda: daemon.output == feed.expected_lines(), lambda: daemon.log)

        send(600)
        until(lambda: send(10) or "worker processes ready" in daemon.log, lambda: daemon.log)
        send(600)
        [ready] = [line for line in daemon.log.splitlines() if "worker processes ready" in line]
        yield daemon, json.loads(ready)["pids"], feed


def test_signal_to_every_process_is_a_clean_stop(busy, tmp_path):
    daemon, workers, _ = busy
    for pid in workers:
        os.kill(pid, signal.SIGINT)
        os.kill(pid, signal.SIGTERM)
    daemon.stop()
    assert not any(map(is_running, workers))
    with Store(tmp_path / "state") as store:
        assert not any(each.journal for each in store.state.series.values())


def test_workers_end_with_a_killed_daemon_and_the_next_one_goes_on(busy, dyfor, tmp_path):
    daemon, workers, feed = busy
    daemon.kill()
    until(lambda: not any(map(is_running, workers)))
    answered = len(feed.expected_lines())
    output = dyfor("run", "--state", tmp_path / "state", stdin=feed.lines(200)).succeed()
    assert output.endswith(feed.expected_lines()[answered:])  # The last commit may be repeated.
    assert "Traceback" not in daemon.log
