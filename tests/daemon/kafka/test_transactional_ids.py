"""Who fences whom. A producer of confluent-kafka stands in for a daemon of release 1.0."""

import asyncio
import json
from contextlib import closing

import pytest
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from confluent_kafka import KafkaException

from dyfor.config.kafka import Kafka
from dyfor.daemon.kafka import recovery, topics
from dyfor.daemon.kafka.failures import FENCED
from dyfor.daemon.kafka.session import open_session
from dyfor.daemon.kafka.transactions import ProducerRecord, open_producer
from tests.daemon.kafka.world import World
from tests.daemon.processes import until


def legacy_id(world):
    return f"{world.group}-{world.input}-0"


def test_groups_whose_names_join_to_the_same_text_do_not_fence_each_other(world, tmp_path):
    with closing(World(world.address, tmp_path, f"{world.group}-b")) as other:
        world.input, other.input = f"b-{world.group}", world.group
        assert legacy_id(world) == legacy_id(other)
        daemons = []
        for each in (world, other):
            each.create(each.input, 1)
            daemons.append(each.run())
            daemons[-1].await_log("partition ready")
        for each in (world, other):
            each.send(10)
            each.check()
        assert not any("partition dropped" in daemon.log for daemon in daemons)


def test_zombie_of_the_first_release_is_fenced(world):
    world.create(world.input, 1)
    world.create(world.output, 1)
    zombie = world.transact(world.output, [("series-0", b"zombie")], legacy_id(world))
    world.run_through(10)
    with pytest.raises(KafkaException, match="fenced"):
        zombie.commit_transaction(60)


def test_first_release_can_fence_us_until_our_checkpoint_keeps_it_out(world):
    world.create(world.input, 1)
    names = {"input_topic": world.input, "output_topic": world.output, "group": world.group}
    kafka = Kafka(brokers=world.address, **names)

    async def main():
        counts = await topics.prepare(kafka)
        async with open_session(kafka, 0) as session:
            await session.read_changelog()
            world.transact(world.output, [], legacy_id(world))
            with pytest.raises(KafkaError, match="Fenced"):
                await session.write_owner_marker()
        async with open_session(kafka, 0) as session:
            checkpointer = await recovery.restore(session, counts)
            world.transact(world.output, [], legacy_id(world))
            await checkpointer.commit([], {})

    asyncio.run(main())
    checkpoint = until(lambda: dict(world.read(world.state)).get("progress"))
    assert json.loads(checkpoint)["format"] > 1


def test_every_step_of_a_producer_that_has_learnt_it_is_fenced_says_so(world):
    """aiokafka can learn it between two steps. The daemon must then recover, and not crash."""
    world.create(world.output, 1)
    kafka = Kafka(brokers=world.address, group=world.group)
    records = [ProducerRecord(world.output, 0, b"key", b"value")]

    async def steps():
        async with open_producer(kafka, world.group) as zombie:
            await zombie.begin()
            async with open_producer(kafka, world.group):
                pass
            offsets = {TopicPartition(world.output, 0): 1}
            sends = zombie.send(records), zombie.send(records), zombie.send_offsets(offsets)
            for step in (*sends, zombie.commit(), zombie.begin()):
                with pytest.raises(FENCED):
                    await step

    asyncio.run(steps())
