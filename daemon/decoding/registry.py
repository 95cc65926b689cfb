"""A client of a Confluent-compatible schema registry, and the wire format that refers to it.

A framed payload starts with a zero byte and a schema's four-byte id, or with a one and the schema's
sixteen-byte GUID. Newer producers may put that frame in a header instead.
"""

import asyncio
import time
from base64 import b64encode
from collections.abc import Callable
from typing import Any
from urllib.parse import quote
from uuid import UUID

import aiohttp
import msgspec
from msgspec import Struct

from ...config.fields import Registry
from ...engine.messages import ObservationError
from .. import credentials
from ..errors import SetupError
from . import avro, protobuf
from .formats import parse_json

SchemaReader = Callable[[bytes], Any]

_BUILDERS = {"AVRO": avro.reader, "PROTOBUF": protobuf.reader}
_FRAME_BYTES = {b"\x00": 5, b"\x01": 17}
_TIMEOUT_SECONDS = 10
_SCHEMA_NOT_FOUND = 40403
_UNKNOWN_SECONDS = 30  # How long the registry's answer that an id does not exist is believed.
_MAX_CACHED = 10_000
_MAX_REFERENCES = 1000


class RegistryError(Exception):
    """The registry gave no usable answer. The record is not at fault, so it has to wait."""


class _Reference(Struct):
    name: str
    subject: str
    version: int


class _Reply(Struct, rename="camel"):
    schema: str
    schema_type: str = "AVRO"
    references: list[_Reference] | None = None


def is_framed(payload: bytes) -> bool:
    """Return whether a key or a value starts with a reference to a schema."""
    return len(payload) >= _FRAME_BYTES.get(payload[:1], len(payload) + 1)


class SchemaRegistry:
    """Decodes framed payloads. Each schema is fetched once, since an id never changes meaning."""

    def __init__(self, settings: Registry) -> None:
        self._settings = settings
        self._tls = credentials.tls_context(settings)
        self._headers()  # A password file that cannot be read should stop the start.
        self._readers: dict[bytes, SchemaReader] = {}
        self._unknown_until: dict[bytes, float] = {}
        self._fetching = asyncio.Lock()

    async def decode(self, payload: bytes) -> Any:
        """Return the message in a framed payload.

        Raises `ObservationError` if the payload is at fault, and otherwise `RegistryError`.
        """
        size = _FRAME_BYTES[payload[:1]]
        frame = payload[:size]
        reader = self._readers.get(frame) or await self._load(frame)
        return reader(payload[size:])

    async def _load(self, frame: bytes) -> SchemaReader:
        name = str(UUID(bytes=frame[1:]) if frame[0] else int.from_bytes(frame[1:]))
        async with self._fetching:
            if frame in self._readers:  # Another partition has just fetched it.
                return self._readers[frame]
            if any(frame[1:]) and time.monotonic() >= self._unknown_until.get(frame, 0):
                if len(self._readers) + len(self._unknown_until) >= _MAX_CACHED:
                    self._readers, self._unknown_until = {}, {}
                path = f"schemas/{'guids' if frame[0] else 'ids'}/{name}"
                try:
                    reader = await self._fetch(path)
                except (RegistryError, SetupError):
                    raise
                except Exception as error:  # Whatever it was, the record is not at fault.
                    raise RegistryError(f"{path} cannot be used: {error}") from error
                if reader:
                    self._readers[frame] = reader
                    return reader
                self._unknown_until[frame] = time.monotonic() + _UNKNOWN_SECONDS
        raise ObservationError("malformed", f"the schema registry has no schema with id {name}")

    async def _fetch(self, path: str) -> SchemaReader | None:
        timeout = aiohttp.ClientTimeout(total=_TIMEOUT_SECONDS)
        async with aiohttp.ClientSession(timeout=timeout) as session:
            reply = await self._get(session, path)
            if reply is None:
                return None
            if reply.schema_type == "JSON":
                return parse_json  # The producer has validated it, and JSON describes itself.
            if (build := _BUILDERS.get(reply.schema_type)) is None:
                raise RegistryError(f"{path} has the unknown type {reply.schema_type[:40]!r}")
            query = "?"
            if reply.schema_type == "PROTOBUF":  # This asks for a descriptor, not for .proto text.
                query = "?format=serialized&"
                reply = await self._require(session, path + query.rstrip("&"))
            references: dict[str, str] = {}
            await self._resolve(session, reply, query, references, set())
        return build(reply.schema, references)

    async def _resolve(
        self,
        session: aiohttp.ClientSession,
        reply: _Reply,
        query: str,
        found: dict[str, str],
        seen: set[str],
    ) -> None:
        """Add the schemas that a schema refers to, each after those that it needs itself."""
        for reference in reply.references or ():
            if reference.name in seen:
                continue
            seen.add(reference.name)
            if len(seen) > _MAX_REFERENCES:
                raise RegistryError(f"a schema has over {_MAX_REFERENCES} references")
            path = f"subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
            # Old records may refer to a version that has since been soft-deleted.
            inner = await self._require(session, f"{path}{query}deleted=true")
            await self._resolve(session, inner, query, found, seen)
            found[reference.name] = inner.schema

    async def _require(self, session: aiohttp.ClientSession, path: str) -> _Reply:
        if (reply := await self._get(session, path)) is None:
            raise RegistryError(f"it has no {path}")
        return reply

    async def _get(self, session: aiohttp.ClientSession, path: str) -> _Reply | None:
        """Ask each URL in turn. Return None if the registry says that there is no such schema."""
        *others, last = self._settings.urls
        for url in others:
            try:
                return await self._ask(session, url, path)
            except RegistryError:
                continue
        return await self._ask(session, last, path)

    async def _ask(self, session: aiohttp.ClientSession, url: str, path: str) -> _Reply | None:
        try:
            async with session.get(
                f"{url}/{path}", headers=self._headers(), ssl=self._tls
            ) as response:
                status, body = response.status, await response.read()
        except TimeoutError:
            raise RegistryError(f"{url} did not answer in {_TIMEOUT_SECONDS} s") from None
        except (aiohttp.ClientError, OSError, SetupError) as error:
            raise RegistryError(f"cannot reach {url}: {error}") from None
        if status in (401, 403):
            raise RegistryError(
                f"{url} refused the login (HTTP {status}); check registry.username and password"
            )
        try:
            if status == 200:
                return msgspec.json.decode(body, type=_Reply)
            # A proxy in front of a registry that is away may answer 404 too, without this code.
            if msgspec.json.decode(body, type=dict).get("error_code") == _SCHEMA_NOT_FOUND:
                return None
        except ValueError:
            pass
        raise RegistryError(f"{url} answered HTTP {status} with no schema for {path}")

    def _headers(self) -> dict[str, str]:
        settings = self._settings
        headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if settings.username:
            login = f"{settings.username}:{credentials.password(settings)}".encode()
            headers["Authorization"] = f"Basic {b64encode(login).decode()}"
        return headers
