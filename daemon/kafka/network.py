"""The network client under every producer, consumer and admin client.

It is aiokafka's, with the changes that a real network calls for. It never lets a commit be sent
twice, a silent broker delays no other, and it finds brokers again after they have moved.
"""

import asyncio
import random
from collections import defaultdict
from typing import Any

from aiokafka import errors
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.conn import CloseReason, collect_hosts
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.transaction import EndTxnRequest, TxnOffsetCommitRequest

from ...config.kafka import Kafka
from ..errors import SetupError
from ..logs import Throttle, log
from .connection import Address, Connection, connect, connect_to_any
from .failures import TRANSIENT, describe

CLOSE_SECONDS = 2

# A request that got no response may still be on its way. All of a producer's transactions share an
# epoch, so the broker would apply a late copy of these to a later transaction (KIP-890): EndTxn
# would commit half of it, and TxnOffsetCommit would set its group offset back. The other requests
# may be sent again, as docs/delivery.md explains.
_NEVER_RESENT = (EndTxnRequest, TxnOffsetCommitRequest)

_throttle = Throttle()


class UnknownOutcomeError(ConnectionError):
    """A request of a transaction got no response, so only a new producer epoch is safe.

    It is not a `KafkaError`, because aiokafka catches those and sends the request again.
    """


class NetworkClient(AIOKafkaClient):  # type: ignore[misc]
    """Keeps the connections to the brokers, and the cluster's metadata."""

    _kafka: Kafka
    _connecting: defaultdict[tuple[int, int], asyncio.Lock]
    _closed: bool

    @classmethod
    def adopt(cls, client: Any, kafka: Kafka) -> "NetworkClient":
        """Convert the client that aiokafka has built, since it takes none from outside."""
        client.__class__ = cls
        client._kafka, client._connecting, client._closed = kafka, defaultdict(asyncio.Lock), False
        adopted: NetworkClient = client
        return adopted

    async def bootstrap(self) -> None:
        """Load the cluster's metadata from whichever configured broker answers first."""
        self.cluster.update_metadata(await self._ask_any_broker(MetadataRequest([])))
        self._sync_task = asyncio.create_task(self._md_synchronizer())

    async def send(
        self, node_id: int, request: Any, *, group: int = ConnectionGroup.DEFAULT
    ) -> Any:
        """Send a request to a broker, and return the response."""
        if (connection := await self._get_conn(node_id, group=group)) is None:
            raise errors.NodeNotReadyError(f"there is no connection to broker {node_id}")
        pending = connection.send(request)
        try:
            try:
                return await pending
            except TimeoutError:
                connection.close(CloseReason.CONNECTION_TIMEOUT)
                raise errors.RequestTimedOutError from None
        except errors.KafkaError as error:
            if isinstance(request, _NEVER_RESENT):
                name = type(request).__name__
                raise UnknownOutcomeError(f"{name} got no response: {describe(error)}") from None
            raise

    def get_random_node(self) -> Any:
        """Choose a broker for a request that any can answer, preferring a connected one."""
        connected = [node for (node, _), each in self._conns.items() if each.connected()]
        return random.choice(connected) if connected else super().get_random_node()

    async def force_close(self) -> None:
        """Close the connections, and end each task that uses them at its next try to reconnect."""
        self._closed = True
        for connection in self._conns.values():
            for *_, response in connection._requests:
                response.cancel()  # Otherwise its task would report the close as a failure.
            connection.close(CloseReason.SHUTDOWN)
        closing = asyncio.ensure_future(self.close())
        closing.add_done_callback(lambda task: task.cancelled() or task.exception())
        await asyncio.wait([closing], timeout=CLOSE_SECONDS)

    async def _get_conn(
        self, node_id: int, *, group: int = ConnectionGroup.DEFAULT
    ) -> Connection | None:
        key = node_id, group
        async with self._connecting[key]:
            if self._closed:
                raise asyncio.CancelledError
            connection: Connection | None = self._conns.get(key)
            if connection and connection.usable():
                return connection
            try:
                if broker := self.cluster.broker_metadata(node_id):
                    connection = self._conns[key] = await self._connect((broker.host, broker.port))
                    return connection
            except (*TRANSIENT, SetupError) as error:
                # A lasting refusal is raised when the caller gives up and builds a new client.
                _warn(error)
        self.force_metadata_update()
        return None

    async def _connect(self, address: Address) -> Connection:
        connection = await connect(
            self._kafka, address, request_timeout_ms=self._request_timeout_ms
        )
        if self._closed:
            connection.close(CloseReason.SHUTDOWN)
            raise asyncio.CancelledError
        connection._on_close_cb = self._on_connection_closed
        return connection

    async def _metadata_update(self, cluster: Any, topics: set[str]) -> bool:
        request = MetadataRequest(list(topics) or None)
        try:
            try:
                metadata = await self.send(self.get_random_node(), request)
            except errors.KafkaError:
                metadata = await self._ask_any_broker(request)
        except (*TRANSIENT, SetupError) as error:
            _warn(error)
            await asyncio.sleep(2 * self._retry_backoff)
            return False
        cluster.update_metadata(metadata)
        if any(code or any(each[2] < 0 for each in parts) for code, *_, parts in metadata.topics):
            # A topic or a leader is missing, and aiokafka would ask again without any pause.
            await asyncio.sleep(self._retry_backoff)
        return True

    async def _ask_any_broker(self, request: Any) -> Any:
        """Try the configured addresses too, in case every known broker has moved (KIP-899)."""
        known = [(broker.host, broker.port) for broker in self.cluster.brokers()]
        configured = [(host, port) for host, port, _ in collect_hosts(self._kafka.brokers)]
        connection = await connect_to_any(list(dict.fromkeys(configured + known)), self._connect)
        try:
            metadata = await connection.send(request)
        except BaseException:
            connection.close(CloseReason.SHUTDOWN)
            raise
        for node_id, host, port, *_ in metadata.brokers:
            key = node_id, ConnectionGroup.DEFAULT
            in_use = key in self._conns and self._conns[key].connected()
            busy = in_use or self._connecting[key].locked() or self._closed
            if (host, port) == (connection.host, connection.port) and not busy:
                self._conns[key] = connection  # It is known to work, and saves another login.
                return metadata
        connection.close(CloseReason.SHUTDOWN)
        return metadata


def _warn(error: Exception) -> None:
    if count := _throttle.count(type(error).__name__):
        log.warning("cannot connect to a broker", cause=describe(error), count=count)
