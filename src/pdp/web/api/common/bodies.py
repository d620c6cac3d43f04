"""Reading a request's body, within its limit, and writing JSON."""

import asyncio
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import BaseModel
from starlette.responses import Response
from starlette.types import Receive

from pdp.base.errors import BadInput, TooLarge
from pdp.base.formats import strict_json
from pdp.web.api.common.compression import coding_of, decompress
from pdp.web.authentication import Headers

# A larger body is decompressed in a thread, not on the event loop: it can grow a thousandfold.
_MAX_INLINE_BYTES = 2048


async def read_body(receive: Receive, headers: Headers, limit: int, setting: str) -> bytes:
    """The whole body, decompressed. `limit` applies both before and after decompression.

    `setting` names the environment variable that sets the limit, for the error message.
    """
    return await decompressed(
        await receive_body(receive, headers, limit, setting), headers, limit, setting
    )


def has_body(headers: Headers) -> bool:
    return b"transfer-encoding" in headers or int(headers.get(b"content-length", 0)) > 0


async def receive_body(receive: Receive, headers: Headers, limit: int, setting: str) -> bytes:
    """The whole body, as it was sent."""
    if headers.get(b"transfer-encoding", b"chunked").lower() != b"chunked":
        raise BadInput("must be chunked; compress with Content-Encoding", ("Transfer-Encoding",))
    size = int(headers.get(b"content-length", 0))
    if size <= limit:
        size = 0
        chunks: list[bytes] = []
        while size <= limit:
            message = await receive()
            if message["type"] != "http.request":
                raise BadInput("the connection closed before the body ended")
            chunks.append(message.get("body", b""))
            size += len(chunks[-1])
            if size <= limit and not message.get("more_body"):
                return b"".join(chunks)
    raise TooLarge(f"the body is larger than {limit} bytes ({setting})")


async def decompressed(body: bytes, headers: Headers, limit: int, setting: str) -> bytes:
    coding = coding_of(headers.get(b"content-encoding", b""))
    if coding is None:
        return body
    if len(body) <= _MAX_INLINE_BYTES:
        body = decompress(body, coding, limit + 1)
    else:
        body = await asyncio.to_thread(decompress, body, coding, limit + 1)
    if len(body) > limit:
        raise TooLarge(f"the body is larger than {limit} bytes once decompressed ({setting})")
    return body


def json_response(
    content: Any, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    return Response(strict_json.dump(content), status, headers, "application/json")


class Success(BaseModel):
    success: Literal[True]
