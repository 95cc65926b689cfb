"""What operators do to topics: the daemon halts, names the cause, and has a way to go on."""

import pytest

from tests.daemon.kafka.commands import JAVA, check_across_partitions, paste
from tests.daemon.processes import until


def resume(world, origin):
    world.dyfor("state", "resume", "--from", origin).succeed()


def test_input_deleted_before_it_was_read(world):
    world.create(world.input, 1)
    world.run_through(20)
    world.produce([("lost", b"1")] * 5)
    world.delete_records(world.input, 25)
    halt = world.run().fail(1)
    assert "offsets 20 to 24 were deleted" in halt
    assert "no stored offset" in world.dyfor("state", "resume", "--from=stored").fail(2)
    assert "goes on from offset 25. Its stored offset was 20" in paste(world, halt)
    world.run_through(20)


def test_retention_of_markers_and_aborted_records_is_no_loss(world):
    world.create(world.input, 1)
    world.transact(world.input, [("aborted", b"1")]).abort_transaction()
    world.transact(world.input, world.feed.take(20)).commit_transaction()
    daemon = world.run()
    world.check()
    until(lambda: world.group_offset() == 23)
    daemon.stop()
    world.delete_records(world.input, 23)
    world.run_through(20)


@pytest.mark.parametrize("refill", [5, 40])
def test_input_topic_recreated(world, refill):
    world.create(world.input, 1)
    world.run_through(20)
    world.delete(world.input)
    world.create(world.input, 1)
    world.send(refill)
    assert "recreated" in world.run().fail(1)
    resume(world, "earliest")
    world.run_through(10)


def test_group_offset_reset_by_hand(world):
    world.create(world.input, 1)
    world.run_through(20)
    world.reset_group(3)
    assert "reset to 3, but the state is at 20" in world.run().fail(1)
    resume(world, "stored")
    world.run_through(10)

    world.produce([("skipped", b"1")] * 5)
    world.reset_group(35)
    resume(world, "group")
    world.run_through(10)


def test_new_group_starts_where_it_is_told(world):
    world.create(world.input, 2)
    world.produce([("old", b"1")] * 3, partition=0)
    world.produce([("old", b"1")] * 3, partition=1)
    world.produce([("kept", b"1")], partition=1)
    world.reset_group(3, partition=1)
    daemon = world.run(settings={"kafka.start": "latest"})
    daemon.await_log("partition ready", times=2)
    world.messages(world.output, 1)
    daemon.stop()
    world.produce([("new", b"1")], partition=0)
    world.run(settings={"kafka.start": "latest"})
    assert [each["series"] for each in world.messages(world.output, 2)] == ["kept", "new"]


def test_state_topic_deleted(world):
    world.create(world.input, 1)
    world.run_through(20)
    world.delete(world.state)
    assert "has lost its state" in world.run().fail(1)
    resume(world, "group")
    world.produce([("series-0", b"1")])
    world.run()
    assert world.messages(world.output, len(world.feed.expected()[0]) + 1)[-1]["seq"] == 1


def test_series_lost_or_damaged_in_the_state_topic(world):
    world.create(world.input, 1)
    world.run_through(40)
    world.produce([("snapshot/0/series-1", b"junk")], topic=world.state)
    halt = world.run().fail(1)
    assert "series 'series-1'" in halt
    assert "Forgot 1 series" in paste(world, halt)
    world.produce([("snapshot/0/series-2", None), ("series/series-2", None)], topic=world.state)
    assert "holds 4 series, but 5 were stored" in world.run().fail(1)
    resume(world, "stored")
    world.feed.names = ["series-0", "series-3"]
    world.run_through(20)


def test_partitions_added_under_a_running_daemon(world):
    world.feed.names += [f"more-{index}" for index in range(6)]
    world.create(world.input, 2)
    daemon = world.run()
    world.send(100)
    world.check()
    world.grow(world.input, 3)
    world.send(100)
    assert "dyfor state move" in daemon.fail(1)
    assert "dyfor state move" in world.run().fail(1)
    assert "by murmur2" in world.dyfor("state", "move", "--partitioner=murmur2").fail(2)
    assert world.partitions(world.state) == 2
    world.grow(world.state, 3)  # Its new partition must still not start blank.
    assert "dyfor state move" in world.run().fail(1)
    world.dyfor("state", "move").succeed()
    world.run()
    check_across_partitions(world)


def test_partitions_added_with_a_backlog_in_the_old_layout(world):
    world.feed.names += [f"more-{index}" for index in range(6)]
    world.create(world.input, 2)
    world.send(60, **JAVA)
    daemon = world.run()
    world.check()
    daemon.stop()
    world.send(60, **JAVA)
    world.grow(world.input, 5)
    world.send(60, **JAVA)
    for _ in range(2):
        world.dyfor("state", "move").succeed()
    world.run()
    check_across_partitions(world)


@pytest.mark.parametrize(
    ("partitions", "config", "cause"),
    [
        (2, {}, "cleanup.policy=compact"),
        (2, {"cleanup.policy": "compact,delete"}, "cleanup.policy=compact"),
        (3, {"cleanup.policy": "compact"}, "has 3 partitions"),
        (2, {"cleanup.policy": "compact", "max.message.bytes": 1000}, "max.message.bytes"),
    ],
)
def test_unfit_state_topic_is_refused_at_the_start(world, partitions, config, cause):
    world.create(world.input, 2)
    world.create(world.state, partitions, **config)
    assert cause in world.run().fail(2)


def test_state_of_another_input_is_refused(world):
    world.create(world.input, 1)
    world.run_through(5)
    world.create(other := f"{world.group}-other", 1)
    assert "holds the state of" in world.run(settings={"kafka.input_topic": other}).fail(2)
