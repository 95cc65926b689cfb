"""`dyfor run` with no broker."""

import asyncio
import base64
import json
import os
import resource
import signal
import sqlite3
import sys
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

import pytest

from dyfor.daemon.embedded import lines
from dyfor.daemon.embedded.store import Store
from tests.daemon.feeds import Feed
from tests.daemon.processes import until


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


@pytest.fixture
def piped(dyfor, state, tmp_path):
    """A daemon, and the open pipe that feeds it."""
    os.mkfifo(tmp_path / "pipe")
    daemon = dyfor("run", "--state", state, stdin=tmp_path / "pipe")
    with (tmp_path / "pipe").open("wb", buffering=0) as pipe:
        yield daemon, pipe


def test_replay_equals_daemon_equals_restarted_daemon(dyfor, state, tmp_path, real_file):
    dyfor("replay", real_file, "--horizon=2", "--out", tmp_path / "replay.jsonl").succeed()
    replayed = (tmp_path / "replay.jsonl").read_bytes()
    fed = dyfor("feed", real_file).succeed().splitlines(keepends=True)
    assert replayed.count(b"\n") == len(fed) > 200
    assert dyfor("run", "--horizon=2", stdin=b"".join(fed)).succeed() == replayed
    parts = [b"".join(part) for part in (fed[:1], fed[1:150], fed[150:])]
    outputs = [dyfor("run", "--horizon=2", "--state", state, stdin=x).succeed() for x in parts]
    assert b"".join(outputs) == replayed


def test_replays_state_is_a_warm_start(dyfor, state, tmp_path, real_file):
    fed = dyfor("feed", real_file).succeed()
    whole = dyfor("run", stdin=fed).succeed().splitlines()
    past = tmp_path / "past" / real_file.name
    past.parent.mkdir()
    past.write_text("".join(real_file.read_text().splitlines(keepends=True)[:201]))
    dyfor("replay", past, "--state", state).succeed()
    assert dyfor("run", "--state", state, stdin=fed).succeed().splitlines() == whole[200:]


def test_bad_lines_become_dead_letters_and_change_nothing(dyfor, state):
    good = [b'{"time": %d, "value": %d}' % (step, step) for step in (1, 2, 3)]
    bad = [b"{", b"\xff", b"NaN", b"1" * 17_000_000, good[0], good[1]]
    mixed = b"\n".join([*good[:2], b"", *bad, good[2]])
    output = dyfor("run", "--state", state, stdin=mixed).succeed()
    assert output == dyfor("run", stdin=b"\n".join(good)).succeed()
    letters = [*map(json.loads, (state / "dead-letters.jsonl").read_text().splitlines())]
    reasons = ["malformed", "malformed", "non_finite", "oversized", "late", "repeated"]
    assert [(each["offset"], each["reason"]) for each in letters] == [*enumerate(reasons, 4)]
    assert base64.b64decode(letters[1]["payload"]) == b"\xff"
    assert [each["truncated"] for each in letters].index(True) == 3


def test_without_a_folder_dead_letters_go_to_standard_error(dyfor):
    daemon = dyfor("run", stdin=b"oops\n")
    assert daemon.succeed() == b""
    assert '"payload":"oops"' in daemon.log


def test_text_log_spells_out_the_control_characters_of_a_name(dyfor):
    daemon = dyfor("run", "--set=log.format=text", stdin=b'{"series": "\\u001b[2J", "value": 1}')
    daemon.succeed()
    assert r"\x1b[2J" in daemon.log
    assert "\x1b" not in daemon.log


def test_set_reaches_into_nested_tables(dyfor):
    flags = ["--set=series.a*.model.horizon=3", "--set=fields.inputs.heat=data.0"]
    messages = b'{"series": "ab", "value": 1}\n{"series": "b", "value": 1}\n'
    daemon = dyfor("run", *flags, stdin=messages + b'{"value": 1, "data": ["hot"]}')
    assert [len(json.loads(x)["forecasts"]) for x in daemon.succeed().splitlines()] == [3, 1]
    assert "input 'heat' is not a number" in daemon.log


