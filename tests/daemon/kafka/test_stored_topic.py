import asyncio
import json
from contextlib import closing

import pytest
from confluent_kafka import Producer

from dyfor.daemon.decoding import InternalDecoder
from dyfor.daemon.kafka import offsets
from dyfor.daemon.records import Record
from tests.daemon import stored
from tests.daemon.kafka.faults import SLOW
from tests.daemon.kafka.world import World


@pytest.mark.parametrize("folder", stored.FOLDERS, ids=lambda folder: folder.name)
def test_state_topic_of_a_released_format_goes_on(address, tmp_path, folder):
    with closing(World(address, tmp_path, folder.name)) as world:
        world.create(world.input, 1, **{"retention.ms": -1})
        world.create(world.state, 1, **{"cleanup.policy": "compact"})
        producer = Producer(world.client)
        for topic, records in stored.topics(folder / "topics.json").items():
            for key, value, stamp in records:
                producer.produce(topic, value, key, timestamp=stamp)
        producer.flush()
        world.feed = stored.feed()
        waiting = sum(name == SLOW for name, _ in world.feed.sent[80:])
        world.send(10)
        daemon = world.run()
        found = world.messages(world.output, waiting + 10)
        daemon.stop()
        assert all(each["seq"] == each["time"] and each["status"] == "ready" for each in found)
        assert 'dead_letters": 0' in daemon.log


@pytest.mark.parametrize("folder", stored.FOLDERS[1:], ids=lambda folder: folder.name)
def test_records_of_a_group_that_repartitions_are_read(folder):
    internal, state = stored.topics(folder / stored.REPARTITIONED).values()
    records = {key.encode(): value for key, value, _ in state}
    [first_stage] = offsets.read_inputs(records).values()
    assert (first_stage.topic, first_stage.offset) == ("repartitioned-observations", 3)
    assert offsets.read(records, 0).repartitioned
    sent = [json.loads(message) for _, message in stored.feed().sent[:3]]
    for offset, ((_, value, _), message) in enumerate(zip(internal, sent, strict=True)):
        decoded = asyncio.run(InternalDecoder().decode(Record(0, value)))
        assert json.loads(decoded.readings[0].to_json()) == message
        assert decoded.origin.offset == offset


def test_no_fixture_is_ever_overwritten(tmp_path):
    with pytest.raises(FileExistsError):
        stored.write(tmp_path, tmp_path)
