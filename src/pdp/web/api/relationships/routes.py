"""Routes that write, delete and list relationships."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic.alias_generators import to_camel
from starlette.responses import Response

from pdp.base.errors import BadInput
from pdp.base.formats.documents import validate
from pdp.db.paging import Paging
from pdp.relationships.schemas import RelationshipChanges, RelationshipFilter
from pdp.web.api.common.bodies import json_response
from pdp.web.api.common.dependencies import (
    AppServices,
    JsonBody,
    RelationshipManager,
    RelationshipReader,
)
from pdp.web.api.common.openapi import describe, query_parameter
from pdp.web.api.common.paging import Cursor, describe_paged, next_page_headers
from pdp.web.api.relationships.schemas import Relationship, RelationshipsChanged

router = APIRouter(tags=["Relationships"])

_FILTERS = [query_parameter(to_camel(name)) for name in RelationshipFilter.model_fields]


@router.post(
    "/api/relationships", **describe(takes=RelationshipChanges, gives=RelationshipsChanged)
)
async def change_relationships(
    caller: RelationshipManager, services: AppServices, body: JsonBody
) -> Response:
    """Write and delete relationships: all of them or none. It makes no policy version."""
    return json_response(await services.relationships.change(caller, body))


@router.get("/api/relationships", **describe_paged(Relationship, _FILTERS))
async def list_relationships(
    caller: RelationshipReader,
    services: AppServices,
    request: Request,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
    cursor: Cursor = None,
) -> Response:
    """The stored relationships that meet every filter and have not expired."""
    parameters = request.query_params
    for key in parameters:
        if len(parameters.getlist(key)) > 1:
            raise BadInput("is given more than once", (key,))
    sent = {key: value for key, value in parameters.items() if key not in ("limit", "cursor")}
    wanted = validate(RelationshipFilter, sent)
    page = await services.relationships.page(caller, wanted, Paging(limit, cursor))
    return json_response(page.items, headers=next_page_headers(request, page.next_cursor))
