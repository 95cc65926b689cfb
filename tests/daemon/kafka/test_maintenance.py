"""The `dyfor state` commands, as an operator uses them, mistakes included."""

import json
import os
import signal
from collections import Counter

import pytest

from dyfor.daemon.kafka.maintenance import placement
from dyfor.daemon.kafka.reader import PartitionReader
from tests.daemon.feeds import Feed
from tests.daemon.kafka.commands import (
    JAVA,
    SARAMA,
    as_format_1,
    check_across_partitions,
    paste,
    said,
    state,
)
from tests.daemon.processes import until


def run_until_checked(world, **options):
    daemon = world.run(**options)
    world.check()
    daemon.stop()


def stored_seqs(dyfor, folder):
    lines = dyfor("inspect", "--state", folder, "--json").succeed().splitlines()
    return {each["series"]: each["seq"] for each in map(json.loads, lines)}


# Topics


def test_commands_take_their_topics_from_the_state(world):
    world.create(world.input, 1)
    world.create(other := f"{world.group}-other", 3)
    world.run_through(20)
    as_format_1(world)
    end = world.end(world.state)
    for command in (["resume", "--from=earliest"], ["move"], ["forget", "series-0"], ["reprocess"]):
        refusal = state(world, *command, "--input-topic", other).fail(2)
        assert f"reads '{world.input}'" in refusal
    assert (world.partitions(world.state), world.end(world.state)) == (1, end)
    assert "nothing was changed" in said(state(world, "resume", "--from=earliest"))
    assert "Moved 0 series" in said(state(world, "move"))
    world.run_through(10)


def test_lost_state_finds_its_topic_in_the_groups_offsets(world):
    world.create(world.input, 1)
    world.run_through(20)
    world.delete(world.state)
    assert "no state topic" in state(world, "resume", "--from=earliest").fail(2)
    assert not world.partitions(world.state)
    world.run().fail(1)
    assert f"of {world.input} goes on from offset 20" in said(
        state(world, "resume", "--from=group")
    )


def test_move_sends_forecasts_only_to_the_groups_own_output(world):
    world.feed = Feed(12)
    world.create(world.input, 1)
    world.run_through(70)
    world.send(30)
    world.grow(world.input, 2)
    world.send(30)
    assert f"writes to '{world.output}'" in state(world, "move", "--output-topic=other").fail(2)
    as_format_1(world)
    assert "--output-topic" in state(world, "move").fail(2)
    assert world.partitions(world.state) == 1
    # The series keep their own model settings, whatever the command is given.
    told = said(state(world, "move", "--output-topic", world.output, "--set=model.horizon=3"))
    assert f"Grew {world.state} from 1 to 2 partitions" in told
    assert f"sent their forecasts to {world.output}" in told
    world.run()
    check_across_partitions(world)


def test_move_without_the_daemons_fields_makes_no_dead_letters(world):
    def send():
        world.produce([(f"series-{index}", b'{"price": 1}') for index in range(8)])

    world.settings["fields.value"] = "price"
    world.create(world.input, 1)
    send()
    daemon = world.run()
    world.messages(world.output, 8)
    daemon.stop()
    send()
    world.grow(world.input, 2)
    assert "can be read" in state(world, "move", "--partitioner=crc32").fail(2)
    assert "Processed" in said(world.dyfor("state", "move", "--partitioner=crc32"))
    world.run()
    assert Counter(each["seq"] for each in world.messages(world.output, 16)) == {1: 8, 2: 8}


def test_halt_and_added_partitions_together_leave_a_way_on(world):
    world.create(world.input, 1)
    world.run_through(20)
    world.reset_group(3)
    world.grow(world.input, 2)
    halt = state(world, "move", "--partitioner=crc32").fail(1)
    assert "goes on from offset 20" in paste(world, halt)
    said(state(world, "move", "--partitioner=crc32"))
    world.send(30)
    world.run()
    check_across_partitions(world)


# Partitioners


