from contextlib import closing

from confluent_kafka import Producer

from tests.daemon import stored
from tests.daemon.kafka.faults import SLOW
from tests.daemon.kafka.world import World


def test_state_topic_of_format_1_goes_on(address, tmp_path):
    with closing(World(address, tmp_path, stored.GROUP)) as world:
        world.create(world.input, 1, **{"retention.ms": -1})
        world.create(world.state, 1, **{"cleanup.policy": "compact"})
        producer = Producer(world.client)
        for topic, records in stored.topics().items():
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
