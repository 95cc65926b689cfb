"""Each test injects a failure, and then compares the topic with an uninterrupted run."""

import asyncio
import json
import os
import signal

import pytest
from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.memory_records import MemoryRecords

from dyfor.daemon.compute.pool import MANY_SERIES
from tests.daemon.feeds import Feed
from tests.daemon.kafka import faults
from tests.daemon.processes import until


def test_kill_at_each_step_of_the_commit(world):
    world.create(world.input, 2)
    for step in faults.STEPS:
        world.send(40)
        daemon = world.run(fault=faults.At(step), settings={"kafka.session_seconds": 1})
        assert daemon.wait() == -signal.SIGKILL, daemon.log
    world.run_through()


def test_worker_processes_serve_through_a_rebalance_and_the_death_of_one(world):
    world.create(world.input, 2)
    world.feed, world.settings["compute.threads"] = Feed(2 * MANY_SERIES), 2
    first = world.run()
    world.send(600)
    until(lambda: world.send(2) or "worker processes ready" in first.log, world.logs)
    second = world.run()
    until(lambda: world.send(2) or "partition ready" in second.log, world.logs)
    world.send(400)
    world.check()
    [ready] = [line for line in first.log.splitlines() if "worker processes ready" in line]
    os.kill(json.loads(ready)["pids"][0], signal.SIGKILL)
    world.send(400)
    assert "worker process" in first.fail(1)
    world.check()
    second.stop()


@pytest.mark.parametrize("step", ["begun", "offset sent"])
def test_frozen_instance_wakes_after_its_partitions_moved(world, step):
    world.create(world.input, 2)
    world.send(60)
    frozen = world.run(fault=faults.At(step, signal.SIGSTOP))
    frozen.await_log(faults.STRUCK)
    successor = world.run()
    world.send(60)
    world.check()
    frozen.signal(signal.SIGCONT)
    frozen.await_log('"assigned"', times=2)
    world.send(60)
    world.check()
    successor.stop()
    world.send(60)
    world.check()


def test_members_join_and_leave_under_load_and_during_restore(world):
    world.create(world.input, 3)
    world.run_through()
    first = world.run()
    world.send(100)
    restoring = world.run(fault=faults.At("restoring", signal.SIGTERM))
    second = world.run()
    world.send(100)
    restoring.succeed()
    second.await_log("partition ready")
    world.send(100)
    first.stop()
    world.send(100)
    world.check()
    until(lambda: world.get(second, "readyz")[0] == 200)


def test_rebalance_restores_only_the_partitions_that_must_move(world):
    def restores():
        return sum(daemon.log.count("partition ready") for daemon in world.commands)

    world.create(world.input, 6)
    for expected in (6, 6 + 3, 6 + 3 + 2):
        newest = world.run()
        until(lambda expected=expected: restores() >= expected, world.logs)
        world.send(30)
        world.check()
        assert restores() == expected
    newest.stop()
    until(lambda: restores() >= expected + 2, world.logs)
    world.send(30)
    world.check()
    assert restores() == expected + 2


def test_send_fails_and_nothing_of_its_transaction_is_committed(world):
    world.create(world.input, 1)
    daemon = world.run()
    world.send(20)
    world.check()
    world.configure(world.output, {"max.message.bytes": 100})
    until(lambda: world.send(5) or "MessageSizeTooLarge" in daemon.log, world.logs)
    assert world.group_offset() < len(world.feed.sent)
    world.configure(world.output, {"max.message.bytes": 2**20})
    world.check()


def test_error_is_logged_with_its_cause_and_the_partition_restored(world):
    world.create(world.input, 1)
    daemon = world.run(fault=faults.fail_a_fetch)
    for _ in range(3):
        world.send(20)
        world.check()
    daemon.await_log("partition ready", times=2)
    assert faults.STRUCK in daemon.log


