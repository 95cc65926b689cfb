"""The daemon behind a relay that delays, loses and reorders what it sends."""

import socket

import pytest

from tests.broker.relay import Api
from tests.daemon.kafka import faults
from tests.daemon.kafka.commands import said, state
from tests.daemon.kafka.storm import Storm
from tests.daemon.processes import until

IMPATIENT = {"kafka.timeout_seconds": 3, "kafka.session_seconds": 1}


def feed_until(world, condition):
    until(lambda: world.send(3) or condition(), world.logs)


@pytest.mark.parametrize(
    ("api", "after", "count"),
    [
        (Api.END_TXN, Api.PRODUCE, 1),
        (Api.TXN_OFFSET_COMMIT, Api.TXN_OFFSET_COMMIT, 2),
    ],
)
def test_late_request_cannot_join_a_later_transaction(world, relay, api, after, count):
    world.create(world.input, 1)
    daemon = world.run(fault=faults.one_record_in_each_request)
    daemon.await_log("partition ready")
    late = relay.deliver_late(api, after=after, count=count)
    feed_until(world, late.done)
    world.send(10)
    world.check()
    assert late.result()[-2:] != b"\0\0", "the broker accepted the late copy"
    assert "got no response" in daemon.log
    until(lambda: world.group_offset() == len(world.feed.sent), world.logs)


def test_other_requests_are_sent_again_and_their_late_copies_do_no_harm(world, relay):
    world.create(world.input, 1)
    late = relay.deliver_late(Api.INIT_PRODUCER_ID, after=Api.END_TXN, count=2)
    daemon = world.run(fault=faults.one_record_in_each_request)
    feed_until(world, late.done)
    world.send(5)
    world.check()
    for api in (Api.PRODUCE, Api.ADD_PARTITIONS_TO_TXN, Api.ADD_OFFSETS_TO_TXN):
        feed_until(world, relay.deliver_late(api, after=Api.END_TXN).done)
    world.send(5)
    world.check()
    assert "got no response" not in daemon.log


def test_commit_whose_response_is_lost_is_not_repeated(world, relay):
    world.create(world.input, 1)
    daemon = world.run()
    daemon.await_log("partition ready")
    feed_until(world, relay.drop(Api.END_TXN, response=True, reset=True).done)
    daemon.await_log("partition ready", times=2)
    world.send(5)
    world.check()


def test_brokers_move(world, relay):
    world.create(world.input, 1)
    world.send(5)
    daemon = world.run()
    until(lambda: world.group_offset() == 5, world.logs)
    relay.move(relay.nodes).result()
    world.send(10)
    world.check()
    until(lambda: world.get(daemon, "readyz")[0] == 200, world.logs)
    assert daemon.log.count("partition ready") == 1


def test_silent_bootstrap_addresses_delay_nothing(world):
    world.create(world.input, 4)
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as other,
    ):
        silent = [f"127.0.0.1:{each.getsockname()[1]}" for each in (one, other)]
        # To wait for either of them just once would outlast the test's patience.
        settings = {"kafka.brokers": ",".join([*silent, world.address])}
        world.run_through(20, settings=settings | {"kafka.timeout_seconds": 400})


def test_command_asks_again_while_a_broker_lists_no_brokers(world):
    world.create(world.input, 1)
    world.run_through(10)
    forget = "forget", world.feed.sent[0][0]
    never = state(world, *forget, "--set=kafka.timeout_seconds=3", fault=faults.StarvedBroker(99))
    assert "lists no brokers" in never.fail(1)
    assert "Forgot 1 series" in said(state(world, *forget, fault=faults.StarvedBroker(2)))


def test_consumer_that_is_stuck_outside_the_group_is_replaced(world, relay):
    world.create(world.input, 1)
    daemon = world.run(settings=IMPATIENT)
    daemon.await_log("partition ready")
    relay.drop(Api.HEARTBEAT, response=False, reset=False).result()
    daemon.await_log("joining the group took over")
    daemon.await_log('"assigned"', times=2)
    world.send(10)
    world.check()


def test_short_storm(world, relay):
    assert Storm(world, relay, seed=1).run(3).total() == 3
    assert len(world.read(world.output)) == len(world.feed.expected()[0])
