"""Routes for what a data owner allows: consents, credentials, devices and AI settings."""

from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request
from starlette.responses import Response

from pdp.base.errors import BadInput
from pdp.base.formats.documents import Name, check_name, validate
from pdp.consent import ai, vault
from pdp.consent.devices import DeviceRequest, devices_of
from pdp.consent.owners import Owner
from pdp.consent.schemas import ConsentRequest
from pdp.consent.verifiable_credentials import CredentialRequest, Presented
from pdp.web.api.common.bodies import Success, json_response
from pdp.web.api.common.dependencies import (
    Anyone,
    AppServices,
    DataOwner,
    Id,
    JsonBody,
    OptionalBody,
    only_parameters,
)
from pdp.web.api.common.openapi import describe, list_of
from pdp.web.api.consent.schemas import (
    AiState,
    Consent,
    Credential,
    CredentialStatus,
    Device,
    NewDevice,
    Withdrawal,
)

router = APIRouter(tags=["Consent"])

# Each parameter's spellings. `user_id` and `consent_type` are from the Privacy Gate specification.
_OWNER = ("ownerId", "owner_id", "userId", "user_id")
_PURPOSE = ("purpose", "consentType", "consent_type")
_TARGET = ("targetAgent", "target_agent")


def _parameter(request: Request, spellings: tuple[str, ...]) -> str | None:
    """The value of a query parameter under any of its spellings.

    Two different values are refused, because picking one could withdraw the wrong consent.
    """
    found = None
    for key, value in request.query_params.multi_items():
        if key in spellings:
            if found not in (None, value):
                raise BadInput("is given twice, with different values", (key,))
            found = check_name(value, (key,))
    return found


async def _named_owner(owner: DataOwner, request: Request) -> Owner:
    return Owner.named(owner.caller, _parameter(request, _OWNER))


NamedOwner = Annotated[Owner, Depends(_named_owner)]


@router.get("/api/privacy/consents", **describe(gives=list_of(Consent)))
async def list_consents(
    owner: NamedOwner, services: AppServices, request: Request, purpose: Name | None = None
) -> Response:
    """The owner's whole history, newest first. `granted` is true for those in force."""
    only_parameters(request, *_OWNER, *_PURPOSE)
    purpose = _parameter(request, _PURPOSE)
    return json_response(await services.consents.history(owner, purpose))


@router.post("/api/privacy/consents", **describe(takes=ConsentRequest, gives=Consent, status=201))
async def give_consent(
    owner: NamedOwner, services: AppServices, request: Request, body: JsonBody
) -> Response:
    """It replaces an earlier consent with the same purpose, target and context hash."""
    only_parameters(request, *_OWNER)
    sent = validate(ConsentRequest, body)
    if sent.owner_id and request.query_params and sent.owner_id != owner.id:
        raise BadInput("differs from the one in the address", ("ownerId",))
    record, _ = await services.consents.record(
        Owner.named(owner.caller, sent.owner_id or owner.id), sent
    )
    return json_response(record.as_json(datetime.now(UTC)), 201)


@router.delete("/api/privacy/consents/{purpose}", **describe(gives=Withdrawal))
async def withdraw_consent(
    owner: NamedOwner,
    services: AppServices,
    request: Request,
    purpose: Name,
    target: Annotated[Name | None, Query(alias="targetAgent")] = None,
) -> Response:
    """Without a target, every consent for the purpose."""
    only_parameters(request, *_OWNER, *_TARGET)
    target = _parameter(request, _TARGET)
    sent = validate(ConsentRequest, {"purpose": purpose, "granted": False, "targetAgent": target})
    _, withdrawn = await services.consents.record(owner, sent)
    return json_response({"success": True, "withdrawn": withdrawn})


@router.post(
    "/api/privacy/consents/{id}/credential",
    **describe(takes=CredentialRequest, gives=Credential, optional=True, status=201),
)
async def issue_credential(
    owner: NamedOwner, services: AppServices, id: Id, body: OptionalBody
) -> Response:
    """The consent as a W3C Verifiable Credential."""
    did = validate(CredentialRequest, body).did
    return json_response(await services.credentials.issue(owner, id, did), 201)


@router.post("/api/privacy/consents/verify", **describe(takes=Presented, gives=CredentialStatus))
async def verify_credential(caller: Anyone, services: AppServices, body: JsonBody) -> Response:
    """Whether it is ours, and its consent is still in force."""
    presented = validate(Presented, body).credential
    return json_response(await services.credentials.verify(caller.workspace, presented))


@router.get("/api/privacy/ai", **describe(gives=AiState))
async def read_ai_settings(owner: NamedOwner, services: AppServices) -> Response:
    """With what has been spent this month."""
    async with services.database.transaction(owner.workspace) as connection:
        return json_response(await ai.read(connection, owner))


@router.put("/api/privacy/ai", **describe(takes=ai.AiSettings, gives=AiState))
async def change_ai_settings(owner: NamedOwner, services: AppServices, body: JsonBody) -> Response:
    """Change the fields that are sent, and keep the others."""
    return json_response(await ai.change(services.database, owner, body, services.policies.limits))


@router.get("/api/privacy/vault", **describe(gives={"type": "array", "items": {"type": "string"}}))
async def list_credentials(owner: NamedOwner, services: AppServices) -> Response:
    async with services.database.transaction(owner.workspace) as connection:
        return json_response(await vault.names(connection, owner))


@router.put("/api/privacy/vault/{name}", **describe(gives=Success))
async def register_credential(
    owner: NamedOwner, services: AppServices, name: Name, body: OptionalBody
) -> Response:
    """Note that the owner has a credential of this name."""
    if body:
        raise BadInput("send no body: only the name is stored, never the secret")
    await vault.register(services.database, owner, name)
    return json_response({"success": True})


@router.delete("/api/privacy/vault/{name}", **describe(gives=Success))
async def remove_credential(owner: NamedOwner, services: AppServices, name: Name) -> Response:
    await vault.remove(services.database, owner, name)
    return json_response({"success": True})


@router.get("/api/devices", **describe(gives=list_of(Device)))
async def list_devices(owner: NamedOwner, services: AppServices) -> Response:
    async with services.database.transaction(owner.workspace) as connection:
        return json_response(await devices_of(connection, owner))


@router.post("/api/devices", **describe(takes=DeviceRequest, gives=NewDevice, status=201))
async def register_device(owner: NamedOwner, services: AppServices, body: JsonBody) -> Response:
    """The answer has the device's token, which is not shown again."""
    return json_response(await services.devices.register(owner, validate(DeviceRequest, body)), 201)


@router.delete("/api/devices/{id}", **describe(gives=Success))
async def revoke_device(owner: NamedOwner, services: AppServices, id: Name) -> Response:
    await services.devices.revoke(owner, id)
    return json_response({"success": True})
