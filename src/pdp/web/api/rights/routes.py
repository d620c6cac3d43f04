"""Routes for access to a person's data, erasure, legal holds and retention."""

from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Query, Request
from starlette.responses import Response, StreamingResponse

from pdp.auth.callers import Caller
from pdp.base.errors import BadInput, Conflict
from pdp.base.formats.documents import Name, validate
from pdp.base.formats.strict_json import load_stored
from pdp.consent.owners import Owner
from pdp.policies.service import as_json
from pdp.policies.store import StoredObject
from pdp.rights import access, holds
from pdp.rights.erasure import service as erasure_service
from pdp.rights.mentions import Person
from pdp.rights.retention.schemas import RetentionRule
from pdp.web.api.common.bodies import Success, json_response
from pdp.web.api.common.dependencies import (
    Admin,
    AppServices,
    Human,
    Id,
    JsonBody,
    OptionalBody,
    only_parameters,
)
from pdp.web.api.common.openapi import describe, list_of, patch_of
from pdp.web.api.policies.routes import IfMatch, object_response
from pdp.web.api.policies.schemas import STORED
from pdp.web.api.rights.schemas import (
    Dashboard,
    Erasure,
    ErasureRequest,
    LegalHold,
    PersonalData,
    RetentionRun,
    RunRequest,
)
from pdp.web.services import Services

router = APIRouter(tags=["Data rights"])


def personal_download(stream: AsyncIterator[bytes]) -> Response:
    headers = {"Content-Disposition": 'attachment; filename="personal-data.json"'}
    return StreamingResponse(stream, media_type="application/json", headers=headers)


@router.get("/api/privacy/dashboard", **describe(gives=Dashboard))
async def my_dashboard(caller: Human, services: AppServices, request: Request) -> Response:
    """Your consents, settings and devices, what awaits your word, and who used your data."""
    only_parameters(request)
    return json_response(await access.dashboard(services.database, Owner(caller.id, caller)))


@router.get("/api/privacy/export", **describe(gives=PersonalData))
async def export_my_data(caller: Human, services: AppServices, request: Request) -> Response:
    only_parameters(request)
    stream = await access.export(services.database, Owner(caller.id, caller), with_mentions=False)
    return personal_download(stream)


@router.delete("/api/privacy/data", **describe(gives=Erasure))
async def erase_my_data(
    caller: Human, services: AppServices, request: Request, body: OptionalBody
) -> Response:
    """What is yours, but not what you did to others. The answer lists what was kept, and why."""
    # Someone who names another person here must not end up erasing themselves.
    only_parameters(request)
    if body:
        raise BadInput("this takes no body: it erases your own data, and has no dry run")
    return json_response(await erasure_service.erase_own(services.database, caller))


@router.get("/admin/dsar/export", **describe(gives=PersonalData))
async def export_subject(
    caller: Admin, services: AppServices, request: Request, subject: Name
) -> Response:
    """All that names a person, which includes other people's requests that mention them."""
    only_parameters(request, "subject")
    stream = await access.export(services.database, Owner(subject, caller), with_mentions=True)
    return personal_download(stream)


@router.post("/admin/dsar/erase", **describe(takes=ErasureRequest, gives=Erasure))
async def erase_subject(
    caller: Admin, services: AppServices, request: Request, body: JsonBody
) -> Response:
    only_parameters(request)
    sent = validate(ErasureRequest, body)
    person = Person(sent.subject, is_distinctive=sent.include_mentions)
    return json_response(await erasure_service.erase_as_admin(services.database, caller, person))


@router.get("/admin/legal-holds", **describe(gives=list_of(LegalHold)))
async def list_holds(caller: Admin, services: AppServices) -> Response:
    return json_response(await holds.all_of(services.database, caller))


@router.post("/admin/legal-holds", **describe(takes=holds.HoldRequest, gives=LegalHold, status=201))
async def place_hold(caller: Admin, services: AppServices, body: JsonBody) -> Response:
    sent = validate(holds.HoldRequest, body)
    return json_response(await holds.place(services.database, caller, sent), 201)


@router.delete("/admin/legal-holds/{id}", **describe(gives=Success))
async def lift_hold(caller: Admin, services: AppServices, id: Id) -> Response:
    await holds.lift(services.database, caller, id)
    return json_response({"success": True})


async def _saved_response(
    services: Services, caller: Caller, stored: StoredObject, status: int = 200
) -> Response:
    rule = RetentionRule.model_validate(load_stored(stored.body))
    return object_response(
        stored, status, await services.retention.warnings(caller.workspace, rule)
    )


@router.get("/api/privacy/retention", **describe(gives=list_of(STORED[RetentionRule])))
async def list_retention_rules(caller: Admin, services: AppServices) -> Response:
    return json_response(
        [as_json(s) for s in await services.policies.all_of(caller, RetentionRule)]
    )


@router.post(
    "/api/privacy/retention",
    **describe(takes=RetentionRule, gives=STORED[RetentionRule], status=201),
)
async def create_retention_rule(caller: Admin, services: AppServices, body: JsonBody) -> Response:
    """It first runs one interval from now. Try it before then, with a dry run."""
    return await _saved_response(
        services, caller, await services.policies.create(caller, RetentionRule, body), 201
    )


@router.patch(
    "/api/privacy/retention/{id}",
    **describe(takes=patch_of(RetentionRule, {"enabled": False}), gives=STORED[RetentionRule]),
)
async def change_retention_rule(
    caller: Admin, services: AppServices, id: Name, body: JsonBody, if_match: IfMatch = None
) -> Response:
    stored = await services.policies.update(caller, RetentionRule, id, body, if_match)
    return await _saved_response(services, caller, stored)


@router.delete("/api/privacy/retention/{id}", **describe(gives=Success))
async def delete_retention_rule(
    caller: Admin, services: AppServices, id: Name, if_match: IfMatch = None
) -> Response:
    await services.policies.delete(caller, RetentionRule, id, if_match)
    return json_response({"success": True})


@router.post(
    "/api/privacy/retention/{id}/run",
    **describe(takes=RunRequest, gives=RetentionRun, optional=True),
)
async def run_retention_rule(
    caller: Admin,
    services: AppServices,
    request: Request,
    id: Name,
    body: OptionalBody,
    dry_run: Annotated[bool, Query(alias="dryRun")] = False,
) -> Response:
    """Run it now. A dry run only counts."""
    only_parameters(request, "dryRun")
    dry_run = validate(RunRequest, body).dry_run or dry_run
    stored = await services.policies.get(caller, RetentionRule, id)
    rule = RetentionRule.model_validate(load_stored(stored.body))
    if not (rule.enabled or dry_run):
        raise Conflict("the rule is disabled, so it can only have a dry run")
    return json_response(await services.retention.run(caller, rule, dry_run=dry_run))
