"""What the routes have in common."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from aiohttp import web

from rst_client.archive import Archive

ARCHIVE = web.AppKey("archive", Archive)


@dataclass(frozen=True)
class Asked:
    archive: Archive
    values: dict[str, str]  # of the path and the query, without the empty ones
    body: bytes


def in_thread(
    answer: Callable[[Asked], object],
) -> Callable[[web.Request], Awaitable[web.Response]]:
    """A route that reads files or computes, and answers with JSON."""

    async def handle(request: web.Request) -> web.Response:
        values = {**request.query, **request.match_info}
        given = {key: value for key, value in values.items() if value.strip()}
        asked = Asked(request.app[ARCHIVE], given, await request.read())
        return web.json_response(text=await asyncio.to_thread(lambda: json.dumps(answer(asked))))

    return handle
