"""TCP, with or without TLS."""

import asyncio
import hashlib
import ipaddress
import os
import ssl
from collections.abc import Callable

from rste.errors import describe
from rste.links import tls
from rste.links.address import Address
from rste.links.link import READ_BYTES, Link, LinkError

_CONNECT_S = 60
_BACKLOG = 512
_NOT_TLS = TimeoutError, ConnectionAbortedError, ssl.SSLError


async def connect(address: Address) -> Link:
    context = tls.client_context() if address.scheme == "tls" else None
    try:
        async with asyncio.timeout(_CONNECT_S):
            reader, writer = await asyncio.open_connection(
                address.host, address.port, ssl=context, limit=READ_BYTES
            )
    except (OSError, UnicodeError) as error:
        hint = "; if it is up, is it tcp://?" if context and isinstance(error, _NOT_TLS) else ""
        raise LinkError(f"cannot reach {address}: {_reason(error)}{hint}") from None
    link = _link(reader, writer, address)
    if context:
        certificate = writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
        link.binding = hashlib.sha256(certificate).digest()
        if address.options.get("pin", link.binding.hex()).lower() != link.binding.hex():
            await link.close()
            raise LinkError(f"{address.host} has another certificate than the pinned one")
    return link


async def serve(
    address: Address, on_call: Callable[[Link], None], identity: tls.Identity | None
) -> asyncio.Server:
    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        link = _link(reader, writer, address)
        link.binding = identity.fingerprint if identity else None
        on_call(link)

    context = identity.context if identity else None
    try:
        return await asyncio.start_server(
            accept, address.host, address.port, ssl=context, limit=READ_BYTES, backlog=_BACKLOG
        )
    except (OSError, UnicodeError) as error:
        raise LinkError(_reason(error)) from None


def _link(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, address: Address) -> Link:
    host = (writer.get_extra_info("peername") or ("0.0.0.0",))[0]
    return Link(reader, writer, host, True, _is_loopback(host), address.seven_bit)


def _is_loopback(host: str) -> bool:
    return ipaddress.ip_address(host).is_loopback


def _reason(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "no answer"
    is_plain = type(error).__module__ == "builtins" and isinstance(error, OSError) and error.errno
    return os.strerror(is_plain) if is_plain else describe(error)