@pytest.mark.parametrize("keys", ["names", "devices"])
def test_move_follows_sarama_and_keys_that_are_not_names(world, keys):
    def send(count):
        prefix = "device-of-" if keys == "devices" else ""
        world.produce([(prefix + name, value) for name, value in world.feed.take(count)], **SARAMA)

    world.feed, world.settings = Feed(12), {"fields.use_key": keys == "names"}
    world.create(world.input, 2)
    send(60)
    run_until_checked(world)
    send(20)
    world.grow(world.input, 3)
    send(40)
    if keys == "devices":  # Without the daemon's settings, the keys would be taken for names.
        assert "If the daemon has [fields] settings" in state(world, "move").fail(2)
    assert "by fnv1a of their" in paste(world, world.run().fail(1))
    world.run()
    check_across_partitions(world)


def test_unknown_partitioner_goes_on_by_repartitioning(world):
    def send(count, partitions):
        for name, value in world.feed.take(count):
            partition = int(name.removeprefix("series-")) % partitions
            world.produce([(name, value)], partition=partition)

    world.feed = Feed(12, flaws=0)
    world.create(world.input, 2)
    send(40, 2)
    run_until_checked(world)
    send(20, 2)
    world.grow(world.input, 3)
    send(40, 3)
    refusal = state(world, "move").fail(2)
    assert "murmur2, crc32 or fnv1a" in refusal
    assert "run the daemon with kafka.repartition" in paste(world, refusal)
    world.run(settings={"kafka.repartition": True})
    check_across_partitions(world)


def die_between_transfers():
    real = placement.batches

    def batches(series, partition_for):
        yield from real(series, partition_for)
        if series:
            os.kill(os.getpid(), signal.SIGKILL)

    placement.batches = batches


def test_interrupted_move_keeps_the_daemon_out_until_it_is_finished(world):
    world.feed = Feed(12)
    world.create(world.input, 2)
    world.run_through(60)
    world.grow(world.input, 3)
    world.send(40)
    assert state(world, "move", fault=die_between_transfers).wait() == -signal.SIGKILL
    halt = world.run().fail(1)
    assert "was interrupted" in halt
    paste(world, halt)
    world.run()
    check_across_partitions(world)


def test_warm_start_with_the_wrong_partitioner_halts_before_any_series_starts_again(
    world, dyfor, tmp_path
):
    trained = dyfor("run", "--state", tmp_path / "in", stdin=world.feed.lines(60)).succeed()
    world.create(world.input, 3)
    world.dyfor("state", "load", tmp_path / "in", "--partitioner=murmur2").succeed()
    world.send(60)
    halt = world.run().fail(1)
    assert "murmur2 placed its state in partition" in halt
    assert "by crc32" in paste(world, halt)
    world.run()
    check_across_partitions(world, skip=trained.count(b"\n"))


def test_series_in_two_partitions_is_reported_and_never_chosen_in_silence(world, dyfor, tmp_path):
    def send(partition, steps):
        values = [json.dumps({"time": step, "value": step}) for step in steps]
        world.produce([("twin", value) for value in values], partition=partition)

    world.create(world.input, 2)
    send(0, range(1, 6))
    send(1, range(6, 8))
    daemon = world.run()
    daemon.await_log("a series is in two partitions")
    world.messages(world.output, 7)
    daemon.stop()
    both = "partition 0 (5 observations up to 5) and partition 1 (2 observations up to 7)"
    assert both in said(world.dyfor("inspect"))
    for keep, seq in ("newest", 2), ("longest", 5):
        told = said(state(world, "save", tmp_path / keep, "--keep", keep))
        assert f"{both}. Kept the {keep}" in told
        assert "Saved 1 series" in told
        assert stored_seqs(dyfor, tmp_path / keep) == {"twin": seq}

    world.settings["kafka.repartition"] = True
    refusal = world.dyfor("state", "move").fail(2)
    assert both in refusal
    assert "Kept the longest" in paste(world, refusal)
    send(1, [8])
    world.run()
    assert max(each["seq"] for each in world.messages(world.output, 8)) == 6


# Saving


def read_to_an_end_that_compaction_has_passed():
    """The first end offset is that of a moment when the latest records did not exist yet."""
    real, calls = PartitionReader.bounds, iter(range(10**9))

    async def bounds(reader):
        found = await real(reader)
        return found if next(calls) else found[:-2]

    PartitionReader.bounds = bounds


