"""The real `dyfor` command in a process of its own, with a fault wired in if a test wants one."""

import multiprocessing
import os
import signal
import sys
import time
import uuid
from contextlib import suppress

PATIENCE = 120
"""Seconds to wait for what must happen. It only ends a test that would otherwise hang."""

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["pytest", "tests.daemon.preloaded"])


def until(condition, explain=str, seconds=PATIENCE):
    """Wait for a condition, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting. {explain()}"
        time.sleep(0.05)
    return value


class Command:
    """It runs in `folder`, with files there as its streams, and first calls `fault()`."""

    def __init__(self, folder, *arguments, stdin=os.devnull, stdout=None, fault=None, env=None):
        name = uuid.uuid4().hex[:8]
        self._out, self._err = folder / f"{name}.out", folder / f"{name}.log"
        if isinstance(stdin, bytes):
            (folder / f"{name}.in").write_bytes(stdin)
            stdin = folder / f"{name}.in"
        self._out.touch()
        self._err.touch()
        streams = stdin, stdout or self._out, self._err
        self._process = _FORKS.Process(
            target=_main, args=([*map(str, arguments)], folder, streams, fault, env or {})
        )
        self._process.start()
        self.pid = self._process.pid

    @property
    def output(self):
        return self._out.read_bytes()

    @property
    def log(self):
        return self._err.read_text()

    @property
    def alive(self):
        return self._process.is_alive()

    def signal(self, number):
        if self.alive:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def wait(self):
        """Return the exit status, or minus the signal that ended it."""
        self._process.join(PATIENCE)
        assert not self.alive, f"it did not end:\n{self.log}"
        return self._process.exitcode

    def succeed(self):
        """Wait for a good end, and return the output."""
        assert self.wait() == 0, self.log
        assert "Traceback" not in self.log, self.log
        return self.output

    def fail(self, status):
        """Wait for a refusal, and return its message."""
        assert self.wait() == status, self.log
        assert "Traceback" not in self.log, self.log
        [message] = [line for line in self.log.splitlines() if line.startswith("dyfor: ")]
        return message

    def stop(self):
        self.signal(signal.SIGTERM)
        return self.succeed()

    def kill(self):
        self.signal(signal.SIGKILL)
        self.wait()

    def await_log(self, text, times=1):
        until(lambda: self.log.count(text) >= times or not self.alive, lambda: self.log)
        assert self.log.count(text) >= times, self.log


def _main(arguments, folder, streams, fault, env):
    from dyfor.cli.main import main

    for descriptor, path in enumerate(streams):
        flags = os.O_WRONLY | os.O_APPEND if descriptor else os.O_RDONLY
        os.dup2(os.open(path, flags), descriptor)
    sys.stdin = os.fdopen(0)  # multiprocessing has pointed it at nothing.
    os.chdir(folder)
    os.environ.update(env)
    sys.argv = ["dyfor", *arguments]
    if fault:
        fault()
    main()
