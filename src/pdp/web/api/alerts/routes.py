"""Alert rules, and the webhooks that hear of alerts."""

from fastapi import APIRouter
from starlette.responses import Response

from pdp.alerts import checking, rules
from pdp.api.bodies import Success, json_response
from pdp.api.dependencies import Admin, Id, JsonBody, Worker
from pdp.api.openapi import describe, list_of
from pdp.api.shapes.alerts import AlertCheck, NewWebhook, StoredAlertRule, Webhook
from pdp.delivery.webhooks import WebhookSpec

router = APIRouter(tags=["Alerts and webhooks"])


@router.get("/api/audit/alert-rules", **describe(gives=list_of(StoredAlertRule)))
async def list_alert_rules(caller: Admin, worker: Worker) -> Response:
    return json_response(await rules.all_of(worker.database, caller))


@router.post(
    "/api/audit/alert-rules", **describe(takes=rules.AlertRule, gives=StoredAlertRule, status=201)
)
async def create_alert_rule(caller: Admin, worker: Worker, body: JsonBody) -> Response:
    return json_response(await rules.create(worker.database, caller, body), 201)


@router.delete("/api/audit/alert-rules/{id}", **describe(gives=Success))
async def delete_alert_rule(caller: Admin, worker: Worker, id: Id) -> Response:
    await rules.remove(worker.database, caller, id)
    return json_response({"success": True})


@router.post("/api/audit/check-alerts", **describe(gives=AlertCheck))
async def check_alerts(caller: Admin, worker: Worker) -> Response:
    """Check now. `fired` has what this call fired; earlier alerts are `alert_fired` events."""
    return json_response({"fired": await checking.check(worker.database, caller.workspace)})


@router.get("/api/webhooks", **describe(gives=list_of(Webhook)))
async def list_webhooks(caller: Admin, worker: Worker) -> Response:
    """Each with the number of messages that wait for it, and why."""
    return json_response(await worker.webhooks.all_of(caller))


@router.post("/api/webhooks", **describe(takes=WebhookSpec, gives=NewWebhook, status=201))
async def create_webhook(caller: Admin, worker: Worker, body: JsonBody) -> Response:
    """The answer has the signing secret, which is not shown again."""
    return json_response(await worker.webhooks.create(caller, body), 201)


@router.delete("/api/webhooks/{id}", **describe(gives=Success))
async def delete_webhook(caller: Admin, worker: Worker, id: Id) -> Response:
    """Its undelivered messages go with it."""
    await worker.webhooks.delete(caller, id)
    return json_response({"success": True})