def test_save_reads_on_when_compaction_has_removed_a_series(world, dyfor, tmp_path):
    world.create(world.input, 1)
    world.run_through(30)
    latest = {key: value for key, value, _ in world.dump(world.state)}
    keys = "snapshot/0/series-0", "series/series-0"
    # To a reader that stops before the last two records, this looks as compaction would leave it.
    records = [(key, None) for key in keys] + [(key, latest[key]) for key in keys]
    world.produce(records, topic=world.state)
    save = state(world, "save", tmp_path / "out", fault=read_to_an_end_that_compaction_has_passed)
    assert "Saved 6 series" in said(save)
    expected = Counter(name for name, _ in world.feed.expected()[0])
    assert stored_seqs(dyfor, tmp_path / "out") == expected


# Reprocessing


@pytest.mark.parametrize("repartition", [False, True])
def test_records_that_a_wrong_setting_refused_are_read_again(world, repartition):
    world.feed, world.settings = Feed(flaws=0), {"kafka.repartition": repartition}
    world.create(world.input, 2)
    world.run_through(20)
    world.send(30)
    wrong = world.run(settings={"fields.value": "price"})
    world.messages(world.letters, 30)
    wrong.stop()
    assert "Start the daemon" in said(state(world, "reprocess"))
    world.send(10)
    daemon = world.run()
    check_across_partitions(world)
    daemon.stop()
    assert "nothing was changed" in said(state(world, "reprocess"))


def test_reprocessing_passes_over_every_record_that_gave_a_forecast(world):
    world.create(world.input, 1)
    used, refused = ("used", b'{"value": 1, "price": 1}'), ("refused", b'{"price": 2}')
    half = None, b'[{"series": "half", "value": 1, "price": 1}, {"series": "half", "price": 2}]'
    world.produce([refused, used, refused, half, used, refused, refused])
    daemon = world.run()
    world.messages(world.letters, 5)
    world.messages(world.output, 3)
    daemon.stop()
    as_format_1(world)
    assert "will read 4 records again, from offset 0" in said(state(world, "reprocess"))
    daemon = world.run(settings={"fields.value": "price"})
    until(lambda: world.group_offset() == 7, world.logs)
    daemon.stop()
    counts = Counter(each["series"] for each in world.messages(world.output, 7))
    assert counts == {"used": 2, "half": 1, "refused": 4}


def test_reprocessing_ignores_letters_about_other_records(world):
    world.create(world.input, 1)
    world.produce([("a", b"1"), ("a", b"oops")])
    daemon = world.run()
    [letter] = world.messages(world.letters, 1)
    world.messages(world.output, 1)
    daemon.stop()
    foreign = [(None, json.dumps(letter | {"offset": 0})), (None, b"no letter")]
    world.produce(foreign, topic=world.letters)
    assert "will read 1 record again, from offset 1" in said(state(world, "reprocess"))


# Forgetting


def test_forget_takes_patterns_and_needs_a_stopped_group(world):
    world.create(world.input, 2)
    world.produce([(name, b"1") for name in ("pod-1", "pod-2", "pod-*", "host")], **JAVA)
    daemon = world.run()
    world.messages(world.output, 4)
    listed = state(world, "forget", "--match=pod-?", "--dry-run").succeed()
    assert listed == b"pod-*\npod-1\npod-2\n"
    impatient = "--set=kafka.session_seconds=1"
    refusals = [state(world, *each, impatient) for each in (["forget", "pod-*"], ["move"])]
    assert all("is running, and must be stopped" in each.fail(2) for each in refusals)
    daemon.stop()
    assert "Forgot 1 series" in said(state(world, "forget", "pod-*"))
    assert "Forgot 2 series" in said(state(world, "forget", "--match=pod-*"))
    world.produce([("pod-1", b"1"), ("host", b"1")], **JAVA)
    world.run()
    latest = {each["series"]: each["seq"] for each in world.messages(world.output, 6)}
    assert (latest["pod-1"], latest["host"]) == (1, 2)


def test_expired_series_leaves_the_state_topic(world):
    def send(name, hours):
        values = [json.dumps({"time": 1_600_000_000 + 3600 * hour, "value": 1}) for hour in hours]
        world.produce([(name, value) for value in values])

    world.settings["state.expire_after"] = "4h"
    world.create(world.input, 1)
    send("pod", [0])
    send("host", range(10))
    daemon = world.run()
    world.messages(world.output, 11)
    daemon.stop()
    assert json.loads(world.dyfor("inspect", "--json").succeed())["series"] == "host"
    send("pod", [10])
    world.run()
    assert world.messages(world.output, 12)[-1]["seq"] == 1
