"""TLS and SASL. Secrets are read for each new connection, so rotating them needs no restart."""

import asyncio
import ssl
import time
from typing import Any
from weakref import WeakKeyDictionary

from aiokafka import errors
from aiokafka.abc import AbstractTokenProvider

from ...config.kafka import Kafka
from .. import credentials
from ..errors import SetupError
from . import oauth

REFUSALS = (
    errors.AuthenticationFailedError,
    errors.IllegalSaslStateError,
    errors.SaslAuthenticationFailed,
    errors.UnsupportedSaslMechanismError,
    oauth.CredentialsRefusedError,
    ssl.SSLError,
    SetupError,  # A file of secrets cannot be used.
)
"""What a login raises when the fault lies with the credentials."""

_ROTATION_TIMEOUTS = 10  # A refused login is retried for this many times kafka.timeout_seconds.
_LOGINS: WeakKeyDictionary[asyncio.AbstractEventLoop, dict[str, "Login"]] = WeakKeyDictionary()


class LoginPendingError(ConnectionError):
    """Credentials that have worked are refused now, as happens in the middle of a rotation."""


class Login:
    """The credentials for one cluster, and whether it has been accepting them."""

    def __init__(self, kafka: Kafka) -> None:
        self._kafka = kafka
        self._tokens = oauth.TokenCache(self._fetch_token)
        self._tls: tuple[list[int], ssl.SSLContext] | None = None
        self._has_worked = False
        self._refused_since: float | None = None

    @classmethod
    def shared(cls, kafka: Kafka) -> "Login":
        """Return the one login that all clients with these settings use."""
        logins = _LOGINS.setdefault(asyncio.get_running_loop(), {})
        return logins.setdefault(kafka.model_dump_json(), cls(kafka))

    async def options(self) -> dict[str, Any]:
        """Return aiokafka's security options for a connection that is about to be opened."""
        kafka, sasl = self._kafka, self._kafka.sasl
        tls = kafka.tls or kafka.ca_file or kafka.certificate_file or sasl == "AWS_MSK_IAM"
        options: dict[str, Any] = {
            "security_protocol": ("SASL_" if sasl else "") + ("SSL" if tls else "PLAINTEXT"),
            "ssl_context": self._tls_context() if tls else None,
        }
        if sasl in ("OAUTHBEARER", "AWS_MSK_IAM"):
            bearer = _Bearer(await self._tokens.get(), kafka.sasl_extensions)
            options |= {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": bearer}
        elif sasl:
            options |= {
                "sasl_mechanism": sasl,
                "sasl_plain_username": kafka.username,
                "sasl_plain_password": credentials.password(kafka),
            }
        return options

    def accepted(self) -> None:
        """Note that a broker has accepted the login."""
        self._has_worked, self._refused_since = True, None

    def refused(self, address: str, error: Exception) -> Exception:
        """Note a refusal, and return the error to raise for it.

        It ends the daemon, unless the login has worked before and new secrets may be on their way.
        """
        self._tokens.renew_soon()
        cause = error if isinstance(error, SetupError) else f"cannot log in to {address}: {error}"
        self._refused_since = self._refused_since or time.monotonic()
        patience = _ROTATION_TIMEOUTS * self._kafka.timeout_seconds
        if self._has_worked and time.monotonic() - self._refused_since < patience:
            return LoginPendingError(str(cause))
        return SetupError(str(cause))

    async def _fetch_token(self) -> oauth.Token:
        kafka = self._kafka
        if kafka.sasl == "AWS_MSK_IAM":
            return await oauth.msk_token(str(kafka.aws_region))
        tls = credentials.trusting(kafka)
        if kafka.ca_file:
            tls.load_default_certs()  # A public provider may serve a cluster with a private CA.
        return await oauth.oidc_token(kafka, credentials.password(kafka), tls)

    def _tls_context(self) -> ssl.SSLContext:
        """Loading certificates is slow, so the context is kept until one of its files changes."""
        kafka = self._kafka
        files = (kafka.ca_file, kafka.certificate_file, kafka.key_file)
        versions = [file.stat().st_mtime_ns for file in files if file and file.exists()]
        if not self._tls or self._tls[0] != versions:
            self._tls = versions, credentials.tls_context(kafka)
        return self._tls[1]


class _Bearer(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, token: str, extensions: str | None) -> None:
        self._token, self._pairs = token, extensions.split(",") if extensions else []

    async def token(self) -> str:
        return self._token

    def extensions(self) -> dict[str, str]:
        return dict(pair.split("=", 1) for pair in self._pairs)
