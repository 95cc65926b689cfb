"""Opens connections to brokers, and explains why one cannot be opened."""

import asyncio
import math
import ssl
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from aiokafka import errors
from aiokafka.conn import AIOKafkaConnection, CloseReason
from aiokafka.protocol.admin import SaslAuthenticateRequest
from aiokafka.protocol.metadata import MetadataRequest

from ...config.kafka import Kafka
from ..errors import SetupError
from .failures import TRANSIENT, describe
from .login import REFUSALS, Login, LoginPendingError

Address = tuple[str, int]

_IDLE_MS = 180_000  # Under the four minutes after which some load balancers drop a connection.
_CONNECT_SECONDS = 10
_STAGGER_SECONDS = 0.25
_RETRY_SECONDS = 0.2
_SESSION_SHARE = 0.7  # How much of a SASL session's life a connection uses.
_HUNG_UP = (ConnectionResetError, ssl.SSLEOFError, errors.KafkaConnectionError)


class Connection(AIOKafkaConnection):  # type: ignore[misc]
    """aiokafka's connection, with checks on the responses to logins and to metadata requests."""

    renew_at = math.inf
    """When to replace the connection. A broker cuts one that outlives its session (KIP-368)."""
    lists_brokers = True
    """Whether the latest metadata named any broker."""

    def send(self, request: Any, expect_response: bool = True) -> Any:
        """Send a request, and return an awaitable of its response."""
        if isinstance(request, MetadataRequest):
            return self._ask_for_metadata(request)
        response = super().send(request, expect_response)
        is_login = isinstance(request, SaslAuthenticateRequest)
        return self._check_login(response) if is_login else response

    def usable(self) -> bool:
        """Return whether to send on this connection, closing it if it is due to be replaced."""
        if time.monotonic() > self.renew_at and not self._requests:
            self.close(CloseReason.IDLE_DROP)
        return bool(self.connected())

    async def _ask_for_metadata(self, request: Any) -> Any:
        """Ask until the response names a broker. One that has missed its heartbeats names none."""
        # Otherwise a broker would recreate a deleted changelog topic, without compaction.
        request._allow_auto_topic_creation = False
        async with asyncio.timeout(self._request_timeout):
            while True:
                response = await super().send(request)
                self.lists_brokers = bool(response.brokers)
                if self.lists_brokers:
                    return response
                await asyncio.sleep(_RETRY_SECONDS)

    async def _check_login(self, pending: Awaitable[Any]) -> Any:
        started, response = time.monotonic(), await pending
        if self._sasl_mechanism == "OAUTHBEARER" and response.sasl_auth_bytes:
            # A broker refuses a token with a challenge, which aiokafka takes for success.
            detail = response.sasl_auth_bytes[:200].decode(errors="replace")
            raise errors.SaslAuthenticationFailed(f"the broker refused the token: {detail}")
        if lifetime_ms := getattr(response, "session_lifetime_ms", 0):
            self.renew_at = started + _SESSION_SHARE * lifetime_ms / 1000
        return response


async def connect(kafka: Kafka, address: Address, **options: Any) -> Connection:
    """Connect to a broker and log in. Raises `ConnectionError` or `SetupError` with the cause."""
    login, where = Login.shared(kafka), "{}:{}".format(*address)
    timeout = kafka.timeout_seconds
    try:
        security = await login.options()
    except REFUSALS as error:
        raise login.refused(where, error) from None
    connection = Connection(
        *address, client_id="dyfor", max_idle_ms=_IDLE_MS, **security, **options
    )
    try:
        # A silent broker should leave time to try another, but a slow one needs time for a login.
        async with asyncio.timeout(max(timeout / 3, min(timeout, _CONNECT_SECONDS))):
            await connection.connect()
            try:
                # A broker that expects a login hangs up only at the first real request.
                await connection.send(MetadataRequest([]))
            except BaseException:
                connection.close(CloseReason.SHUTDOWN)
                raise
    except _HUNG_UP:
        hint = "do the TLS and SASL settings match its own?"
        raise ConnectionError(f"{where} hung up; {hint}") from None
    except REFUSALS as error:
        raise login.refused(where, error) from None
    except ConnectionRefusedError:
        raise ConnectionError(f"nothing listens on {where}") from None
    except TimeoutError:
        starved = "lists no brokers, so it is still starting or is overloaded"
        cause = "does not answer" if connection.lists_brokers else starved
        raise ConnectionError(f"{where} {cause}") from None
    except TRANSIENT as error:
        raise ConnectionError(f"{where}: {describe(error)}") from None
    login.accepted()
    return connection


async def connect_to_any(
    addresses: Sequence[Address], open_one: Callable[[Address], Awaitable[Connection]]
) -> Connection:
    """Return the first connection that opens.

    The next address is tried as soon as one fails or is slow, as in Happy Eyeballs (RFC 8305).
    """
    untried, winner = list(addresses), None
    attempts: list[asyncio.Future[Connection]] = []
    try:
        while winner is None and (untried or not all(each.done() for each in attempts)):
            if untried:
                attempts.append(asyncio.ensure_future(open_one(untried.pop(0))))
            await asyncio.wait(
                [each for each in attempts if not each.done()],
                timeout=_STAGGER_SECONDS if untried else None,
                return_when=asyncio.FIRST_COMPLETED,
            )
            winner = next((each for each in attempts if each.done() and not each.exception()), None)
    finally:
        for attempt in attempts:
            if attempt is not winner:
                attempt.cancel()
                attempt.add_done_callback(_close_loser)
    if winner:
        return winner.result()
    failures = [error for each in attempts if (error := each.exception())]
    for error in failures:
        if isinstance(error, SetupError | LoginPendingError):
            raise error
    raise ConnectionError(f"cannot reach Kafka: {'; '.join(dict.fromkeys(map(str, failures)))}")


def _close_loser(attempt: asyncio.Future[Connection]) -> None:
    if not attempt.cancelled() and not attempt.exception():
        attempt.result().close(CloseReason.SHUTDOWN)