def test_line_is_answered_at_once_and_sigterm_folds_the_journal(piped, state):
    (daemon, pipe), feed = piped, Feed(2, flaws=0)
    for _ in range(5):
        pipe.write(feed.lines(1))
        until(lambda: daemon.output == feed.expected_lines(), lambda: daemon.log)
    daemon.stop()
    with Store(state) as store:
        assert [stored.journal for stored in store.state.series.values()] == [b"", b""]


def test_second_process_is_locked_out_but_inspect_is_not(piped, dyfor, state):
    daemon, pipe = piped
    pipe.write(b"1\n2\n")
    until(lambda: daemon.output.count(b"\n") == 2)
    assert "another dyfor" in dyfor("run", "--state", state).fail(2)
    assert json.loads(dyfor("inspect", "--state", state, "--json").succeed())["seq"] == 2


def kill_before(owner, method):
    setattr(owner or lines, method, lambda *_: os.kill(os.getpid(), signal.SIGKILL))


@pytest.mark.parametrize(
    ("owner", "method"), [(Store, "write"), (None, "write"), (Store, "acknowledge")]
)
def test_kill_at_each_step_loses_nothing(dyfor, state, owner, method):
    feed = Feed(3)
    output = dyfor("run", "--state", state, stdin=(first := feed.lines(50))).succeed()
    rest = feed.lines(100)
    killed = dyfor("run", "--state", state, stdin=rest, fault=partial(kill_before, owner, method))
    assert killed.wait() == -signal.SIGKILL
    after = dyfor("run", "--state", state, stdin=first + rest).succeed()
    # Only a kill between writing messages out and crossing them off repeats them.
    assert bool(killed.output) == (method == "acknowledge")
    assert after.startswith(killed.output)
    assert output + after == feed.expected_lines()


def report_syncs():
    real, acknowledge = os.fsync, Store.acknowledge

    def fsync(descriptor):
        real(descriptor)
        print("synced", Path(f"/proc/self/fd/{descriptor}").readlink().suffix, file=sys.stderr)

    os.fsync = fsync
    Store.acknowledge = lambda store: (print("acknowledged", file=sys.stderr), acknowledge(store))


def test_output_is_on_disk_before_it_leaves_the_outbox(dyfor, state):
    for line, suffix in ((b"1", ".out"), (b"oops", ".jsonl")):
        daemon = dyfor("run", "--state", state, stdin=line, fault=report_syncs)
        daemon.succeed()
        assert daemon.log.index(f"synced {suffix}") < daemon.log.index("acknowledged")


def test_file_is_read_to_its_end_where_the_event_loop_would_never_report_it(tmp_path):
    (file := tmp_path / "lines").write_bytes(b"1\n")

    async def main():
        asyncio.get_running_loop().add_reader = lambda *_: pytest.fail("the file was polled")
        with file.open() as opened:
            return [chunk async for chunk in lines.read(opened.fileno())]

    assert asyncio.run(main()) == [b"1\n"]


def close_stream(name):
    """Leave a stream as Python does when it starts with that descriptor closed."""
    descriptor = getattr(sys, name).fileno()
    setattr(sys, name, None)
    with suppress(OSError):
        os.close(descriptor)


