"""A group with topics of its own, seen through confluent-kafka: a client that is not ours."""

import json
import logging
import re
import urllib.error
import urllib.request
import uuid
from contextlib import closing
from itertools import takewhile

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    ConsumerGroupTopicPartitions,
    KafkaException,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
    NewTopic,
    OffsetSpec,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from tests.daemon.feeds import Feed, by_series
from tests.daemon.processes import Command, until

_COORDINATOR_NOT_READY = (
    "COORDINATOR_LOAD_IN_PROGRESS",
    "COORDINATOR_NOT_AVAILABLE",
    "NOT_COORDINATOR",
)


class World:
    def __init__(self, address, folder, group=None):
        self.address, self.folder = address, folder
        self.group = group or f"test-{uuid.uuid4().hex[:8]}"
        self.input, self.output, self.state, self.letters, self.internal = (
            f"{self.group}-{name}"
            for name in ("observations", "forecasts", "state", "dead-letters", "repartition")
        )
        self.client = {
            "bootstrap.servers": address,
            "reconnect.backoff.max.ms": 500,
            "logger": logging.getLogger("librdkafka"),
            "log_level": 2,
        }
        self.admin = AdminClient(self.client)
        self.feed = Feed()
        self.commands = []
        self.settings = {}
        """Settings for every command, by dotted name."""
        self._producers, self._subscribers = {}, {}

    def close(self):
        for command in self.commands:
            command.kill()
        for consumer, _ in self._subscribers.values():
            consumer.close()

    # dyfor

    def dyfor(self, *arguments, settings=None, env=None, **options):
        """Start a command on this world's group. `settings` are by dotted name."""
        chosen = (
            {
                "kafka.brokers": self.address,
                "kafka.group": self.group,
                "kafka.input_topic": self.input,
                "kafka.output_topic": self.output,
                "kafka.session_seconds": 2,
                "kafka.timeout_seconds": 10,
                "monitor.http": "127.0.0.1:0",
            }
            | self.settings
            | (settings or {})
        )
        flags = [f"--set={name}={value}" for name, value in chosen.items()]
        self.commands.append(Command(self.folder, *arguments, *flags, env=env, **options))
        return self.commands[-1]

    def run(self, **options):
        return self.dyfor("run", **options)

    def run_through(self, count=60, **options):
        """Send more, see it all answered, and stop cleanly."""
        self.send(count)
        daemon = self.run(**options)
        self.check()
        daemon.stop()
        return daemon

    def logs(self):
        return "\n".join(f"--- {each.pid}\n{each.log[-3000:]}" for each in self.commands[-4:])

    @staticmethod
    def get(daemon, path):
        """Return the status and the text of one of a daemon's pages."""
        daemon.await_log("serving")
        url = re.search(r"http://127\.0\.0\.1:\d+/", daemon.log)[0]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(url + path, timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    # The feed and the subscriber

    def send(self, count, **config):
        self.produce(self.feed.take(count), **config)

    def produce(self, pairs, topic=None, partition=-1, wait=True, **config):
        key = tuple(config.items())
        if key not in self._producers:
            self._producers[key] = Producer(self.client | {"enable.idempotence": True} | config)
            self._connect(self._producers[key])
        producer = self._producers[key]
        for name, value in pairs:
            producer.produce(topic or self.input, value, name, partition)
        assert not wait or producer.flush(120) == 0

    @staticmethod
    def _connect(client):
        """A client that gets work before it knows the cluster backs off for half a second."""
        client.list_topics(timeout=60)

    def transact(self, topic, pairs, transactional_id=None):
        """Return a producer that has sent the pairs, in a transaction that is still open."""
        producer = Producer(self.client | {"transactional.id": transactional_id or self.group})
        self._connect(producer)
        producer.init_transactions(60)
        producer.begin_transaction()
        for name, value in pairs:
            producer.produce(topic, value, name)
        producer.flush()
        return producer

    def transactional_id(self, partition):
        return f"{self.group}-/{self.input}/{partition}"

    def forget_layout(self):
        """Let the next producer see the partitions as they are now."""
        self._producers.clear()

    def read(self, topic):
        """Return the committed keys and values of a topic so far."""
        if topic not in self._subscribers:
            if not (count := self.partitions(topic)):
                return []
            options = {"group.id": "unused", "enable.auto.commit": False, "fetch.wait.max.ms": 100}
            consumer = Consumer(self.client | options | {"isolation.level": "read_committed"})
            self._connect(consumer)
            consumer.assign([TopicPartition(topic, p, OFFSET_BEGINNING) for p in range(count)])
            self._subscribers[topic] = consumer, []
        consumer, seen = self._subscribers[topic]
        while messages := consumer.consume(1000, 0):
            seen += [((m.key() or b"").decode(), m.value()) for m in messages if not m.error()]
        return seen

    def dump(self, topic):
        """Return the key, value and timestamp of each committed record of partition 0."""
        options = {"group.id": "unused", "enable.auto.commit": False, "enable.partition.eof": True}
        with closing(Consumer(self.client | options)) as consumer:
            self._connect(consumer)
            consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING)])
            messages = takewhile(lambda message: not message.error(), iter(consumer.poll, None))
            return [(each.key().decode(), each.value(), each.timestamp()[1]) for each in messages]

    def messages(self, topic, count):
        """Wait for so many messages, and return all that there are, parsed."""
        until(lambda: len(self.read(topic)) >= count, self.logs)
        return [json.loads(value) for _, value in self.read(topic)]

    def check(self):
        """Wait for an answer to all that was sent. None may be lost, repeated or different."""
        forecasts, refusals = map(list, self.feed.expected())
        until(lambda: len(self.read(self.output)) >= len(forecasts), self.logs)
        letters = self.messages(self.letters, len(refusals))
        assert by_series(self.read(self.output)) == by_series(forecasts), self.logs()
        found = sorted((letter["series"], letter["reason"]) for letter in letters)
        assert found == sorted(refusals), self.logs()

    # The operator

    def create(self, topic, partitions, replicas=1, **config):
        new = NewTopic(topic, partitions, replicas, config=config)
        self.admin.create_topics([new])[topic].result()
        until(lambda: self.partitions(topic) == partitions)

    def delete(self, topic):
        self.admin.delete_topics([topic])[topic].result()
        until(lambda: not self.partitions(topic))
        self.forget_layout()

    def grow(self, topic, partitions):
        self.admin.create_partitions([NewPartitions(topic, partitions)])[topic].result()
        until(lambda: self.partitions(topic) == partitions)
        self.forget_layout()

    def partitions(self, topic):
        found = self.admin.list_topics(timeout=60).topics.get(topic)
        return len(found.partitions) if found else 0

    def configure(self, topic, config):
        entries = [
            ConfigEntry(name, str(value), incremental_operation=AlterConfigOpType.SET)
            for name, value in config.items()
        ]
        resource = ConfigResource("topic", topic, incremental_configs=entries)
        self.admin.incremental_alter_configs([resource])[resource].result()

    def set_password(self, user, password):
        """Add a SCRAM-SHA-256 user, or change its password."""
        kind = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_256, 4096)
        change = UserScramCredentialUpsertion(user, kind, password.encode())
        self.admin.alter_user_scram_credentials([change])[user].result()

    def start(self, topic, partition=0):
        return self._offset(TopicPartition(topic, partition), OffsetSpec.earliest())

    def end(self, topic, partition=0):
        return self._offset(TopicPartition(topic, partition), OffsetSpec.latest())

    def _offset(self, where, spec):
        return self.admin.list_offsets({where: spec})[where].result().offset

    def delete_records(self, topic, before, partition=0):
        for future in self.admin.delete_records(
            [TopicPartition(topic, partition, before)]
        ).values():
            future.result()

    def group_offset(self, partition=0):
        request = ConsumerGroupTopicPartitions(self.group, [TopicPartition(self.input, partition)])

        def ask():
            try:
                return self.admin.list_consumer_group_offsets([request])[self.group].result()
            except KafkaException as error:  # A new broker is still loading its coordinator.
                if error.args[0].name() not in _COORDINATOR_NOT_READY:
                    raise

        return until(ask).topic_partitions[0].offset

    def reset_group(self, offset, partition=0):
        where = [TopicPartition(self.input, partition, offset)]
        request = ConsumerGroupTopicPartitions(self.group, where)
        self.admin.alter_consumer_group_offsets([request])[self.group].result()
