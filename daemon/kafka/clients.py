"""Starts aiokafka's clients with safe settings, and closes them in a way that cannot hang.

This module, `network` and `connection` reach into aiokafka's internals, so its version is pinned.
"""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.client import CoordinationType
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.group import HeartbeatRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord

from ...config.kafka import Kafka
from ..state import CHUNK
from .failures import FENCED, TRANSIENT, deadline, describe, fail_fast
from .network import CLOSE_SECONDS, NetworkClient

__all__ = ["FENCED", "TRANSIENT", "deadline", "describe", "fail_fast"]

RETRY_SECONDS = 0.1


def _contains_abort_marker(_: object, batch: Any) -> bool:
    """Compaction can leave a control batch empty, and aiokafka's own method raises on that."""
    marker = next(batch, None)
    return marker is not None and bool(ControlRecord.parse(marker.key) == ABORT_MARKER)


PartitionRecords._contains_abort_marker = _contains_abort_marker


@asynccontextmanager
async def producer(kafka: Kafka, transactional_id: str | None = None) -> AsyncIterator[Any]:
    """Start a producer. With an id, that fences the id's last user and ends its transaction."""
    client = AIOKafkaProducer(
        **_options(kafka),
        enable_idempotence=True,
        transactional_id=transactional_id,
        transaction_timeout_ms=round(1000 * kafka.timeout_seconds),
        max_batch_size=CHUNK,
    )
    network = NetworkClient.adopt(client.client, kafka)
    try:
        async with deadline(kafka.timeout_seconds, "starting a producer"):
            await client.start()
        yield client
    finally:
        # `stop` would wait for ever to flush, and every send that matters has been awaited.
        client._closed = True
        try:
            await network.force_close()
        finally:
            if sender := client._sender.sender_task:
                sender.cancel()


@contextmanager
def transaction_step(client: Any) -> Iterator[None]:
    """Raise the error that has ended a producer's transaction, if a step trips over it.

    aiokafka learns of such an error, as of being fenced, in the background. A step that comes
    after that is refused as if it were a mistake in the program.
    """
    try:
        yield
    except (errors.IllegalOperation, AssertionError):
        for outcome in (client._sender.sender_task, client._txn_manager._transaction_waiter):
            if outcome and outcome.done() and not outcome.cancelled():
                outcome.result()
        raise


@asynccontextmanager
async def consumer(kafka: Kafka, **options: Any) -> AsyncIterator[Any]:
    """Start a consumer that reads only committed records, and never commits or resets offsets."""
    safe = {
        "enable_auto_commit": False,
        "auto_offset_reset": "none",
        "isolation_level": "read_committed",
    }
    client = AIOKafkaConsumer(**_options(kafka) | safe | options)
    network = NetworkClient.adopt(client._client, kafka)
    try:
        async with deadline(kafka.timeout_seconds, "starting a consumer"):
            await client.start()
        yield client
    finally:
        stopping = asyncio.ensure_future(client.stop())
        stopping.add_done_callback(lambda task: task.cancelled() or task.exception())
        try:
            await asyncio.wait([stopping], timeout=CLOSE_SECONDS)
        finally:
            stopping.cancel()
            _cancel_background_tasks(client)
            await network.force_close()


@asynccontextmanager
async def admin(kafka: Kafka) -> AsyncIterator[Any]:
    """Start an admin client."""
    client = AIOKafkaAdminClient(**_options(kafka))
    network = NetworkClient.adopt(client._client, kafka)
    try:
        async with deadline(kafka.timeout_seconds, f"connecting to {kafka.brokers}"):
            await client.start()
        yield client
    finally:
        await network.force_close()


def watch_topic(client: Any, topic: str) -> None:
    """Have a consumer load a topic's metadata now, or its first request fails and backs off."""
    client._client.add_topic(topic)


def generation(group_consumer: Any) -> int:
    """Return the generation of the group that a consumer last joined."""
    return int(group_consumer._coordinator.generation)


async def is_member(group_consumer: Any) -> bool:
    """Ask the group's coordinator, now, whether this consumer's assignment still stands."""
    group = group_consumer._coordinator
    with suppress(errors.KafkaError):
        request = HeartbeatRequest(group.group_id, group.generation, group.member_id)
        return not (await group._send_req(request)).error_code
    return False


async def count_members(admin_client: Any, group: str) -> int:
    """Return how many instances a group has, waiting for a coordinator that is not there yet."""
    while True:
        with suppress(errors.CoordinatorNotAvailableError):
            [response] = await admin_client.describe_consumer_groups([group])
            code, *_, members = response.groups[0][:6]
            if not code:
                return len(members)
            if not errors.for_code(code).retriable:
                raise errors.for_code(code)(group)
        await asyncio.sleep(RETRY_SECONDS)


async def has_coordinator(admin_client: Any, key: str, *, transactions: bool) -> bool:
    """Return whether a group or a transactional id has a coordinator. Asking sets one up."""
    kind = CoordinationType.TRANSACTION if transactions else CoordinationType.GROUP
    try:
        await admin_client._client.coordinator_lookup(kind, key)
    except errors.CoordinatorNotAvailableError:
        return False
    return True


async def committed_offset(
    network: Any, group: str, topic: str, partition: int
) -> tuple[int, str] | None:
    """Return a group's offset and its metadata. aiokafka's own call takes errors for none."""
    request = OffsetFetchRequest(group, [(topic, [partition])])
    while True:
        try:
            node = await network.coordinator_lookup(CoordinationType.GROUP, group)
            response = await network.send(node, request)
            if response.error_code:
                raise errors.for_code(response.error_code)(group)
            [(_, [(_, offset, metadata, code)])] = response.topics
            if code:
                raise errors.for_code(code)(topic)
            return (offset, metadata) if offset >= 0 else None
        except errors.KafkaError as error:
            if not error.retriable:
                raise
            await asyncio.sleep(RETRY_SECONDS)


def _cancel_background_tasks(client: Any) -> None:
    """End the tasks that an interrupted `stop` leaves, or each rebuilt client would leak them."""
    client._closed = True
    names = ("_coordination_task", "_heartbeat_task", "_commit_refresh_task", "_fetch_task")
    for owner in (client._coordinator, client._fetcher):
        for name in names:
            if task := getattr(owner, name, None):
                task.cancel()


def _options(kafka: Kafka) -> dict[str, Any]:
    return {
        "bootstrap_servers": kafka.brokers,
        "client_id": "dyfor",
        "request_timeout_ms": round(1000 * kafka.timeout_seconds),
    }
