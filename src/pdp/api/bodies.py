"""Reading a request's body, within its limit, and writing JSON."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import BaseModel
from starlette.responses import Response
from starlette.types import Receive

from pdp.api.gate import Headers
from pdp.errors import BadInput, TooLarge
from pdp.formats import strict_json


async def read_body(receive: Receive, headers: Headers, limit: int, setting: str) -> bytes:
    size = int(headers.get(b"content-length", 0))
    if size <= limit:
        if headers.get(b"content-encoding", b"identity").lower() != b"identity":
            raise BadInput("a compressed body is not accepted", ("Content-Encoding",))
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


def json_response(
    content: Any, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    return Response(strict_json.dump(content), status, headers, "application/json")


class Success(BaseModel):
    success: Literal[True]
