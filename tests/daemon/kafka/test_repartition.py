"""`kafka.repartition`: feeds with no keys, several topics, and the first stage's exactly once."""

import json
import signal
import time
from functools import partial
from itertools import count

import pytest
from confluent_kafka import Producer

from dyfor.daemon.kafka.repartition import merge
from tests.daemon.feeds import Feed
from tests.daemon.kafka import faults
from tests.daemon.kafka.commands import check_across_partitions, paste, said, state
from tests.daemon.kafka.storm import Storm
from tests.daemon.processes import until

_CLOCK = count(7000 * round(time.time()))


@pytest.fixture
def world(world):
    world.settings["kafka.repartition"] = True
    return world


def scatter(world, records, places):
    """Send records with no key to each (topic, partition) in turn, seven in a millisecond."""
    producer = Producer(world.client)
    for index, (_, value) in enumerate(records):
        topic, partition = places[index % len(places)]
        producer.produce(topic, value, partition=partition, timestamp=next(_CLOCK) // 7)
    assert producer.flush(120) == 0


def small_buffers(other_fault=None):
    """A backlog of a hundred records takes many windows."""
    merge._WINDOW_BYTES = 1000
    if other_fault:
        other_fault()


def test_backlog_with_no_keys_in_two_topics_is_put_back_in_order(world):
    other = f"{world.group}-other"
    world.feed, world.settings["kafka.input_topic"] = Feed(flaws=0), f"{world.input},{other}"
    world.create(world.input, 3)
    world.create(other, 1)
    places = [(world.input, 0), (world.input, 1), (other, 0), (world.input, 2), (world.input, 0)]
    scatter(world, world.feed.take(200), places)
    daemon = world.run(fault=small_buffers)
    world.check()
    until(lambda: world.group_offset() == 80)
    until(lambda: 'lag_records{partition="repartitioner"} 0.0' in world.get(daemon, "metrics")[1])
    world.messages(world.internal, 200)
    assert {key for key, _ in world.read(world.internal)} == set(world.feed.names)


def test_input_grows_and_an_instance_joins_with_no_stop(world):
    world.create(world.input, 2)
    world.settings["kafka.start"] = "latest"
    first = world.run()
    first.await_log('"repartitioning"')
    world.send(40)
    world.check()
    world.grow(world.input, 4)
    world.send(40)
    world.check()
    first.await_log('"repartitioning"', times=2)
    second = world.run()
    second.await_log("partition ready")
    world.send(40)
    world.check()
    # Exactly one instance routes: the one that has partition 0 now.
    moved = '"partitions": [0]' in second.log
    assert (first.log.count('"repartitioning"'), '"repartitioning"' in second.log) == (2, moved)


def test_dead_letters_of_both_stages_name_the_input_record(world):
    world.create(world.input, 2)
    batch = b'[{"time": 5, "value": 1}, {"time": 4, "value": 2}, {"time": 6, "value": NaN}]'
    world.produce([(None, b"oops"), (None, batch)], partition=1)
    world.run()
    letters = {each["reason"]: each for each in world.messages(world.letters, 3)}
    places = {
        reason: (each["topic"], each["partition"], each["offset"], each.get("partial"))
        for reason, each in letters.items()
    }
    assert places == {
        "malformed": (world.input, 1, 0, None),
        "late": (world.input, 1, 1, True),
        "non_finite": (world.input, 1, 1, True),
    }
    assert json.loads(letters["late"]["payload"]) == {"series": "y", "time": 4, "value": 2}
    assert [each["value"] for each in world.messages(world.output, 1)] == [1]


def test_first_stage_killed_while_it_merges_a_backlog_with_no_keys(world):
    world.feed = Feed(flaws=0)
    world.create(world.input, 3)
    scatter(world, world.feed.take(200), [(world.input, each) for each in (0, 1, 2, 0, 1)])
    for step in ("committed", "all sent"):
        daemon = world.run(fault=partial(small_buffers, faults.At(step, topic="-repartition")))
        assert daemon.wait() == -signal.SIGKILL, daemon.log
        assert 0 < until(lambda: len(world.read(world.internal))) < 200
    world.run(fault=small_buffers)
    world.check()


def test_first_stage_that_wakes_as_a_zombie_is_fenced(world):
    world.create(world.input, 1)
    world.send(40)
    zombie = world.run(fault=faults.At("begun", signal.SIGSTOP, topic="-repartition"))
    zombie.await_log(faults.STRUCK)
    world.run()
    world.check()
    zombie.signal(signal.SIGCONT)
    zombie.await_log("assigned", times=2)
    world.send(20)
    world.check()


def test_short_storm(world, relay):
    assert Storm(world, relay, seed=2).run(3).total() == 3
    world.messages(world.input, len(world.feed.sent))
    assert not any(key for key, _ in world.read(world.input))
    assert len(world.read(world.output)) == len(world.feed.expected()[0])


def test_processed_readings_are_purged(world):
    world.create(world.input, 1)
    world.send(20)
    daemon = world.run(fault=faults.quick_purge)
    world.check()
    until(lambda: world.start(world.internal) == world.end(world.internal))
    daemon.stop()
    world.run_through(10)


def test_turning_it_on_keeps_the_state_and_the_backlog(world):
    world.create(world.input, 3)
    world.run_through(60, settings={"kafka.repartition": False})
    world.send(30)
    halt = world.run().fail(1)
    # The halt may cut off another partition's transaction, which would hold up every reader.
    cut_off = f"{world.group}-/{world.group}-repartition/1"
    _producer = world.transact(world.state, [("owner", b"{}")], cut_off)
    assert "Moved 0" not in paste(world, halt)
    assert "must go on with it" in world.run(settings={"kafka.repartition": False}).fail(2)
    world.run()
    check_across_partitions(world)


def test_internal_topic_may_be_given_more_partitions(world):
    world.create(world.input, 1)
    world.run_through(40)
    world.grow(world.internal, 3)
    assert "Grew" in paste(world, world.run().fail(1))
    world.send(40)
    world.run()
    check_across_partitions(world)


def test_first_stage_halts_and_resumes_as_a_worker_does(world):
    world.create(world.input, 1)
    world.run_through(20)
    world.produce([("lost", b"1")] * 5)
    world.delete_records(world.input, 25)
    assert f"'{world.input}': offsets 20 to 24 were deleted" in world.run().fail(1)
    assert "goes on from offset 25" in said(state(world, "resume", "--from=earliest"))
    world.run_through(10)


def test_warm_start_needs_no_partitioner(world, dyfor, tmp_path):
    trained = dyfor("run", "--state", tmp_path / "in", stdin=world.feed.lines(60)).succeed()
    world.create(world.input, 3)
    world.dyfor("state", "load", tmp_path / "in").succeed()
    world.send(30)
    world.run()
    check_across_partitions(world, skip=trained.count(b"\n"))


def test_unfit_settings_and_topics_are_refused(world):
    several = {"kafka.input_topic": "a,b", "kafka.repartition": False}
    assert "need kafka.repartition" in world.run(settings=several).fail(2)
    world.create(world.input, 1)
    world.create(world.internal, 1, **{"cleanup.policy": "compact"})
    assert "would drop readings" in world.run().fail(2)
