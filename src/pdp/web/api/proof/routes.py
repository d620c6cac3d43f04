"""Routes for the audit log's checkpoints, public keys, proofs and verification."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from starlette.responses import PlainTextResponse, Response

from pdp.audit.proof import proofs, verification
from pdp.audit.tlog.notes import Checkpoint
from pdp.base.formats.documents import validate, within
from pdp.web.api.common.bodies import json_response
from pdp.web.api.common.dependencies import (
    AppServices,
    Auditor,
    Id,
    OptionalBody,
    only_parameters,
)
from pdp.web.api.common.openapi import describe
from pdp.web.api.proof.schemas import ConsistencyProof, InclusionProof, Verification, VerifyRequest

router = APIRouter(prefix="/api/audit")

_SIZE: dict[str, Any] = {"ge": 1, "lt": 2**62}


@router.get("/checkpoint", tags=["Proof"], response_class=PlainTextResponse)
async def latest_checkpoint(caller: Auditor, services: AppServices) -> Response:
    """It covers every event committed before this call. Keep a copy somewhere else."""
    return PlainTextResponse(await services.sealer.checkpoint(caller.workspace))


@router.get("/keys", tags=["Proof"], response_class=PlainTextResponse)
async def verifier_keys(caller: Auditor, services: AppServices) -> Response:
    """The public keys, one a line, the current one first."""
    keys = services.sealer.key_file.keys().verifiers(caller.workspace)
    return PlainTextResponse("".join(f"{key}\n" for key in keys))


@router.get("/proofs/inclusion/{id}", tags=["Proof"], **describe(gives=InclusionProof))
async def inclusion_proof(
    caller: Auditor,
    services: AppServices,
    request: Request,
    id: Id,
    size: Annotated[int | None, Query(**_SIZE)] = None,
) -> Response:
    """That an event is in the latest tree, or in the one of an earlier size."""
    only_parameters(request, "size")
    return json_response(await proofs.inclusion(services.sealer, caller.workspace, id, size))


@router.get("/proofs/consistency", tags=["Proof"], **describe(gives=ConsistencyProof))
async def consistency_proof(
    caller: Auditor,
    services: AppServices,
    request: Request,
    old_size: Annotated[int, Query(alias="from", **_SIZE)],
    to: Annotated[int | None, Query(**_SIZE)] = None,
) -> Response:
    """That the tree of one size is the start of the latest, or of another."""
    only_parameters(request, "from", "to")
    return json_response(await proofs.consistency(services.sealer, caller.workspace, old_size, to))


@router.post(
    "/verify", tags=["Proof"], **describe(takes=VerifyRequest, optional=True, gives=Verification)
)
async def verify_log(caller: Auditor, services: AppServices, body: OptionalBody) -> Response:
    """Check every event and policy version of the workspace. It answers 200 whatever it finds."""
    sent = validate(VerifyRequest, body).checkpoint
    with within("checkpoint"):
        kept = None if sent is None else Checkpoint.parse(sent)
    return json_response((await verification.verify(services.sealer, caller, kept)).summary())
