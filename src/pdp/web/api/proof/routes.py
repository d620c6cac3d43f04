"""Checkpoints, proofs, verification and reports."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request
from pydantic import BeforeValidator, Field
from starlette.responses import HTMLResponse, PlainTextResponse, Response

from pdp.audit.proof import proofs, verification
from pdp.audit.reports import html as report_html
from pdp.audit.reports.service import ReportRequest
from pdp.audit.tlog.notes import Checkpoint
from pdp.base.formats.documents import Document, lower, validate, within
from pdp.web.api.common.bodies import Success, json_response
from pdp.web.api.common.dependencies import (
    Auditor,
    Id,
    JsonBody,
    OptionalBody,
    Worker,
    only_parameters,
)
from pdp.web.api.common.openapi import describe, list_of
from pdp.web.api.proof.schemas import (
    ConsistencyProof,
    InclusionProof,
    Report,
    ReportHeading,
    Verification,
)

router = APIRouter(prefix="/api/audit")

_SIZE: dict[str, Any] = {"ge": 1, "lt": 2**62}


class VerifyRequest(Document):
    checkpoint: str | None = Field(None, description="One that you kept, to find a rollback.")


@router.get("/checkpoint", tags=["Proof"], response_class=PlainTextResponse)
async def latest_checkpoint(caller: Auditor, worker: Worker) -> Response:
    """It covers every event committed before this call. Keep a copy somewhere else."""
    return PlainTextResponse(await worker.sealer.checkpoint(caller.workspace))


@router.get("/keys", tags=["Proof"], response_class=PlainTextResponse)
async def verifier_keys(caller: Auditor, worker: Worker) -> Response:
    """The public keys, one a line, the current one first."""
    keys = worker.sealer.key_file.keys().verifiers(caller.workspace)
    return PlainTextResponse("".join(f"{key}\n" for key in keys))


@router.get("/proofs/inclusion/{id}", tags=["Proof"], **describe(gives=InclusionProof))
async def inclusion_proof(
    caller: Auditor,
    worker: Worker,
    request: Request,
    id: Id,
    size: Annotated[int | None, Query(**_SIZE)] = None,
) -> Response:
    """That an event is in the latest tree, or in the one of an earlier size."""
    only_parameters(request, "size")
    return json_response(await proofs.inclusion(worker.sealer, caller.workspace, id, size))


@router.get("/proofs/consistency", tags=["Proof"], **describe(gives=ConsistencyProof))
async def consistency_proof(
    caller: Auditor,
    worker: Worker,
    request: Request,
    old_size: Annotated[int, Query(alias="from", **_SIZE)],
    to: Annotated[int | None, Query(**_SIZE)] = None,
) -> Response:
    """That the tree of one size is the start of the latest, or of another."""
    only_parameters(request, "from", "to")
    return json_response(await proofs.consistency(worker.sealer, caller.workspace, old_size, to))


@router.post(
    "/verify", tags=["Proof"], **describe(takes=VerifyRequest, optional=True, gives=Verification)
)
async def verify_log(caller: Auditor, worker: Worker, body: OptionalBody) -> Response:
    """Check every event and policy version of the workspace. It answers 200 whatever it finds."""
    sent = validate(VerifyRequest, body).checkpoint
    with within("checkpoint"):
        kept = None if sent is None else Checkpoint.parse(sent)
    return json_response((await verification.verify(worker.sealer, caller, kept)).summary())


@router.post(
    "/reports", tags=["Reports"], **describe(takes=ReportRequest, gives=Report, status=201)
)
async def create_report(caller: Auditor, worker: Worker, body: JsonBody) -> Response:
    """A draft for a period. It verifies the whole log, so it takes as long as that does."""
    return json_response(await worker.reports.create(caller, body), 201)


@router.get("/reports", tags=["Reports"], **describe(gives=list_of(ReportHeading)))
async def list_reports(caller: Auditor, worker: Worker, request: Request) -> Response:
    only_parameters(request)
    return json_response(await worker.reports.all_of(caller))


@router.get(
    "/reports/{id}",
    tags=["Reports"],
    responses={200: {"content": {"text/html": {}}}},
    **describe(gives=Report),
)
async def read_report(
    caller: Auditor,
    worker: Worker,
    request: Request,
    id: Id,
    format: Annotated[Literal["json", "html"], BeforeValidator(lower)] = "json",
) -> Response:
    only_parameters(request, "format")
    report = await worker.reports.get(caller, id)
    if format == "json":
        return json_response(report)
    headers = {"Content-Security-Policy": report_html.CONTENT_SECURITY_POLICY}
    return HTMLResponse(report_html.render(report), headers=headers)


@router.post("/reports/{id}/finalize", tags=["Reports"], **describe(gives=Report))
async def finalize_report(caller: Auditor, worker: Worker, id: Id) -> Response:
    """Compile a draft once more, and freeze it with its checkpoint."""
    return json_response(await worker.reports.finalize(caller, id))


@router.post("/reports/{id}/archive", tags=["Reports"], **describe(gives=Report))
async def archive_report(caller: Auditor, worker: Worker, id: Id) -> Response:
    return json_response(await worker.reports.archive(caller, id))


@router.delete("/reports/{id}", tags=["Reports"], **describe(gives=Success))
async def delete_draft(caller: Auditor, worker: Worker, id: Id) -> Response:
    await worker.reports.delete(caller, id)
    return json_response({"success": True})
