"""Faults that a daemon's own process suffers at an exact step."""

import itertools
import os
import random
import signal
import ssl
import sys
import time
from dataclasses import dataclass
from types import SimpleNamespace

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import AIOKafkaConnection
from aiokafka.errors import CorruptRecordException, PolicyViolationError
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.transaction import EndTxnRequest

from dyfor.daemon import pipeline, records
from dyfor.daemon.kafka import checkpointer, clients, connection, login
from dyfor.daemon.kafka.repartition import purge, repartitioner
from dyfor.engine import Forecaster, snapshot

STEPS = ("restoring", "begun", "half sent", "all sent", "offset sent", "committing", "committed")
SLOW = "series-0"
STRUCK = "the fault strikes"


@dataclass
class At:
    """Send the process a signal at a step of its first transaction that writes to `topic`."""

    step: str
    number: int = signal.SIGKILL
    topic: str = "-forecasts"
    """The end of the topic's name."""

    def __call__(self):
        self._done, self._forecasting = False, set()
        checkpointer._GROUP_OFFSET_SECONDS = 0  # So that the transaction has every step.
        repartitioner._UPKEEP_SECONDS = 0
        for owner, method in [
            (AIOKafkaConsumer, "getmany"),
            (AIOKafkaProducer, "send_batch"),
            (AIOKafkaProducer, "send_offsets_to_transaction"),
            (AIOKafkaProducer, "commit_transaction"),
        ]:
            self._wrap(owner, method)

    def _wrap(self, owner, method):
        real, ours = getattr(owner, method), getattr(self, f"_{method}")
        setattr(owner, method, lambda *args, **options: ours(real, *args, **options))

    def _reach(self, step, producer=None):
        if step == self.step and not self._done and producer in {None, *self._forecasting}:
            self._done = True
            print(STRUCK, file=sys.stderr, flush=True)
            os.kill(os.getpid(), self.number)

    async def _getmany(self, real, consumer, **options):
        found = await real(consumer, **options)
        if any(source.topic.endswith("-state") for source in found):
            self._reach("restoring")
        return found

    async def _send_batch(self, real, producer, batch, topic, **options):
        if topic.endswith(self.topic):
            self._forecasting.add(producer)
            self._reach("begun")
        elif self.step == "half sent" and producer in self._forecasting:
            await producer.flush()
            self._reach("half sent")
        return await real(producer, batch, topic, **options)

    async def _send_offsets_to_transaction(self, real, producer, *args):
        self._reach("all sent", producer)
        await real(producer, *args)
        self._reach("offset sent", producer)

    async def _commit_transaction(self, real, producer):
        network = producer.client
        send = network.send

        async def send_and_strike(node, request, **options):
            if not isinstance(request, EndTxnRequest):
                return await send(node, request, **options)
            response = (await network._get_conn(node, **options)).send(request)
            self._reach("committing", producer)  # The request has left, with no response yet.
            return await response

        if self.step == "committing" and not self._done and producer in self._forecasting:
            network.send = send_and_strike
        try:
            await real(producer)
        finally:
            network.send = send
        self._reach("committed", producer)


def one_record_in_each_request():
    """A transaction takes many Produce requests, as it does when it spans several brokers."""
    clients.CHUNK = 1


@dataclass
class StarvedBroker:
    """Metadata lists no brokers and no topics, except in a connection's every nth response."""

    nth: int

    def __call__(self):
        real = AIOKafkaConnection.send

        async def emptied(pending):
            response = await pending
            response.brokers, response.topics = [], []
            return response

        def send(connection, request, *options):
            pending = real(connection, request, *options)
            if not isinstance(request, MetadataRequest):
                return pending
            counter = vars(connection).setdefault("metadata_requests", itertools.count(1))
            return emptied(pending) if next(counter) % self.nth else pending

        AIOKafkaConnection.send = send
        connection._CONNECT_SECONDS = 0  # A third of kafka.timeout_seconds then applies.


def strict_certificates():
    """TLS contexts are as strict as Python 3.13 makes them."""
    real = ssl.create_default_context

    def create(**options):
        context = real(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    ssl.create_default_context = create


def quick_purge():
    """The internal topic is purged several times a second."""
    purge.PURGE_SECONDS = 0.2


def no_patience_with_logins():
    """A refused login is given one `kafka.timeout_seconds` to recover."""
    login._ROTATION_TIMEOUTS = 1


def forbid_topic_tuning():
    """The cluster refuses what Confluent Cloud's documentation says that it does."""
    real = AIOKafkaAdminClient.create_topics

    async def create(admin, topics):
        [topic] = topics
        if topic.topic_configs.keys() & {"segment.bytes", "min.cleanable.dirty.ratio"}:
            return SimpleNamespace(topic_errors=[(topic.name, PolicyViolationError.errno, STRUCK)])
        return await real(admin, topics)

    AIOKafkaAdminClient.create_topics = create


def fail_a_fetch():
    """The first records that are read of the input turn out corrupt."""
    real, errors = AIOKafkaConsumer.getmany, [CorruptRecordException(STRUCK)]

    async def getmany(consumer, **options):
        found = await real(consumer, **options)
        if errors and any(source.topic.endswith("-observations") for source in found):
            raise errors.pop()
        return found

    AIOKafkaConsumer.getmany = getmany


def stuck_series():
    """One series never finishes its first observation."""
    _delay(lambda seq: 3600)


def slow_series_and_small_buffer():
    """One observation takes longer than the group's session, while reading is paused."""
    pipeline.MAX_UNCOMMITTED = 20
    _delay(lambda seq: 3 if seq == 2 else 0)


def _delay(seconds_at):
    real = Forecaster.observe

    def observe(self, observation):
        if self.series == SLOW:
            time.sleep(seconds_at(self.seq))
        return real(self, observation)

    Forecaster.observe = observe


def huge_forecasts():
    """Each forecast message is larger than the least `max.message.bytes`."""
    records._encode = lambda _: b" " * 600_000


def huge_snapshots():
    """Each snapshot carries over a megabyte that does not compress."""
    real, ballast = snapshot.encode, random.Random(0).randbytes(1_200_000)

    def encode(state):
        state.model["ballast"] = snapshot.Array("|u1", (len(ballast),), ballast)
        return real(state)

    def decode(data, real=snapshot.decode):
        state = real(data)
        assert state.model.pop("ballast").data == ballast
        return state

    snapshot.encode, snapshot.decode = encode, decode