def test_late_zombie_fences_the_rightful_owner(world):
    world.create(world.input, 1)
    daemon = world.run()
    world.send(30)
    world.check()
    # A zombie that meets an open transaction tries again, and so may fence twice.
    until(lambda: world.group_offset() == len(world.feed.sent))
    world.transact(world.output, [("series-0", b"zombie")], world.transactional_id(0))
    world.send(30)
    world.check()
    assert 'cause="fenced"} 1' in world.get(daemon, "metrics")[1]


def test_restart_after_compaction_has_emptied_the_markers(world):
    world.create(world.input, 1)
    eager = {"segment.ms": 100, "delete.retention.ms": 1, "min.cleanable.dirty.ratio": 0}
    world.create(world.state, 1, **eager, **{"cleanup.policy": "compact"})
    for _ in range(3):
        world.run_through(40)
    # Compaction keeps a fenced producer's last marker, but empties it.
    world.transact(world.state, [("filler", b"")])
    world.transact(world.state, [])

    def compacted():
        world.produce([("filler", b"")], topic=world.state)  # The newest segment is never cleaned.
        return asyncio.run(_has_empty_marker(world))

    until(compacted)
    world.run_through()


async def _has_empty_marker(world):
    """Look at the state topic's raw batches, since no consumer shows markers."""
    client = AIOKafkaClient(bootstrap_servers=world.address)
    await client.bootstrap()
    request = FetchRequest(0, 0, 2**24, 0, [(world.state, [(0, 0, 2**24)])])
    response = await client.send(client.get_random_node(), request)
    await client.close()
    [(_, [(*_, data)])] = response.topics
    batches = iter(MemoryRecords(data).next_batch, None)
    return any(batch.is_control_batch and not list(batch) for batch in batches)


def test_backlog_beyond_the_buffer_and_a_slow_series_keep_the_membership(world):
    world.create(world.input, 1)
    world.send(300)
    daemon = world.run(fault=faults.slow_series_and_small_buffer)
    world.check()
    assert daemon.log.count('"assigned"') == 1
    assert "partition dropped" not in daemon.log


def test_kill_while_other_series_are_ahead_of_a_stuck_one(world):
    world.create(world.input, 1)
    world.send(200)
    daemon = world.run(fault=faults.stuck_series, settings={"compute.threads": 2})
    others = [name for name, _ in world.feed.expected()[0] if name != faults.SLOW]
    assert all(each["series"] != faults.SLOW for each in world.messages(world.output, len(others)))
    daemon.kill()
    world.run_through()
    assert world.group_offset() == len(world.feed.sent)


def test_sigterm_again_and_again_while_joining(world):
    world.create(world.input, 2)
    world.send(60)
    for event in ("serving", "serving", '"assigned"', "partition ready"):
        daemon = world.run()
        daemon.await_log(event)
        daemon.signal(signal.SIGTERM)
        daemon.stop()
    world.run_through()


def test_broker_is_away_for_longer_than_the_request_timeout(cluster, local_world):
    world, [broker] = local_world, cluster.nodes
    world.create(world.input, 2)
    impatient = {"kafka.timeout_seconds": 3}
    survivor = world.run(settings=impatient)
    survivor.await_log("partition ready", times=2)
    stopped = world.run(fault=faults.At("all sent", signal.SIGSTOP), settings=impatient)
    stopped.await_log("partition ready")
    world.send(200)
    stopped.await_log(faults.STRUCK)
    broker.kill()
    try:
        # It is in the middle of a transaction that can be neither committed nor aborted.
        stopped.signal(signal.SIGCONT)
        stopped.stop()
        until(lambda: world.get(survivor, "readyz")[0] == 503)
        assert world.get(survivor, "healthz")[0] == 200
        latecomer = world.run(settings=impatient)
        latecomer.await_log("nothing listens on")
    finally:
        broker.start()
        broker.await_ready()
    world.send(100)
    world.check()
    until(lambda: world.get(survivor, "readyz")[0] == 200)
    assert latecomer.alive
