"""The daemon beside real feeds, and the commands around it."""

import json
import signal

from dyfor.daemon import state
from tests.daemon.feeds import by_series
from tests.daemon.kafka import faults
from tests.daemon.kafka.commands import JAVA
from tests.daemon.processes import until


def named(lines):
    return [(json.loads(line)["series"], line) for line in lines.splitlines()]


def test_real_series_equals_its_replay_across_a_kill(world, dyfor, real_file, tmp_path):
    dyfor("replay", real_file, "--out", tmp_path / "replay.jsonl").succeed()
    replayed = named((tmp_path / "replay.jsonl").read_bytes())
    fed = named(dyfor("feed", real_file).succeed())
    world.create(world.input, 2)
    daemon = world.run()
    world.produce(fed[:100])
    world.messages(world.output, 100)
    world.produce(fed[100:])
    daemon.kill()
    world.run()
    world.messages(world.output, len(fed))
    assert by_series(world.read(world.output)) == by_series(replayed)


def test_newcomers_path_from_no_topic_to_tail(world, real_file):
    daemon = world.run()
    tail = world.dyfor("tail", "--from-start", "--count=3")
    daemon.await_log("does not exist")
    status, text = world.get(daemon, "readyz")
    assert (status, "no input topic" in text) == (503, True)
    world.dyfor("feed", real_file).succeed()
    lines = tail.succeed().decode().splitlines()
    assert len(lines) == 3
    assert all("→" in line and "warming" in line for line in lines)

    world.produce([("odd", b"oops")])
    letters = world.dyfor("tail", "--topic", world.letters, "--count=1", "--series=o*")
    assert b"malformed: the message is not JSON" in letters.succeed()
    rows = len(real_file.read_text().splitlines()) - 1
    world.messages(world.output, rows)
    until(lambda: world.group_offset() == rows + 1)
    inspected = world.dyfor("inspect", "--json").succeed().splitlines()
    assert sum(json.loads(line)["seq"] for line in inspected) == rows
    until(lambda: 'lag_records{partition="0"} 0.0' in world.get(daemon, "metrics")[1])


def test_compressed_input_and_an_output_with_fewer_partitions(world):
    world.create(world.input, 3)
    world.create(world.output, 2)
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        world.send(40, **{"compression.type": codec})
    world.run_through()


def test_feeds_own_fields_timestamps_and_bad_records(world):
    world.create(world.input, 1)
    tick = b'{"data": {"s": "BTC", "p": "9.5"}}'
    world.produce([(None, tick), ("k", None), (b"\xff", b"1"), ("k", b"1" * 900_000), ("k", b"7")])
    world.run(settings={"fields.series": "data.s", "fields.value": "data.p"})
    forecasts = {each["series"]: each for each in world.messages(world.output, 2)}
    assert (forecasts["BTC"]["value"], forecasts["k"]["value"]) == (9.5, 7)
    assert forecasts["k"]["time"].endswith("Z")
    reasons = [(each["offset"], each["reason"]) for each in world.messages(world.letters, 2)]
    assert reasons == [(2, "malformed"), (3, "malformed")]  # The tombstone is no error.


def test_snapshot_over_the_message_limit(world):
    world.create(world.input, 1)
    limit = {"max.message.bytes": 512 * 1024, "cleanup.policy": "compact"}
    world.create(world.state, 1, **limit)
    world.feed.names = ["series-0"]
    for _ in range(2):
        world.run_through(10, fault=faults.huge_snapshots)
    assert max(len(value or b"") for _, value, _ in world.dump(world.state)) == state.CHUNK


def test_warm_start_and_back(world, dyfor, tmp_path):
    trained = dyfor("run", "--state", tmp_path / "in", stdin=world.feed.lines(120)).succeed()
    world.create(world.input, 3)
    load = ["state", "load", tmp_path / "in", "--partitioner", "murmur2"]
    assert "--partitioner" in world.dyfor(*load[:-2]).fail(2)
    world.dyfor(*load).succeed()
    world.send(60, **JAVA)
    expected = world.feed.expected()[0][trained.count(b"\n") :]
    daemon = world.run()
    world.messages(world.output, len(expected))
    assert by_series(world.read(world.output)) == by_series(expected)

    world.dyfor("state", "save", tmp_path / "out").succeed()
    output = dyfor("run", "--state", tmp_path / "out", stdin=world.feed.lines(30)).succeed()
    assert output
    assert world.feed.expected_lines().endswith(output)
    daemon.stop()
    again = world.dyfor(*load)
    again.succeed()
    assert "Loaded 0 series" in again.log


def test_stop_that_cannot_finish_is_cut_short(world):
    world.create(world.input, 1)
    daemon = world.run(fault=faults.stuck_series, settings={"daemon.stop_seconds": 1})
    world.produce([(faults.SLOW, b"1"), ("other", b"oops")])
    world.messages(world.letters, 1)
    daemon.signal(signal.SIGTERM)
    assert daemon.wait() == 1
    assert "the stop took too long" in daemon.log
