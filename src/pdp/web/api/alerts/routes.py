"""Routes for alert rules and webhooks."""

from fastapi import APIRouter
from starlette.responses import Response

from pdp.audit.alerts import checker
from pdp.audit.alerts import service as alerts_service
from pdp.audit.alerts.schemas import AlertRule
from pdp.audit.delivery.webhooks import WebhookSpec
from pdp.web.api.alerts.schemas import AlertCheck, NewWebhook, StoredAlertRule, Webhook
from pdp.web.api.common.bodies import Success, json_response
from pdp.web.api.common.dependencies import Admin, AppServices, Id, JsonBody
from pdp.web.api.common.openapi import describe, list_of

router = APIRouter(tags=["Alerts and webhooks"])


@router.get("/api/audit/alert-rules", **describe(gives=list_of(StoredAlertRule)))
async def list_alert_rules(caller: Admin, services: AppServices) -> Response:
    return json_response(await alerts_service.all_of(services.database, caller))


@router.post(
    "/api/audit/alert-rules",
    **describe(takes=AlertRule, gives=StoredAlertRule, status=201),
)
async def create_alert_rule(caller: Admin, services: AppServices, body: JsonBody) -> Response:
    return json_response(await alerts_service.create(services.database, caller, body), 201)


@router.delete("/api/audit/alert-rules/{id}", **describe(gives=Success))
async def delete_alert_rule(caller: Admin, services: AppServices, id: Id) -> Response:
    await alerts_service.remove(services.database, caller, id)
    return json_response({"success": True})


@router.post("/api/audit/check-alerts", **describe(gives=AlertCheck))
async def check_alerts(caller: Admin, services: AppServices) -> Response:
    """Check now. `fired` has what this call fired; earlier alerts are `alert_fired` events."""
    return json_response({"fired": await checker.check(services.database, caller.workspace)})


@router.get("/api/webhooks", **describe(gives=list_of(Webhook)))
async def list_webhooks(caller: Admin, services: AppServices) -> Response:
    """Each with the number of messages that wait for it, and why."""
    return json_response(await services.webhooks.all_of(caller))


@router.post("/api/webhooks", **describe(takes=WebhookSpec, gives=NewWebhook, status=201))
async def create_webhook(caller: Admin, services: AppServices, body: JsonBody) -> Response:
    """The answer has the signing secret, which is not shown again."""
    return json_response(await services.webhooks.create(caller, body), 201)


@router.delete("/api/webhooks/{id}", **describe(gives=Success))
async def delete_webhook(caller: Admin, services: AppServices, id: Id) -> Response:
    """Its undelivered messages go with it."""
    await services.webhooks.delete(caller, id)
    return json_response({"success": True})
