"""Routes for operators and their probes: health, readiness, metrics and policy counts."""

from collections import Counter

from fastapi import APIRouter
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.responses import PlainTextResponse, Response

from pdp.base import metrics
from pdp.base.formats.documents import DEFAULT_WORKSPACE
from pdp.web.api.common.dependencies import AppServices, Observer
from pdp.web.api.status.schemas import Health, PolicyCounts, Readiness

router = APIRouter(tags=["Operation"])


@router.get("/health")
async def health(services: AppServices) -> Health:
    """The process is alive. It does not touch the database."""
    return Health(policies_loaded=services.snapshots.latest(DEFAULT_WORKSPACE) is not None)


@router.get("/ready")
async def ready(services: AppServices) -> Readiness:
    """200 only while decisions can be recorded: it commits a write by the same path."""
    await services.recorder.record(DEFAULT_WORKSPACE, ())
    return Readiness()


@router.get("/metrics", response_class=PlainTextResponse)
async def prometheus_metrics(_caller: Observer) -> Response:
    return Response(metrics.render(), media_type=CONTENT_TYPE_PLAIN_0_0_4)


@router.get("/internal/pdp/policies")
async def policy_counts(caller: Observer, services: AppServices) -> PolicyCounts:
    snapshot = await services.snapshots.current(caller.workspace)
    entities = Counter(entity_type for entity_type, _ in snapshot.policy.entities)
    return PolicyCounts(
        microdao_policies=entities["microdao"],
        channel_policies=entities["channel"],
        tool_policies=entities["tool"],
        agent_policies=entities["agent"],
        rules=len(snapshot.policy.rules),
        policy_version=snapshot.head.version,
    )
