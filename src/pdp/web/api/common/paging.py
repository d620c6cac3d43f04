"""The parameters and headers of paged lists."""

from typing import Annotated, Any
from urllib.parse import quote, urlencode

from fastapi import Query, Request

from pdp.web.api.common.openapi import Shape, describe, list_of

Cursor = Annotated[
    str | None,
    Query(description="The `nextCursor` or `X-Next-Cursor` of the page before. It is opaque."),
]
Offset = Annotated[
    int | None,
    Query(
        ge=0,
        lt=2**31,
        description="How many to skip. A change to the list shifts it, so prefer `cursor`.",
    ),
]

_POSITION_PARAMETERS = ("cursor", "offset", "before")
_HEADERS = {
    "Link": 'The address of the next page, as `<…>; rel="next"`. The last page has none.',
    "X-Next-Cursor": "The `cursor` of the next page. The last page has none.",
}


def describe_paged(item: Shape, parameters: list[dict[str, Any]] | None = None) -> dict[str, Any]:
    """`describe` for a route that answers a bare array with `next_page_headers`."""
    return describe(gives=list_of(item), headers=_HEADERS, parameters=parameters)


def next_page_headers(request: Request, cursor: str | None) -> dict[str, str]:
    if cursor is None:
        return {}
    kept = [
        pair for pair in request.query_params.multi_items() if pair[0] not in _POSITION_PARAMETERS
    ]
    # The address is relative because a proxy may have changed the scheme and the host.
    address = f"{quote(request.scope['path'])}?{urlencode([*kept, ('cursor', cursor)])}"
    return {"Link": f'<{address}>; rel="next"', "X-Next-Cursor": cursor}