def open_input_for_writing():
    """That is what nohup does to a terminal."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 0)


def test_closed_and_unreadable_streams(dyfor):
    for name, word in (("stdin", "input"), ("stdout", "output")):
        closed = dyfor("run", fault=partial(close_stream, name))
        assert f"standard {word} is closed" in closed.fail(2)
    quiet = dyfor("run", stdin=b"oops\n5\n", fault=partial(close_stream, "stderr"))
    assert json.loads(quiet.succeed())["value"] == 5
    write_only = dyfor("run", fault=open_input_for_writing)
    assert "cannot read standard input" in write_only.fail(1)


def test_topic_without_brokers_is_pointed_out(dyfor):
    for flags in ([], ["--input-topic=metrics"]):
        command = dyfor("run", *flags, stdin=b"5\n")
        assert command.succeed()
        assert ("there is no --brokers" in command.log) == bool(flags)


def limit_files(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def test_full_disk_stops_it_with_its_state_whole(dyfor, state):
    feed = Feed(20)
    output = dyfor("run", "--state", state, stdin=(first := feed.lines(30))).succeed()
    rest = feed.lines(600)
    full = dyfor("run", "--state", state, stdin=rest, fault=partial(limit_files, 150_000))
    assert f"cannot use the state in {state}" in full.fail(1)
    output += full.output + dyfor("run", "--state", state, stdin=first + rest).succeed()
    assert b"".join(dict.fromkeys(output.splitlines(keepends=True))) == feed.expected_lines()


def test_output_that_cannot_be_written_comes_at_the_next_start(dyfor, state):
    failed = dyfor("run", "--state", state, stdin=b"5\n", stdout="/dev/full")
    assert "cannot write to standard output" in failed.fail(1)
    assert json.loads(dyfor("run", "--state", state).succeed())["value"] == 5


def test_damaged_series_is_refused_until_it_is_forgotten(dyfor, state):
    both = b'{"series": "a", "value": 1}\n{"series": "b", "value": 1}\n'
    dyfor("run", "--state", state, stdin=both).succeed()
    with closing(sqlite3.connect(state / "state.sqlite")) as database, database:
        database.execute("UPDATE records SET value = x'00' WHERE key = ?", (b"snapshot/0/b",))
    before = (state / "state.sqlite").read_bytes()
    assert "series 'b'" in dyfor("run", "--state", state, stdin=both).fail(2)
    assert (state / "state.sqlite").read_bytes() == before
    assert "no series 'c'" in dyfor("state", "forget", "b", "c", "--state", state).fail(2)
    output = dyfor("run", "--state", state, stdin=both).succeed()
    assert [json.loads(line)["seq"] for line in output.splitlines()] == [2, 1]


def test_folder_that_is_newer_or_no_database_is_refused(dyfor, state):
    state.mkdir()
    with closing(sqlite3.connect(state / "state.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    assert "upgrade dyfor" in dyfor("run", "--state", state).fail(2)
    (state / "state.sqlite").write_text("my notes " * 100)
    assert "not a database" in dyfor("run", "--state", state).fail(2)
    assert (state / "state.sqlite").read_text() == "my notes " * 100


def test_inspect_lists_many_and_shows_one_in_full(dyfor, state):
    feed = Feed(1, flaws=0)
    others = [json.dumps({"series": f"\x1b[2J{n}", "value": n}).encode() + b"\n" for n in range(6)]
    dyfor("run", "--state", state, stdin=feed.lines(80) + b"".join(others)).succeed()
    listing = dyfor("inspect", "--state", state).succeed().decode()
    assert "7 series" in listing
    assert "\\x1b[2J5" in listing
    page = dyfor("inspect", "series-0", "--state", state).succeed().decode()
    for run in json.loads(feed.expected()[0][-1][1])["top"]:
        assert f"window {run['window']}" in page
        assert run["formula"] in page
    assert "no series 'z'" in dyfor("inspect", "z", "--state", state).fail(2)
    assert "no state in" in dyfor("inspect", "--state", state / "typo").fail(2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "--brokers=localhost"], "HOST:PORT"),
        (["run", "--brokers=127.0.0.1:1", "--state=x"], "dyfor state load"),
        (["run", "--input-topic=forecasts"], "must all differ"),
        (["run", "--group=a b"], "kafka.group"),
        (["run", "--set=kafka.sasl=PLAIN"], "go together"),
        (["tail"], "--brokers"),
        (["inspect"], "--state DIR"),
    ],
)
def test_wrong_call(dyfor, arguments, cause):
    assert cause in dyfor(*arguments).fail(2)
