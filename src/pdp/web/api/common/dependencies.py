"""The FastAPI dependencies that routes declare: the caller, the services, the body and ids.

Put the caller first in a route's signature. FastAPI resolves dependencies in order, so the caller
is then authenticated before the body is read.
"""

import asyncio
import uuid
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import Depends, Query, Request, Security
from fastapi.security import HTTPBearer

from pdp.auth import callers
from pdp.auth.callers import Access, Caller
from pdp.base.errors import BadInput, Forbidden, NotFound, TooLarge
from pdp.base.formats import json_size, strict_json
from pdp.base.formats.documents import Name, check_name, unknown_key
from pdp.consent.owners import Owner
from pdp.web.api.common.bodies import decompressed, has_body, read_body, receive_body
from pdp.web.api.common.openapi import takes_body
from pdp.web.authentication import headers_of, name_from_header
from pdp.web.services import Services

# An import may hold one JSON value for every 6 bytes of its size limit. A real policy is seldom
# that dense, and a body of tiny values would take gigabytes once parsed.
_BYTES_PER_VALUE = 6
_ALWAYS_ALLOWED_VALUES = 2_000_000

# This only puts the bearer scheme in the OpenAPI document. `Authenticator` reads the header itself.
BEARER = Security(HTTPBearer(bearerFormat="JWT", auto_error=False))


async def _services(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


AppServices = Annotated[Services, Depends(_services)]


def allowed(access: Access) -> Any:
    """A dependency that gives the caller if it meets `access`.

    If the route then raises `Forbidden`, the dependency records that refusal in the audit log too.
    """

    async def admit(
        request: Request, services: AppServices, _: Any = BEARER
    ) -> AsyncIterator[Caller]:
        headers = headers_of(request.scope)
        caller = await services.authenticator.admit(request.scope, headers, access)
        if has_body(headers) and not takes_body(request.scope["route"]):
            # Wait for the body even if the route ignores it, so that a request that was cut off has
            # no effect.
            await _raw_body(request, services)
        try:
            yield caller
        except Forbidden as refusal:
            await services.authenticator.record_refusal(request.scope, caller, refusal.message)
            raise

    return Depends(admit, scope="function")


Observer = Annotated[Caller, allowed(callers.OBSERVE)]
PolicyReader = Annotated[Caller, allowed(callers.READ_POLICY)]
Contributor = Annotated[Caller, allowed(callers.PROPOSE)]
Applier = Annotated[Caller, allowed(callers.APPLY)]
Anyone = Annotated[Caller, allowed(callers.SIGNED_IN)]
Human = Annotated[Caller, allowed(callers.AS_HUMAN)]
Reviewer = Annotated[Caller, allowed(callers.REVIEW)]
Reporter = Annotated[Caller, allowed(callers.REPORT)]
Auditor = Annotated[Caller, allowed(callers.READ_AUDIT)]
RelationshipReader = Annotated[Caller, allowed(callers.READ_RELATIONSHIPS)]

_NOTE_HEADERS = {
    "reason": "X-Change-Reason",
    "sourceAttribution": "X-Source-Attribution",
    "ipClassification": "X-IP-Classification",
    "license": "X-License",
}


def _with_change_note(access: Access) -> Any:
    """Like `allowed`, but the caller has the `change_note` that the request's headers give."""

    async def noted(caller: Annotated[Caller, allowed(access)], request: Request) -> Caller:
        headers = headers_of(request.scope)
        note = {
            key: text
            for key, name in _NOTE_HEADERS.items()
            if (text := name_from_header(headers, name))
        }
        return caller._replace(change_note=note)

    return Depends(noted)


Admin = Annotated[Caller, _with_change_note(callers.ADMINISTER)]
RelationshipManager = Annotated[Caller, _with_change_note(callers.WRITE_RELATIONSHIPS)]


async def _owner(
    caller: Anyone,
    request: Request,
    owner_id: Annotated[
        Name | None, Query(alias="ownerId", description="Another's, for a consent_manager.")
    ] = None,
) -> Owner:
    named = owner_id or request.query_params.get("owner_id")
    return Owner.named(caller, None if named is None else check_name(named, ("ownerId",)))


DataOwner = Annotated[Owner, Depends(_owner)]


async def _raw_body(request: Request, services: Services) -> bytes:
    """The body as it was sent. ASGI delivers it only once, so it is cached on the request."""
    body: bytes | None = getattr(request.state, "body", None)
    if body is None:
        limit, headers = services.settings.max_body_bytes, headers_of(request.scope)
        body = await receive_body(request.receive, headers, limit, "PDP_MAX_BODY_BYTES")
        request.state.body = body
    return body


async def _body_bytes(request: Request, services: Services) -> bytes:
    limit, headers = services.settings.max_body_bytes, headers_of(request.scope)
    return await decompressed(
        await _raw_body(request, services), headers, limit, "PDP_MAX_BODY_BYTES"
    )


async def _json_body(request: Request, services: AppServices) -> Any:
    return strict_json.parse(await _body_bytes(request, services), services.settings.max_json_depth)


async def _optional_body(request: Request, services: AppServices) -> Any:
    body = await _body_bytes(request, services)
    return strict_json.parse(body, services.settings.max_json_depth) if body.strip() else {}


def as_uuid(text: str) -> str:
    try:
        return str(uuid.UUID(text))
    except ValueError:
        raise NotFound("nothing has that id") from None


async def _uuid_in_path(id: str) -> str:
    return as_uuid(id)


async def _import_body(request: Request, services: AppServices) -> Any:
    limit, headers = services.settings.max_import_bytes, headers_of(request.scope)
    body = await read_body(request.receive, headers, limit, "PDP_MAX_IMPORT_BYTES")
    max_values = max(limit // _BYTES_PER_VALUE, _ALWAYS_ALLOWED_VALUES)
    if await asyncio.to_thread(json_size.is_heavier_than, body, max_values):
        raise TooLarge("the body holds too many values; send it in parts (PDP_MAX_IMPORT_BYTES)")
    # An import wraps each rule in `{"rules": [...]}`, two levels deeper than when it is sent alone.
    return await asyncio.to_thread(strict_json.parse, body, services.settings.max_json_depth + 2)


JsonBody = Annotated[Any, Depends(_json_body)]
OptionalBody = Annotated[Any, Depends(_optional_body)]
Id = Annotated[str, Depends(_uuid_in_path)]
ImportBody = Annotated[Any, Depends(_import_body)]


def only_parameters(request: Request, *names: str) -> None:
    """Refuses any other query parameter: a misspelt filter must not widen the answer."""
    for key in request.query_params:
        if key not in names:
            raise BadInput(unknown_key(key, names, "parameter"), (key,))
